"""One space a module."""
