"""The `[model]` table."""

from typing import Annotated, Any

from pydantic import Field

from epimodels import Flow, Infection, InputError, Model, catalogue, with_strains
from epimodels.support.errors import within
from surto.scenario.durations import DURATIONS, AnyDuration, DurationSection
from surto.scenario.section import Section, by_kind


class FlowSection(Section):
    """An arrow of the model. With `by`, it is an infection.

    Attributes:
        from: The compartment that people leave. With none, the flow is a birth.
        to: The compartment that they enter. With none, the flow is a death.
        rate: Per person per day, as a number or an expression. For a birth, it is the total per
            day.
        name: Names the flow's daily count in results. By default it is like `I_to_R`.
    """

    name: str | None = None
    source: str | None = Field(None, alias="from")
    target: str | None = Field(None, alias="to")
    rate: Any
    by: str | list[str] | dict[str, Any] | None = None
    over: Any = None
    case: bool | None = None
    to_stratum: Any = None
    noise: Any = None

    def build(self) -> Flow:
        shared = {key: getattr(self, key) for key in ("name", "to_stratum", "noise")}
        if self.by is None:
            for key in (key for key in ("over", "case") if getattr(self, key) is not None):
                raise InputError(f"`{key}` belongs to an infection. Add `by`, or remove it.")
            return Flow(self.source, self.target, self.rate, **shared)
        if self.source is None or self.target is None:
            raise InputError("a flow with `by` is an infection, and needs both `from` and `to`.")
        over = "N" if self.over is None else self.over
        return Infection(
            self.source, self.target, self.rate, by=self.by, over=over, case=self.case, **shared
        )


class StrainsSection(Section):
    # `with_strains` checks these, with better messages than a union's.
    """Serotypes or variants.

    Attributes:
        names: How many strains there are, or a list of their names.
        cross_protection: The mean days of full protection after each recovery, or a duration such
            as `{ kind = "erlang", stages = 3, mean = 90 }`.
    """

    names: Any
    cross_protection: Annotated[Any, by_kind(DURATIONS)] = None
    susceptibility: Any = 1
    infectiousness: Any = 1
    most_infections: int | None = None

    def expand(self, model: Model) -> Model:
        options = dict(self)
        if isinstance(self.cross_protection, DurationSection):
            options["cross_protection"] = self.cross_protection.build()
        return with_strains(model, options.pop("names"), **options)


class ModelSection(Section):
    """A model of the catalogue, or your own.

    Attributes:
        name: A model of the catalogue, such as `"seir"`. Beside `flows`, it only names your own.
        flows: Tables `[[model.flows]]`, one for each arrow.
        durations: For a compartment whose dwell time is not exponential, a table with its `kind`.
        strains: Expands the model over strains.
    """

    name: str | None = None
    compartments: list[str] | None = None
    dead: list[str] | None = None
    populations: dict[str, list[str]] | None = None
    hosts: str | list[str] | None = None
    reservoirs: str | list[str] | None = None
    flows: list[FlowSection] | None = None
    durations: dict[str, AnyDuration] = Field(default_factory=dict)
    strains: StrainsSection | None = None

    def build(self) -> Model:
        model = self._exponential()
        for name, section in self.durations.items():
            with within(f"durations.{name}"):
                model = model.with_durations(**{name: section.build()})
        with within("strains"):
            return self.strains.expand(model) if self.strains else model

    def _exponential(self) -> Model:
        if self.flows is None:
            if self.name is None or self.model_fields_set - {"name", "durations", "strains"}:
                raise InputError("give either a catalogue `name` alone, or `flows` of your own.")
            return catalogue.get(self.name)
        return Model(
            *(flow.build() for flow in self.flows),
            compartments=self.compartments,
            dead=self.dead or (),
            populations=self.populations,
            hosts=self.hosts,
            reservoirs=self.reservoirs or (),
            name=self.name or "model",
        )
