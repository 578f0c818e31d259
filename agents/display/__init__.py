"""The agents themselves during a run, as tables and pictures."""
