"""Maps of a result."""
