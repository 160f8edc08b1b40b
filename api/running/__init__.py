"""Many events: batches, worker processes, and runs that can be resumed."""
