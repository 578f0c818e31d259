"""The `[[interventions]]` tables: one class for each `kind`."""

import datetime
from collections.abc import Callable
from typing import Annotated, Any, ClassVar

from pydantic import Field, SerializeAsAny

from agents.town import SiteRemoval
from epimodels import Change, Pulse, Quarantine, Vaccination, VectorControl
from epimodels.interventions import Intervention
from surto.scenario.durations import DURATIONS, DurationSection
from surto.scenario.section import Section, by_kind

Day = float | datetime.date | str
Names = str | int | list[str | int]


class InterventionSection(Section):
    kind: str
    start: Day = 0.0
    end: Day | None = None
    lasts: float | str | None = None
    when: str | None = None
    until: str | None = None
    places: Names | None = None
    strata: Names | None = None
    area: str | None = None

    builds: ClassVar[Callable[..., Intervention]]

    def build(self) -> Intervention:
        given = {key: getattr(self, key) for key in self.model_fields_set - {"kind"}}
        return type(self).builds(
            **{k: v.build() if isinstance(v, DurationSection) else v for k, v in given.items()}
        )


class ChangeSection(InterventionSection):
    parameter: str
    to: Any = None
    factor: Any = None

    builds = Change


class _Dosing(InterventionSection):
    source: str | list[str] | None = Field(None, alias="from")
    target: str = Field("V", alias="to")


class VaccinationSection(_Dosing):
    rate: Any = None
    doses: float | str | None = None
    stock: float | str | None = None
    efficacy: Any = 1
    delay: Annotated[Any, by_kind(DURATIONS)] = 0
    priority: str = "random"
    revaccinate: bool = False

    builds = Vaccination


class PulseSection(_Dosing):
    share: Any
    every: float | None = None

    builds = Pulse


class QuarantineSection(InterventionSection):
    compartments: str | list[str]
    share: Any

    builds = Quarantine


class VectorControlSection(InterventionSection):
    larvae: Any = None
    adults: Any = None

    builds = VectorControl


class SiteRemovalSection(InterventionSection):
    share: float | str = 1

    builds = SiteRemoval


_KINDS = {
    "change": ChangeSection,
    "vaccination": VaccinationSection,
    "pulse": PulseSection,
    "quarantine": QuarantineSection,
    "vector_control": VectorControlSection,
    "site_removal": SiteRemovalSection,
}
AnyIntervention = Annotated[SerializeAsAny[InterventionSection], by_kind(_KINDS)]
