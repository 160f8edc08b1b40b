"""Tables of measurements, to events."""
