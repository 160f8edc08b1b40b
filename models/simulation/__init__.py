"""Events with known answers."""
