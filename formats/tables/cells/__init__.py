"""The text of one cell, to its value."""
