"""A town's people during a run: their daily round, and the clinics."""
