"""Seeded comparisons of the methods on simulated events. Each gives two tables and a figure."""
