"""The tables that only agents use: their space, the town, and snapshots."""
