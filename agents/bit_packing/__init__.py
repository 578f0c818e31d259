"""An agent as one word: its bit fields, its random bits, and operations on all words at once."""
