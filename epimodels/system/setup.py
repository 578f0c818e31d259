"""A `Setup` is everything about a run except its engine."""

import dataclasses
import datetime
from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import jax
import numpy as np

from epimodels.expansion import crossings, traits
from epimodels.expansion.discontinuities import Daily
from epimodels.expansion.draft import Draft
from epimodels.expansion.drifts import add_drifts
from epimodels.expansion.moves import add_moves
from epimodels.expansion.sides import settle_sides
from epimodels.expansion.stratification import Stratification
from epimodels.expansion.values import SIZES, Value, Values, reached
from epimodels.interventions import Intervention
from epimodels.interventions.ordering import apply_all
from epimodels.language import series
from epimodels.language.calendars import weekdays
from epimodels.language.drift import Drift
from epimodels.language.dwell_times import Duration, Timed
from epimodels.language.model import RESULT_LABELS, Model, Parameter, check_name
from epimodels.language.strata import Strata
from epimodels.support import runtime
from epimodels.support.arguments import check_type, whole_number
from epimodels.support.compiling import quick_jit
from epimodels.support.errors import InputError, check_known, listed, within
from epimodels.system import likely_mistakes, mixing
from epimodels.system.geography import Geography
from epimodels.system.grouping import Census, Grouping
from epimodels.system.name_checks import check_references, named_by
from epimodels.system.quantities import initial_key
from epimodels.system.system import System
from epimodels.system.validation import (
    check_course,
    check_initial,
    check_shared,
    check_single,
    check_values,
)

MAX_DAYS = 1_000_000


class _Parameters(dict[str, Value]):
    """With the `spare` names: those of values since replaced, which may now go unused."""

    def __init__(self, given: Mapping[str, Value], spare: frozenset[str]) -> None:
        super().__init__(given)
        self.spare = spare


def _spare(parameters: Mapping[str, Value]) -> frozenset[str]:
    return parameters.spare if isinstance(parameters, _Parameters) else frozenset()


@dataclass(frozen=True)
class Setup:
    """A model with its values and its span, ready for any engine, analysis or fit.

    Args:
        model: A `Model`, such as `catalogue.sir`.
        parameters: The parameters' values by name. Each is a number; an expression over other
            parameters, `t`, compartments and the columns of places or strata; a pandas series over
            dates or days; a `Calendar`; or an array or mapping by place or stratum. Those left out
            take the model's defaults.
        initial: The people in each compartment on day 0, as numbers, expressions, or arrays or
            mappings by place or stratum. Compartments left out start empty.
        days: How many days to run. Results cover day 0 to this day.
        start: The date of day 0, as a date or as text such as `"2025-03-01"`. With None, days have
            only numbers.
        region: Places and the travel between them, as a `metapop.Region`. Any value may then be
            given by place, as an array or as a mapping such as `{"Salvador": 10, "*": 0}`. With
            None, there is one place.
        strata: Groups of hosts, such as ages, as `Strata`. Any value may then be given by stratum,
            in the same forms. With None, the hosts are one group.
        interventions: A list of `Change`, `Vaccination`, `Pulse`, `Quarantine`, `VectorControl`,
            `Detection` and `Tracing`.
        vector_strata: Groups of vectors, such as carriers of Wolbachia, as `Strata` with no contact
            matrix. Results hold them along `vector_stratum`. With None, the vectors are one group.
        drift: A `Drift` for each parameter that wanders at random, by the parameter's name.
        traits: Numbers that each agent draws for life, by name, as in
            `{"nu": Gamma(mean=1, shape=0.2)}`. Any rate or weight may name them. Engines with no
            individuals take each rate's mean, with a warning.
        grouping: The groups that people live in. Leave it as None; an engine in `agents.Groups`
            fills it in.

    Example:
        >>> from epimodels import Ode, Setup, catalogue, run
        >>> setup = Setup(catalogue.sir, {"beta": 0.4, "gamma": 0.2}, {"S": 990, "I": 10}, days=60)
        >>> run(setup, Ode()).sizes["day"]
        61
    """

    model: Model
    parameters: Mapping[str, Value]
    initial: Mapping[str, Value]
    _: KW_ONLY
    days: int
    start: datetime.date | str | None = None
    region: Geography | None = None
    strata: Strata | None = None
    interventions: Sequence[Intervention] = ()
    vector_strata: Strata | None = None
    drift: Mapping[str, Drift] = field(default_factory=dict)
    traits: Mapping[str, Duration] = field(default_factory=dict)
    grouping: Grouping | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        check_type("model", self.model, Model, "a Model, such as catalogue.sir")
        spare = _spare(self.parameters)
        for name in "parameters", "initial", "drift", "traits":
            check_type(name, getattr(self, name), Mapping, "a dict from names to values")
            object.__setattr__(self, name, dict(getattr(self, name)))
        if spare:
            object.__setattr__(self, "parameters", _Parameters(self.parameters, spare))
        object.__setattr__(self, "days", whole_number("days", self.days, maximum=MAX_DAYS))
        for name in "strata", "vector_strata":
            check_type(name, getattr(self, name), Strata | None, 'as in Strata(["young", "old"])')
        for name, drift in self.drift.items():
            check_type(f"the drift of {name}", drift, Drift, "as in Drift(sd=0.1, memory=30)")
        for name, trait in self.traits.items():
            check_type(f"the trait {name}", trait, Duration, "as in Gamma(mean=1, shape=0.2)")
        if self.region and not hasattr(type(self.region), "coupling"):
            raise InputError("region must be as in Region(places) or Region(places, links).")
        given: Any = self.interventions  # not a set, as their order counts
        given = tuple(given) if isinstance(given, list | tuple) else (given,)
        if not all(isinstance(each, Intervention) for each in given):
            raise InputError("interventions must be a list of Change, Vaccination and the like.")
        object.__setattr__(self, "interventions", given)
        self.first_date  # noqa: B018  (a bad date fails here, not after the run)

    @cached_property
    def first_date(self) -> datetime.date | None:
        """`start`, as a date."""
        return None if self.start is None else series.as_date("start", self.start)

    @property
    def places(self) -> tuple[str, ...]:
        return self.region.names if self.region else ()

    @cached_property
    def stratification(self) -> Stratification:
        """How the strata lie along the last axis of an engine's arrays."""
        return Stratification(self.strata, self.vector_strata)

    def with_values(self, changes: Mapping[str, Value]) -> "Setup":
        """Make a copy of the setup with other parameters or initial values.

        Args:
            changes: The new values by name. A compartment's name sets its initial value.

        Returns:
            A new `Setup`, in which all else is as it was.
        """
        initial = {key: changes[key] for key in changes if key in self.model.compartments}
        parameters = {key: changes[key] for key in changes if key not in initial}
        return varied(self, parameters, initial)

    @property
    def resolved_parameters(self) -> dict[str, Value]:
        """Every parameter's value, as the setup gives it or else by default."""
        return {**self._defaults, **self.parameters}

    @property
    def _columns(self) -> dict[str, np.ndarray]:
        by_place = self.region.columns.items() if self.region else ()
        return {name: column[:, None] for name, column in by_place} | {
            name: whole.spread(column)[None]
            for whole in self.stratification.wholes
            for name, column in whole.strata.columns.items()
        }

    @property
    def _layers(self) -> tuple[str, ...]:
        if self.grouping:
            return tuple(layer.name for layer in self.grouping.layers)
        return tuple(self.strata.layers) if self.strata else ()

    @property
    def _own_columns(self) -> set[str]:
        """Those of the people."""
        return {*self.grouping.columns} if self.grouping else set()

    @property
    def _defaults(self) -> dict[str, Value]:
        declared = self.model.parameters.items()
        columns = {*self._columns, *self._own_columns, *self.traits}
        return {
            **{n: p.default for n, p in declared if p.default is not None and n not in columns},
            **(self.region.parameters if self.region else {}),
            **dict.fromkeys(self._layers, 1),
        }

    @cached_property
    def system(self) -> System:
        """The checked, traceable form that engines run. Built late, as a fit supplies values."""
        system, draft = self._bind(timers=False)
        limits = {**self.model.parameters, **draft.limits}
        check_values(system, self.places, limits)
        check_shared(system, draft.shared)
        check_single(system, draft.single)
        check_course(system, self.days, limits)
        if self.region:
            self.region.check(system)
        likely_mistakes.check_setup(system, draft)
        return system

    @cached_property
    def timed_system(self) -> System:
        """`system` for agents, who count down the durations that it spreads over stages."""
        system = self.system
        stays = [stay for _, stay in self.model.durations if isinstance(stay, Timed)]
        return self._bind(timers=True)[0] if stays or system.plan.campaigns else system

    @cached_property
    def _step_searches(self) -> dict[Any, Any]:
        """What the choice of a time step has found out about it."""
        return {}

    def _bind(self, timers: bool) -> tuple[System, Draft]:
        runtime.check()
        values = self._parameters()
        draft = Draft(self.model, values)
        draft.plan = draft.plan._replace(groups=self.grouping.layers if self.grouping else ())
        apply_all(draft, self.interventions)
        add_drifts(draft, self.drift)
        draft.add_stages(timers)
        add_moves(draft)
        totals = self._add_initial(draft.model, values)
        self._add_columns(draft.model, draft, values)
        for name in self._layers:
            draft.limits[name] = Parameter(range=(0, np.inf))
        layers = self._layers if self.grouping or mixing.hosts_meet(draft.model) else ()
        supplied = [*(self.region.parameters if self.region else ()), *layers]
        given = [n for n in (*self.parameters, *self.traits) if n not in _spare(self.parameters)]
        columns = [*self._columns, *sorted(self._own_columns)]
        check_references(self.model, draft.model, draft, given, supplied, columns)
        self.stratification.check_labels([*RESULT_LABELS, *draft.model.variables])
        sides = settle_sides(draft)
        tables = traits.tables_in(values)
        random = [each.factor for each in draft.plan.drifts] + [n for t in tables for n in t]
        system = System(
            model=crossings.with_crossings(draft.model, values, random),
            shape=(len(self.places) or 1, self.stratification.size),
            formulas=values.ordered_formulas(),
            values=jax.device_put(values.numbers),
            coupling=self.region.coupling if self.region else None,
            plan=draft.plan._replace(layers=self._layers),
            totals=totals,
            sides=sides,
            traits=tables,
        )
        system = self._with_averages(system)
        return _crossed(system) if system.crossings else system, draft

    def census(self, system: System) -> Census:
        """The hosts of day 0, as the engines that count whole people have them."""
        hosts = [system.model.index(name) for name in system.model.hosts]
        counts = np.nan_to_num(np.asarray(_whole_initial(system))[hosts]).sum(0).clip(0, 2**62)
        return Census(counts.astype(np.int64), self.region, self.stratification)

    def _with_averages(self, system: System) -> System:
        """With what the people in groups come to. Who they are follows from day 0."""
        if self.grouping is None:
            return system
        check_initial(system, self.places)
        table = next((each for each in system.traits if not traits.is_drawn(each[0])), ())
        found = self.grouping.averages(self.census(system), [*map(traits.trait_name, table)])
        values = {mixing.contacts_key(name): each for name, each in found.contacts.items()}
        for hidden in table:
            values[traits.values_key(hidden)] = found.columns[traits.trait_name(hidden)]
            values[traits.chances_key(table)] = found.chances
        return system.holding(jax.device_put(values))

    def _parameters(self) -> Values:
        strata = self.stratification
        values = Values(self.region, strata, self.first_date, self.days)
        self._check_strata_names()
        # Known before the columns are defined, as totals are shared along the other axes.
        for axis in strata.axes:
            values.spans |= dict.fromkeys(axis.strata.columns - self.parameters.keys(), axis.spans)
        for name, value in self.resolved_parameters.items():
            check_name("parameter", name)
            with within(f"parameter '{name}'"):
                if name in self.model.state_names:
                    raise InputError("the model has a compartment or population of that name.")
                values.add(name, value, rest=self._defaults.get(name))
        if strata:
            values.add_cells(SIZES, strata.sizes)
        values.numbers |= mixing.matrices(strata)
        traits.add_drawn(values, self.traits)
        named = {*self.model.free_names}
        personal = self._own_columns & reached(named, values.formulas)
        for name in sorted(self._columns.keys() & named | personal):
            self._add_column(name, values)
        return values

    def _check_strata_names(self) -> None:
        """A name must not stand for two things."""
        columns = [name for each in self.stratification.wholes for name in each.strata.columns]
        for name in columns:
            if columns.count(name) > 1:
                raise InputError(f"hosts and vectors both have a column '{name}'. Rename one.")
        for name in sorted(self.traits.keys() & {*self.model.state_names, *self._own_columns}):
            raise InputError(
                f"the trait '{name}' has the name of a compartment or column. Rename it."
            )
        if self.grouping and self.strata and self.strata.has_contacts:
            raise InputError(
                "groups decide who meets whom. Remove the strata's contact matrix, or use 'mixed'."
            )
        model = self.model
        taken = {*model.parameters, *model.free_names, *model.state_names, *self._columns}
        for name in sorted(taken.intersection(self._layers)):
            raise InputError(
                f"the layer '{name}' has the name of a parameter, compartment or column. Rename it."
            )

    def _add_initial(self, model: Model, values: Values) -> tuple[tuple[str, bool], ...]:
        """Define day 0. Returns the values that strata share, and whether each is of hosts."""
        for name in self.initial:
            check_known("compartment in initial:", name, model.parts)
        if not self.initial:
            raise InputError("initial is empty, so there is nobody. Give the compartments' sizes.")
        totals: dict[str, bool] = {}
        for name in model.parts:
            with within(f"initial {name}"):
                values.add(initial_key(name), self.initial.get(name, 0), rest=0, total=frozenset())
            totals |= dict.fromkeys(sorted(values.totals - totals.keys()), name in model.hosts)
        return tuple(totals.items()) if self.stratification.size > 1 else ()

    def _add_columns(self, model: Model, draft: Draft, values: Values) -> None:
        """Define those of the columns, and of the calendar's names, that something refers to."""
        conditions = [name for each in draft.plan.conditions for name in each.names]
        used = [name for flow in model.flows for each in flow.expressions for name in each.names]
        wanted = reached([*used, *conditions, *values.formulas], values.formulas)
        for name in sorted({*self._columns, *self._own_columns} & wanted):
            self._add_column(name, values)
        if "year_day" in wanted:
            first = self.first_date.timetuple().tm_yday if self.first_date else 0
            values.add("year_day", f"t + {values.keep(first)}")
        if "day_of_year" in wanted - {*model.state_names, *values.numbers, *values.formulas}:
            offsets = series.days_of_year(self.first_date, self.days) - np.arange(self.days + 1)
            values.add("day_of_year", f"t + {values.hidden(Daily.of(values.keep(offsets)))}")
        if "weekday" in wanted - {*model.state_names, *values.numbers, *values.formulas}:
            values.add("weekday", Daily.of(values.keep(weekdays(self.first_date, self.days))))

    def _add_column(self, name: str, values: Values) -> None:
        if name in values or name in self.model.state_names:
            return
        if name in self._own_columns:
            if name in self._columns:
                raise InputError(
                    f"'{name}' is a column of the people, and of the places or strata. Rename one."
                )
            traits.add_column(values, name)
            return
        column = self._columns[name]
        if (gaps := np.isnan(column).ravel()).any():
            empty = listed(np.array(self.places)[gaps])
            raise InputError(f"the places' column '{name}' has no number for {empty}.")
        values.numbers[name] = column


def varied(setup: Setup, parameters: Mapping[str, Value], initial: Mapping[str, Value]) -> Setup:
    """A copy with these values in the place of its own."""
    changed, old = {*parameters, *initial}, {**setup.parameters, **setup.initial}
    spare = (_spare(setup.parameters) | named_by(old, changed)) - changed
    return dataclasses.replace(
        setup,
        parameters=_Parameters({**setup.parameters, **parameters}, spare),
        initial={**setup.initial, **initial},
    )


def without_traits(setup: Setup, names: Collection[str]) -> Setup:
    """A copy in which parameters of these names can take the place of traits."""
    kept = {name: trait for name, trait in setup.traits.items() if name not in names}
    return setup if len(kept) == len(setup.traits) else dataclasses.replace(setup, traits=kept)


def with_fewer(setup: Setup, interventions: Sequence[Intervention]) -> Setup:
    """A copy with these of its interventions, in which the others' values may go unused."""
    if len(interventions) < len(setup.interventions):
        spare = _Parameters(setup.parameters, frozenset([*setup.parameters, *setup.traits]))
        setup = dataclasses.replace(setup, parameters=spare)
    return dataclasses.replace(setup, interventions=interventions)


@quick_jit
def _most_changes(system: System) -> list[jax.Array]:
    return [crossings.most_changes(system.gap(each), each.last_day) for each in system.crossings]


_with_moments, _whole_initial = quick_jit(System.crossed), quick_jit(System.whole_initial)


def _crossed(system: System) -> System:
    """With the moments of its comparisons with time, and room for those of other values."""
    rooms: dict[str, Any] = {
        each.moments: np.zeros(2 ** int(2 * found + 4).bit_length())
        for each, found in zip(system.crossings, _most_changes(system), strict=True)
    }
    system = _with_moments(dataclasses.replace(system, values=system.values | rooms))
    return dataclasses.replace(system, plan=system.plan._replace(within_days=True))
