"""Pictures of fixes."""
