"""Data, and how they come about from a run: reporting, delays and noise."""
