"""Following an emitter through time."""
