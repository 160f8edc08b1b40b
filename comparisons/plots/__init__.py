"""Pictures of fixes and checks."""
