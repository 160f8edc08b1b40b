"""One page for many fixes, which works offline."""
