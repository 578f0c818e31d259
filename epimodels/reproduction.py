"""R0, under its earlier address."""

from epimodels.analysis import UndefinedError, r0

__all__ = ["UndefinedError", "r0"]
