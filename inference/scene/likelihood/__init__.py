"""The likelihood of a state, with the paths summed out."""
