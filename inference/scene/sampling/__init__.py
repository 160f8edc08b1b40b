"""Finding the posterior's peaks, and drawing from it."""
