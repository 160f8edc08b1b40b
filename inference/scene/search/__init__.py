"""Where the scene model has its peaks, and their curvature. These only steer the sampler."""
