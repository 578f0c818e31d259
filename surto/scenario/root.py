"""A whole scenario file, and the setup and engine that it describes."""

import datetime
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, PrivateAttr, model_validator

from agents import Agents, Automaton, Groups, Lots, Mixed
from agents.spaces.base import Space
from calibration import Observation
from epimodels import Calendar, Counts, Drift, Gillespie, InputError, Ode, Setup
from epimodels.engines.base import Engine
from epimodels.support.errors import check_known, listed, within
from epimodels.translation import LOCALES, in_language
from metapop import Hybrid, Region
from surto.scenario.agents.snapshots import SnapshotsSection
from surto.scenario.agents.spaces import AnySpace, SpaceSection
from surto.scenario.calibrating.comparing import CompareSection
from surto.scenario.calibrating.fitting import FitSection, ObserveSection
from surto.scenario.calibrating.forecasting import ForecastSection
from surto.scenario.durations import AnyDuration
from surto.scenario.interventions import AnyIntervention
from surto.scenario.model import ModelSection
from surto.scenario.places import PlacesSection, TravelSection, with_local_values
from surto.scenario.searching import SearchSection
from surto.scenario.section import Section, Values
from surto.scenario.series import SeriesSection
from surto.scenario.strata import StrataSection
from surto.scenario.varying import Analysis, Swept, VariantSection

# All that a forecast with the built-in model can use.
_OF_A_FORECAST = {"title", "language", "seed", "device", "places", "observe", "forecast"}


class DriftSection(Section):
    sd: float | str
    memory: float | str
    tails: float | str | None = None


class Scenario(Section):
    """A checked scenario file; get one from `surto.load`. Its fields are the file's keys.

    Its `setup`, `observations` and `build_engine()` let Python go on from where the file ends.

    Attributes:
        title: Heads the report. By default it is the file's name.
        language: That of the report, its warnings and its notes: `"en"`, or `"pt"` for Brazilian
            Portuguese. Error messages, and the names and numbers in CSV files, do not change.
        engine: `"ode"`, `"counts"`, `"gillespie"`, `"agents"`, `"hybrid"` or `"automaton"`.
        days: The length of the run, in days. It is required, except in a forecast.
        start: The date of day 0. Without it, time is counted in days alone.
        dt: The time step of a random engine, in days; it must divide a day. By default it is the
            longest that is accurate.
        replicates: How many runs to make on a random engine. By default `run` makes one, and
            `compare` chooses.
        seed: Fixes every random number.
        device: `"cpu"`, `"gpu"` or one such as `"gpu:1"`. By default it is JAX's choice.
        capacity: The most agents that may be alive at once, in a model with births.
        stiff: Solve the ODE with an implicit method.
        atol: The ODE's absolute tolerance, in people. By default the tolerance is relative alone.
        single_jump: Use the classic discrete-time step, on counts and agents.
        neighbours: On the automaton, the share of contacts that are made in the eight cells around.
        record: `["infections"]` records who infected whom, on agents.
        model: The table `[model]`: a model of the catalogue, or your own.
        parameters: The value of each parameter: a number, an expression, or a table of them by
            place or stratum, with `"*"` for the rest. Rates are per person per day.
        initial: The people in each compartment on day 0, in the same forms. Those left out start
            empty.
        series: Tables `[series.NAME]`, each a parameter that follows a column of a file.
        calendars: Parameters that are 1 on the days listed and 0 on the others, as in `term =
            [["02-03", "06-30"], "12-25"]`.
        drift: Tables `[drift.NAME]`, each a parameter that wanders at random.
        traits: Values that each agent draws, written as durations are: `nu = { kind = "gamma",
            shape = 0.2 }`.
        strata: The hosts' age or risk groups.
        vector_strata: The vectors' groups.
        interventions: Tables `[[interventions]]`, one for each measure.
        variants: Tables `[variants.NAME]`, each a run to set beside the baseline.
        sweep: For each parameter to sweep, a list of values or a range. `keep` lists the variables
            to store.
        search: Tables `[[search]]`, each a threshold to find.
        analyses: Any of `"endemic"` and `"elasticities"`, to add to the summary and the report.
        space: Where agents meet. Its `kind` is `"mixed"` by default, which has no other keys.
        snapshots: Pictures and tables of the agents themselves.
        places: The towns in which the model runs.
        travel: The links between them.
        observe: Tables `[[observe]]`, each a series of data.
        fit: What to estimate, and how.
        compare: Settings of `surto compare`.
        forecast: Settings of `surto forecast`.
    """

    title: str | None = None
    language: str = "en"
    engine: str = "ode"
    days: int = 1  # only a forecast may leave it out, and sets its own
    start: datetime.date | str | None = None
    dt: float | None = None
    replicates: int | None = Field(None, ge=1)
    seed: int = 0
    device: str | None = None
    capacity: int | None = None
    stiff: bool = False
    atol: float | None = None
    single_jump: bool = False
    neighbours: float = 0.5
    record: list[Literal["infections"]] = Field(default_factory=list)
    model: ModelSection | None = None
    parameters: Values = Field(default_factory=dict)
    initial: Values = Field(default_factory=dict)
    series: dict[str, SeriesSection] = Field(default_factory=dict)
    calendars: dict[str, list[Any]] = Field(default_factory=dict)
    drift: dict[str, DriftSection] = Field(default_factory=dict)
    traits: dict[str, AnyDuration] = Field(default_factory=dict)
    strata: StrataSection | None = None
    vector_strata: StrataSection | None = None
    interventions: list[AnyIntervention] = Field(default_factory=list)
    variants: dict[str, VariantSection] = Field(default_factory=dict)
    sweep: dict[str, Swept] = Field(default_factory=dict)
    search: list[SearchSection] = Field(default_factory=list)
    analyses: list[Analysis] = Field(default_factory=list)
    space: AnySpace = SpaceSection.model_construct()
    snapshots: SnapshotsSection | None = None
    places: PlacesSection | None = None
    travel: TravelSection | None = None
    observe: list[ObserveSection] = Field(default_factory=list)
    fit: FitSection | None = None
    compare: CompareSection = CompareSection.model_construct()
    forecast: ForecastSection | None = None

    _file: Path = PrivateAttr()

    def model_post_init(self, context: Any) -> None:
        self._file = (context or {}).get("file", Path("scenario"))

    @model_validator(mode="after")
    def _check_whole(self) -> Self:
        check_known("language", self.language, LOCALES)
        if self.model is None and self.observe and self.model_fields_set <= _OF_A_FORECAST:
            return self
        if self.forecast is None:
            self.check_keys("days")
        self.check_keys("model")
        for number, section in enumerate(self.observe):
            if section.of is None:
                raise InputError(f"the key observe.{number}.of is missing. Add it.")
        return self

    def check_keys(self, *needed: str) -> None:
        for key in (key for key in needed if key not in self.model_fields_set):
            strays = sorted(self.model_fields_set - _OF_A_FORECAST) if self.forecast else ()
            built_in = f" Or for a forecast with the built-in one, remove {listed(strays)}."
            raise InputError(
                f"the key {key} is missing. Add it.{built_in * (key == 'model' and bool(strays))}"
            )

    @property
    def is_bare(self) -> bool:
        """Whether its file is a table of cases."""
        return any(section.file == self.file for section in self.observe)

    @property
    def file(self) -> Path:
        return self._file

    @cached_property
    def region(self) -> Region | None:
        if self.places is None:
            if self.travel:
                raise InputError("[travel] needs [places] to travel between. Add that table.")
            return None
        return self.places.region(self.travel)

    @cached_property
    def setup(self) -> Setup:
        """The model with its values, for use from Python."""
        return self.setup_for(self.engine)

    def setup_for(self, engine: str) -> Setup:
        """Without individuals, people in groups come to their contact matrices."""
        if self.space.kind != "groups":
            return self._declared
        if engine in ("agents", "hybrid"):
            return self.build_engine(engine).completed(self._declared)
        assert isinstance(self._space, Groups)
        return self._space.mean_field(self._declared)

    @cached_property
    def _space(self) -> Space:
        with within("space"):
            return self.space.build()

    @cached_property
    def _declared(self) -> Setup:
        self.check_keys("model")
        assert self.model is not None
        with within("model"):
            model = self.model.build()
        with within("strata"):
            strata = self.strata.build() if self.strata else None
        with within("vector_strata"):
            vector_strata = self.vector_strata.build() if self.vector_strata else None
        parameters, initial, drift = dict(self.parameters), self.initial, {}
        for name, periods in self.calendars.items():
            with within(f"calendars.{name}"):
                if name in parameters or name in self.series:
                    raise InputError(f"{name} is also under [parameters] or [series]. Keep one.")
                parameters[name] = Calendar(periods)
        for name, wandering in self.drift.items():
            with within(f"drift.{name}"):
                drift[name] = Drift(**wandering.model_dump())
        for name, section in self.series.items():
            with within(f"series.{name}"), in_language(self.language):
                if name in parameters:
                    raise InputError(f"{name} is also under [parameters]. Keep one.")
                parameters[name] = section.build(name, self.region, strata)
        traits = {}
        for name, distribution in self.traits.items():
            with within(f"traits.{name}"):
                traits[name] = distribution.build()
        if self.places:
            parameters = with_local_values(parameters, self.places.parameters)
            initial = with_local_values(initial, self.places.initial)
        with within("interventions"):
            interventions = [section.build() for section in self.interventions]
        return Setup(
            model,
            parameters,
            initial,
            days=self.days,
            start=self.start,
            region=self.region,
            strata=strata,
            interventions=interventions,
            vector_strata=vector_strata,
            drift=drift,
            traits=traits,
        )

    @cached_property
    def observations(self) -> list[Observation]:
        """The `[[observe]]` tables, as a list of `calibration.Observation`."""
        if self.model is None:
            region = self.region
            with within("observe"), in_language(self.language):
                return [section.cases(region) for section in self.observe]
        region, strata = self.region, self._declared.strata
        with within("observe"), in_language(self.language):
            return [section.build(region, strata) for section in self.observe]

    def build_engine(self, name: str | None = None) -> Engine:
        """Make the scenario's engine.

        Args:
            name: Another engine, such as `"counts"`, to make with the scenario's settings.
        """
        builders: dict[str, Callable[[], Engine]] = {
            "ode": self.build_ode,
            "counts": lambda: Counts(dt=self.dt, single_jump=self.single_jump),
            "gillespie": Gillespie,
            "agents": self._agents,
            "hybrid": self._hybrid,
            "automaton": self._automaton,
        }
        name = name or self.engine
        check_known("engine", name, builders)
        return builders[name]()

    def build_ode(self) -> Ode:
        return Ode(stiff=self.stiff, atol=self.atol)

    def _hybrid(self) -> Hybrid:
        agents, level = (self.places.agents, self.places.threshold) if self.places else ((), None)
        ode = self.build_ode() if self.stiff or self.atol is not None else None
        space: Any = self._space if self.space.kind == "groups" else Mixed()
        return Hybrid(
            agents, threshold=level, dt=self.dt, capacity=self.capacity, ode=ode, space=space
        )

    def _automaton(self) -> Automaton:
        if not isinstance(lots := self._space, Lots):
            raise InputError('space: the automaton runs on lots. Set kind = "lots".')
        return Automaton(lots, neighbours=self.neighbours, dt=self.dt)

    def _agents(self) -> Agents:
        return Agents(self._space, dt=self.dt, capacity=self.capacity, single_jump=self.single_jump)
