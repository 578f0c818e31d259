"""The kinds of parameter that the catalogue has: each fixes a unit and a range."""

import math

from epimodels.language.model import Parameter

ILLUSTRATIVE = "illustrative"
INFECTIOUS_CONTACTS = "infectious contacts of one person"


def amount(default: float | str, meaning: str, unit: str, source: str = ILLUSTRATIVE) -> Parameter:
    return Parameter(default, meaning, unit, (0, math.inf), source)


def rate(default: float | str, meaning: str, source: str = ILLUSTRATIVE) -> Parameter:
    return amount(default, meaning, "1/day", source)


def share(default: float, meaning: str, source: str = ILLUSTRATIVE) -> Parameter:
    return Parameter(default, meaning, "share", (0, 1), source)


def mass_action(default: float) -> Parameter:
    return amount(default, "infection of one susceptible by one case", "1/(person day)")
