"""The five theses, each rerun with published beside obtained."""
