"""Fixes and simulated tables, to files."""
