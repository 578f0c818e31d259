"""Places, and their borders."""
