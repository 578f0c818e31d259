"""The tables under `[model.durations]`: one class for each `kind`."""

from typing import Annotated, ClassVar

from pydantic import SerializeAsAny

from epimodels import Erlang, Fixed, Gamma, Lognormal, Tabulated, Uniform
from epimodels.language.dwell_times import Duration
from surto.scenario.section import Section, by_kind


class DurationSection(Section):
    kind: str

    builds: ClassVar[type[Duration]]

    def build(self) -> Duration:
        return self.builds(**self.model_dump(exclude={"kind"}))


class ErlangSection(DurationSection):
    stages: int
    mean: float | str | None = None

    builds = Erlang


class FixedSection(DurationSection):
    days: float | str | None = None

    builds = Fixed


class GammaSection(DurationSection):
    mean: float | str | None = None
    sd: float | None = None
    shape: float | None = None

    builds = Gamma


class LognormalSection(DurationSection):
    mean: float | str | None = None
    sd: float | None = None
    sigma: float | None = None

    builds = Lognormal


class UniformSection(DurationSection):
    low: float
    high: float

    builds = Uniform


class TabulatedSection(DurationSection):
    weights: dict[str, float]

    builds = Tabulated


DURATIONS: dict[str, type[DurationSection]] = {
    "erlang": ErlangSection,
    "fixed": FixedSection,
    "gamma": GammaSection,
    "lognormal": LognormalSection,
    "uniform": UniformSection,
    "tabulated": TabulatedSection,
}
AnyDuration = Annotated[SerializeAsAny[DurationSection], by_kind(DURATIONS)]
