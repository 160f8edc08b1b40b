"""Estimators against known places, and against the bound."""
