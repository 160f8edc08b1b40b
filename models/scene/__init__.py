"""The scene model: direct paths, shared walls and strays."""
