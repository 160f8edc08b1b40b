"""Building maps: from a file to the district round an event."""
