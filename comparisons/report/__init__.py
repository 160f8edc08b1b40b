"""One event as a self-contained HTML page."""
