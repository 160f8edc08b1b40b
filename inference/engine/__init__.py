"""Adaptive importance sampling of any `Target`. Nothing here knows what the unknowns mean."""
