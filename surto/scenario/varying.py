"""The `[variants]` and `[sweep]` tables, and the `analyses` key."""

import dataclasses
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from epimodels import InputError, Setup
from epimodels.support.errors import within
from epimodels.system.setup import varied, without_traits
from surto.scenario.interventions import AnyIntervention
from surto.scenario.section import Section, Values

Analysis = Literal["endemic", "elasticities"]


class VariantSection(Section):
    """A run to set beside the baseline.

    Attributes:
        parameters: Values that replace the baseline's.
        initial: Initial values that replace the baseline's.
        interventions: Interventions that are added to the baseline's.
    """

    parameters: Values = Field(default_factory=dict)
    initial: Values = Field(default_factory=dict)
    interventions: list[AnyIntervention] = Field(default_factory=list)

    def build(self, baseline: Setup) -> Setup:
        with within("interventions"):
            added = [section.build() for section in self.interventions]
        changed = varied(without_traits(baseline, self.parameters), self.parameters, self.initial)
        return dataclasses.replace(changed, interventions=[*baseline.interventions, *added])


class RangeSection(Section):
    """Evenly spaced values.

    Attributes:
        from: The first value.
        to: The last value.
        points: How many values.
        log: Space them by ratio.
    """

    low: float = Field(alias="from")
    high: float = Field(alias="to")
    points: int = Field(11, ge=2, le=1_000_000)
    log: bool = False

    def build(self) -> list[float]:
        if self.log and min(self.low, self.high) <= 0:
            raise InputError("with log = true, `from` and `to` must be above 0.")
        spaced = (np.geomspace if self.log else np.linspace)(self.low, self.high, self.points)
        # So that a point can be picked by the 0.3 that it is printed as.
        return [float(f"{value:.12g}") for value in spaced]


def _listed(given: Any) -> Any:
    return RangeSection.model_validate(given).build() if isinstance(given, dict) else given


Swept = Annotated[Any, BeforeValidator(_listed)]
