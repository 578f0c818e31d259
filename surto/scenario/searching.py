"""The `[[search]]` tables."""

from typing import Any, Literal

from pydantic import Field

from epimodels import InputError, Setup
from epimodels.engines.base import Engine
from epimodels.experiments.critical_value import Threshold, critical_value
from epimodels.experiments.vaccine_search import least_rate, least_stock
from surto.scenario.section import Section


class SearchSection(Section):
    """A threshold to find.

    Attributes:
        least: `"rate"` or `"stock"`, to find the least pace or stock of the vaccination that clears
            the disease.
        critical: Or a parameter, to find the value at which the disease dies out.
        chance: The share of runs that must succeed: by default 0.9 with `least`, and 0.5 with
            `critical`.
    """

    least: Literal["rate", "stock"] | None = None
    critical: str | None = None
    between: list[float] | None = Field(None, min_length=2, max_length=2)
    chance: float | None = None
    step: float | None = None
    replicates: int | None = None

    def run(self, setup: Setup, engine: Engine, seed: int) -> Threshold:
        keys: dict[str, Any] = self.model_dump(exclude={"least", "critical"}, exclude_none=True)
        if (self.least is None) == (self.critical is None):
            raise InputError('give either `least` ("rate" or "stock") or `critical` (a parameter).')
        if self.critical is None:
            search = least_rate if self.least == "rate" else least_stock
            return search(setup, engine, seed=seed, **keys)
        if self.between is None:
            raise InputError("the key `between` is missing. Give the range to search, as [0, 1].")
        return critical_value(setup, engine, self.critical, seed=seed, **keys)
