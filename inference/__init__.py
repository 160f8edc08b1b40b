"""The estimators, each a function from an event to a fix."""
