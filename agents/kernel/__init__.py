"""The agents' step, which is the same in every space."""
