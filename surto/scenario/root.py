"""A whole scenario file, and the setup and engine that it describes."""

import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import Field, PrivateAttr

from agents import Agents
from epimodels import InputError, Ode, Setup
from epimodels.engine import Engine
from epimodels.errors import unknown, within
from metapop import Region
from surto.scenario.comparing import CompareSection
from surto.scenario.fitting import FitSection, ObserveSection
from surto.scenario.model import ModelSection
from surto.scenario.places import PlacesSection, TravelSection, with_local_values
from surto.scenario.section import Section, Values
from surto.scenario.spaces import AnySpace, SpaceSection


class Scenario(Section):
    """A checked scenario file; get one from `surto.load`. Its fields are the file's keys."""

    title: str | None = None
    engine: str = "ode"
    days: int
    start: datetime.date | str | None = None
    dt: float | None = None
    replicates: int | None = Field(None, ge=1)
    seed: int = 0
    capacity: int | None = None
    stiff: bool = False
    model: ModelSection
    parameters: Values = Field(default_factory=dict)
    initial: Values = Field(default_factory=dict)
    space: AnySpace = SpaceSection.model_construct()
    places: PlacesSection | None = None
    travel: TravelSection | None = None
    observe: list[ObserveSection] = Field(default_factory=list)
    fit: FitSection | None = None
    compare: CompareSection = CompareSection.model_construct()

    _file: Path = PrivateAttr()

    def model_post_init(self, context: Any) -> None:
        self._file = (context or {}).get("file", Path("scenario"))

    @property
    def file(self) -> Path:
        return self._file

    @cached_property
    def region(self) -> Region | None:
        if self.places is None:
            if self.travel:
                raise InputError("[travel] needs [places] to travel between. Add that table.")
            return None
        places = self.places.build()
        with within("travel"):
            return self.travel.build(places) if self.travel else Region(places)

    @cached_property
    def setup(self) -> Setup:
        """The model with its values, for use from Python."""
        with within("model"):
            model = self.model.build()
        parameters, initial = self.parameters, self.initial
        if self.places:
            parameters = with_local_values(parameters, self.places.parameters)
            initial = with_local_values(initial, self.places.initial)
        return Setup(
            model, parameters, initial, days=self.days, start=self.start, region=self.region
        )

    def build_engine(self, name: str | None = None) -> Engine:
        """The scenario's engine, or the named one with the scenario's settings."""
        builders = {"ode": lambda: Ode(stiff=self.stiff), "agents": self._agents}
        name = name or self.engine
        if name not in builders:
            raise unknown("engine", name, builders)
        return builders[name]()

    def _agents(self) -> Agents:
        with within("space"):
            space = self.space.build()
        return Agents(space, dt=self.dt, capacity=self.capacity)
