"""Methods side by side: maps, checks, studies and the report."""
