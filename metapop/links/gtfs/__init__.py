"""Links from a GTFS feed."""
