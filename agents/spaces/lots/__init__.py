"""Agents who walk on the cells of a block of lots."""
