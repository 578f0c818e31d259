"""A `Setup`, checked and bound into the `System` that engines run."""
