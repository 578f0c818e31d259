"""The `[[interventions]]` tables: one class for each `kind`."""

import datetime
from collections.abc import Callable
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field, SerializeAsAny, ValidationInfo

from agents.town import SiteRemoval
from epimodels import Change, Detection, Pulse, Quarantine, Tracing, Vaccination, VectorControl
from epimodels.interventions import Intervention
from surto.scenario.durations import DURATIONS, DurationSection
from surto.scenario.section import Section, by_kind

Day = float | datetime.date | str
Names = str | int | list[str | int]


def _maybe_duration(value: Any, info: ValidationInfo) -> Any:
    """A table with no `kind` holds values by place or stratum."""
    is_duration = isinstance(value, dict) and "kind" in value
    return by_kind(DURATIONS).func(value, info) if is_duration else value  # type: ignore[call-arg]


class InterventionSection(Section):
    """What every intervention has.

    Attributes:
        kind: `"change"`, `"vaccination"`, `"pulse"`, `"quarantine"`, `"detection"`, `"tracing"`,
            `"vector_control"` or `"site_removal"`.
    """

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
    ring: bool = False

    builds = Vaccination


class PulseSection(_Dosing):
    share: Any
    every: float | None = None

    builds = Pulse


class QuarantineSection(InterventionSection):
    compartments: str | list[str]
    share: Any

    builds = Quarantine


class DetectionSection(InterventionSection):
    compartments: str | list[str]
    share: Any = 1
    delay: Annotated[Any, BeforeValidator(_maybe_duration)] = 0
    isolation: Any = 14
    at_home: Any = 0

    builds = Detection


class TracingSection(InterventionSection):
    layers: str | list[str] | None = None
    coverage: Any = 1
    capacity: float | str | None = None
    delay: Any = 0
    quarantine: Any = 14

    builds = Tracing


class VectorControlSection(InterventionSection):
    larvae: Any = None
    adults: Any = None

    builds = VectorControl


class SiteRemovalSection(InterventionSection):
    share: float | str = 1

    builds = SiteRemoval


KINDS = {
    "change": ChangeSection,
    "vaccination": VaccinationSection,
    "pulse": PulseSection,
    "quarantine": QuarantineSection,
    "detection": DetectionSection,
    "tracing": TracingSection,
    "vector_control": VectorControlSection,
    "site_removal": SiteRemovalSection,
}
AnyIntervention = Annotated[SerializeAsAny[InterventionSection], by_kind(KINDS)]
