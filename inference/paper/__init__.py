"""The methods for the paper's model."""
