"""Who infected whom: the record of a run, and what follows from it."""
