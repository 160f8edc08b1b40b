"""Learning each sensor's offsets and real noise from many events."""
