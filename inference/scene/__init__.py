"""The method `posterior`: importance sampling over the position and the clock, with the paths summed out."""
