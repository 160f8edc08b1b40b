"""Samples to measurements: MUSIC, cross-ambiguity TDOA and the relay correction."""
