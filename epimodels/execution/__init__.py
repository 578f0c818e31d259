"""Running an engine: ensembles, batches, checkpoints, and the result."""
