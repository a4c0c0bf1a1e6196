"""What runs an estimator: its contract, pilots, batches and guards. It names no method."""
