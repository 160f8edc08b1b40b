"""Whether a fix and its sensors agree with the data."""
