"""The equivalence test between runs and a reference, and its verdict."""
