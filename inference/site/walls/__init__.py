"""Walls, learnt from the echoes of many events."""
