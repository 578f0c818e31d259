"""How travel couples places during a run: migration, or commuting."""
