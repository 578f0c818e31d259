"""A model is data: compartments and named flows, checked once."""

import dataclasses
import keyword
import math
import pkgutil
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from epimodels.language.disease import Disease
from epimodels.language.dwell_times import Duration
from epimodels.language.expressions import FUNCTION_NAMES
from epimodels.language.flows import Flow, Infection, visible
from epimodels.support.arguments import each_of
from epimodels.support.errors import InputError, check_known, listed, within
from epimodels.translation import Phrase

BUILT_IN_NAMES = frozenset({"t", "year_day", "N", "pi"}) | FUNCTION_NAMES
RESULT_LABELS = frozenset(
    {"replicate", "day", "date", "place", "stratum", "latitude", "longitude", "population"}
)
# The population of the compartments that were declared as reservoirs.
ENVIRONMENT = "_environment"


@dataclass(frozen=True)
class Parameter:
    """A parameter's default value, meaning and limits, for a model's `parameters`.

    Args:
        default: The value that holds unless a setup gives another, as a number or an expression.
            With None, every setup must give one.
        meaning: What the parameter stands for, in a few words.
        unit: Its unit as text, such as `"per day"`. Nothing is converted.
        range: The lowest and the highest value allowed. A value outside them is refused.
        source: Where the default comes from, such as a paper.
        trusted: The lowest and the highest value at which the model's laws were measured. A value
            outside them draws a warning.
    """

    default: float | str | None = None
    meaning: str = ""
    unit: str = ""
    range: tuple[float, float] = (-math.inf, math.inf)
    source: str = ""
    trusted: tuple[float, float] = (-math.inf, math.inf)


@dataclass(frozen=True)
class Population:
    """Compartments that count towards one `N`. Hosts travel and become agents."""

    name: str
    compartments: tuple[str, ...]
    is_host: bool


@dataclass(frozen=True)
class Strains:
    """How `with_strains` made a model. Engines have no use for it."""

    names: tuple[str, ...]
    original: "Model"
    copies: Mapping[str, tuple[str, ...]]
    description: tuple[Phrase, ...]


@dataclass(frozen=True, init=False, repr=False)
class Model:
    """An epidemic model, made of compartments and named flows, that runs on any engine.

    Its rates are numbers or expressions. A `Setup` gives it values, a population and a span of
    days.

    Args:
        *flows: Its `Flow`, `Infection`, `Birth` and `Death` arrows; one or more.
        compartments: Their names, in the order that results take. A flow that names any other is
            then an error. With None, they are collected from the flows.
        dead: One compartment or several that keep a tally of the dead. They are left out of `N`,
            and do not travel.
        populations: Each population's name and compartments, as in
            `{"H": ["Hs", "Hi"], "M": ["Ms", "Mi"]}`. In a rate, the name stands for that
            population's living total, and `N` for that of the flow's own population. With None,
            there is one population.
        hosts: The population, or several, whose members travel and become agents. The others are
            vectors. It may be None only where there is one population.
        reservoirs: Compartments of pathogen in the environment, such as water. They belong to no
            population and stay in their place. In their flows, `N` is the hosts' total. Random
            engines count them in whole units, so choose small units.
        parameters: Each parameter's default, as a number, an expression or a `Parameter`. With
            None, a setup must give every value.
        name: What results and messages call the model.

    Attributes:
        flows: The arrows, from which another model can be built, as in `Model(*sir.flows, ...)`.
        compartments: The names of the compartments, in order.
        parameters: A `Parameter` for each name that the model describes.

    Example:
        >>> from epimodels import Flow, Infection, Model
        >>> model = Model(
        ...     Infection("S", "E", "beta", by="I"),
        ...     Flow("E", "I", "1 / incubation"),
        ...     Flow("I", "R", "gamma"),
        ...     parameters={"beta": 0.5, "incubation": 4, "gamma": 0.2},
        ... )
        >>> model.compartments
        ('S', 'E', 'I', 'R')
    """

    flows: tuple[Flow, ...]
    compartments: tuple[str, ...]
    dead: tuple[str, ...]
    populations: tuple[Population, ...]
    durations: tuple[tuple[str, Duration], ...]
    # Of expanded models: the hosts who do not move, and sums of flows, which are listed or
    # bear a mark in their names.
    staying: tuple[str, ...]
    tallies: tuple[tuple[str, str | tuple[str, ...]], ...]
    # Of bound models: the compartments that each parameter refers to; and, for analyses, those
    # open to infection, from the most susceptible down.
    reads: tuple[tuple[str, tuple[str, ...]], ...]
    naive: tuple[str, ...]
    # Left out of equality, so that models which differ only in these share compiled code.
    parameters: Mapping[str, Parameter] = field(compare=False)
    name: str = field(compare=False)
    strains: Strains | None = field(compare=False)

    def __init__(
        self,
        *flows: Flow,
        compartments: str | Iterable[str] | None = None,
        dead: str | Iterable[str] = (),
        populations: Mapping[str, Iterable[str]] | None = None,
        hosts: str | Iterable[str] | None = None,
        reservoirs: str | Iterable[str] = (),
        parameters: Mapping[str, float | str | Parameter] | None = None,
        name: str = "model",
    ) -> None:
        if not flows or not all(isinstance(flow, Flow) for flow in flows):
            raise InputError("a model takes one or more flows: Model(Infection(...), Flow(...)).")
        members = {key: tuple(each_of(value)) for key, value in (populations or {}).items()}
        apart, ends = tuple(each_of(reservoirs)), [end for flow in flows for end in flow.ends]
        for reservoir in apart:
            check_known("compartment in reservoirs", reservoir, ends)
        if compartments is None:
            grouped = [member for group in members.values() for member in group]
            compartments = dict.fromkeys([*grouped, *apart] if grouped else ends)
        compartments = tuple(each_of(compartments))
        people = tuple(name for name in compartments if name not in apart)
        environment = (Population(ENVIRONMENT, apart, False),) if apart else ()
        self.__dict__.update(
            flows=flows,
            compartments=compartments,
            dead=tuple(each_of(dead)),
            populations=_populations(members or {"N": people}, hosts) + environment,
            parameters={
                key: value if isinstance(value, Parameter) else Parameter(value)
                for key, value in (parameters or {}).items()
            },
            name=name,
            strains=None,
            durations=(),
            staying=(),
            tallies=(),
            reads=(),
            naive=(),
        )
        _check_names(self)
        _check_membership(self)
        _check_flows(self)

    def __repr__(self) -> str:
        arrows = [
            f"  {f.name}: {f.source or ''} -> {f.target or ''} at {f.rate}" for f in self.flows
        ]
        return "\n".join([f"Model '{self.name}' ({', '.join(self.compartments)})", *arrows])

    def _repr_html_(self) -> str:
        # By name, as notebooks look for this hook here, and the display lies layers above.
        return pkgutil.resolve_name("epimodels.display.notebook:model_html")(self)

    visible = staticmethod(visible)

    def changed(self, **fields: object) -> Self:
        """A copy with other fields, unchecked."""
        twin = object.__new__(type(self))
        own = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        twin.__dict__.update(own | fields)
        return twin

    def with_durations(self, /, **durations: Duration | None) -> Self:
        """Give compartments stays that are not exponential, as in `with_durations(I=Erlang(3))`.

        When a person's time is up, the compartment's plain flows share the leavers in proportion to
        their rates. `Infection` and `Death` flows compete throughout, but a `Death` that is the
        only exit ends the stay. Those present on day 0 begin their stay then.

        Args:
            **durations: For each compartment, an `Erlang`, `Gamma`, `Lognormal`, `Fixed`, `Uniform`
                or `Tabulated`. None makes its stay exponential again.

        Returns:
            A copy of the model with these durations.
        """
        durations = {each: stay for name, stay in durations.items() for each in self.copies(name)}
        for name, duration in durations.items():
            check_known("compartment", name, self.compartments)
            if duration is not None and not isinstance(duration, Duration):
                raise InputError(
                    f"the duration of {name} must be Erlang, Gamma, Lognormal, Fixed, Uniform or "
                    f"Tabulated, as in Fixed(5); not {duration!r}."
                )
            if duration and not self.timed_exits(name):
                raise InputError(f"no plain flow leaves {name}, so no stay there ends. Add one.")
        merged = dict(self.durations) | durations
        return self.changed(
            durations=tuple((name, merged[name]) for name in self.compartments if merged.get(name))
        )

    def timed_exits(self, compartment: str) -> list[Flow]:
        """The flows that end a dwell time: the plain ones, or the deaths if there are no others."""
        exits = [f for f in self.flows if f.source == compartment and not isinstance(f, Infection)]
        exits = [flow for flow in exits if not flow.keeps_compartment]
        return [flow for flow in exits if flow.target] or exits

    def index(self, compartment: str) -> int:
        return self.compartments.index(compartment)

    def copies(self, compartment: str) -> tuple[str, ...]:
        """List the compartments that `with_strains` made of one, to plot or observe them.

        Args:
            compartment: Its name in the model of one strain, such as `"I"`.

        Returns:
            The names of its copies; or its own name alone, if it was not copied.
        """
        return (self.strains.copies if self.strains else {}).get(compartment, (compartment,))

    def population_of(self, compartment: str) -> Population:
        return next(group for group in self.populations if compartment in group.compartments)

    def living(self, population: Population) -> tuple[str, ...]:
        return tuple(name for name in population.compartments if name not in self.dead)

    @cached_property
    def hosts(self) -> tuple[str, ...]:
        """The compartments of host populations, the dead included."""
        return tuple(name for name in self.compartments if self.population_of(name).is_host)

    @cached_property
    def reservoirs(self) -> tuple[str, ...]:
        """The compartments that were declared as such."""
        return tuple(c for g in self.populations if g.name == ENVIRONMENT for c in g.compartments)

    @cached_property
    def travellers(self) -> tuple[str, ...]:
        """The compartments of hosts who move: the living who are not in quarantine."""
        return tuple(name for name in self.hosts if name not in (*self.dead, *self.staying))

    @cached_property
    def parts(self) -> dict[str, tuple[str, ...]]:
        """Each compartment that users see, and those that it sums."""
        names = dict.fromkeys(map(visible, self.compartments))
        return {name: tuple(c for c in self.compartments if visible(c) == name) for name in names}

    @cached_property
    def counted(self) -> dict[str, tuple[int, ...]]:
        """Each flow or tally that users see, and the positions of the flows that it sums."""
        found: dict[str, list[int]] = {}
        for position, flow in enumerate(self.flows):
            found.setdefault(visible(flow.name), []).append(position)
        for name, mark in self.tallies:
            if isinstance(mark, str):
                found[name] = [i for i, flow in enumerate(self.flows) if mark in flow.name]
            else:
                found[name] = [i for listed_flow in mark for i in found.get(listed_flow, ())]
        return {name: tuple(positions) for name, positions in found.items() if name}

    @property
    def variables(self) -> tuple[str, ...]:
        """What a result holds."""
        return (*self.parts, *self.counted)

    @cached_property
    def disease(self) -> Disease:
        return Disease(self.flows, dict(self.reads), self.naive[:1], self.reservoirs)

    @cached_property
    def infected(self) -> tuple[str, ...]:
        """The infectious compartments, and those that lead to one without a new infection."""
        return tuple(name for name in self.compartments if name in self.disease.infected)

    @cached_property
    def people(self) -> tuple[str, ...]:
        """The hosts' compartments, but for a reservoir that was left in their population."""
        return tuple(name for name in self.hosts if visible(name) not in self.disease.reservoirs)

    @cached_property
    def state_names(self) -> frozenset[str]:
        """The names whose values change with the epidemic."""
        groups = (group.name for group in self.populations if group.name != ENVIRONMENT)
        return frozenset({"N", *self.parts, *groups})

    @cached_property
    def free_names(self) -> tuple[str, ...]:
        """The names in the rates that need a value from outside."""
        used = [name for f in self.flows for e in f.expressions for name in sorted(e.names)]
        used += [name for f in self.flows if f.noise for name in sorted(f.noise.names)]
        used += [
            name for _, stay in self.durations if stay.mean for name in sorted(stay.mean.names)
        ]
        given = BUILT_IN_NAMES | self.state_names
        return tuple(name for name in dict.fromkeys(used) if name not in given)

    @cached_property
    def stoichiometry(self) -> np.ndarray:
        """`[compartment, flow]`: -1 where a flow leaves, +1 where it arrives."""
        return np.array(
            [[(f.target == c) - (f.source == c) for f in self.flows] for c in self.compartments],
            dtype=float,
        )

    @cached_property
    def departures(self) -> np.ndarray:
        """`[compartment, flow]`: 1 where a flow leaves, if only for another stratum."""
        return np.array([[f.source == c for f in self.flows] for c in self.compartments], float)


def _populations(
    members: Mapping[str, tuple[str, ...]], hosts: str | Iterable[str] | None
) -> tuple[Population, ...]:
    host_names = each_of(members if hosts is None and len(members) == 1 else hosts or ())
    if not host_names:
        raise InputError(
            f"say which of the populations {listed(members)} travel and become agents, "
            f'for example hosts = ["{next(iter(members))}"].'
        )
    for name in host_names:
        check_known("population in hosts", name, members)
    return tuple(Population(name, group, name in host_names) for name, group in members.items())


def check_name(what: str, name: object) -> None:
    """Refuse a name that an expression could not refer to."""
    if not (
        isinstance(name, str)
        and name.isidentifier()
        and not name.startswith("_")
        and unicodedata.is_normalized("NFKC", name)
    ):
        raise InputError(
            f"{what} name {name!r} must start with a letter and hold only letters, digits and _."
        )
    if name in BUILT_IN_NAMES or (keyword.iskeyword(name) and name != "lambda"):
        raise InputError(f"'{name}' is a built-in name; give the {what} another.")


def _check_names(model: Model) -> None:
    named = [("compartment", name) for name in model.compartments]
    named += [("flow", flow.name) for flow in model.flows]
    if (groups := [g.name for g in model.populations if g.name != ENVIRONMENT]) != ["N"]:
        named += [("population", name) for name in groups]
    for what, name in named:
        check_name(what, name)
        if name in RESULT_LABELS:
            raise InputError(f"results use '{name}' as a label; give the {what} another name.")
    for name, uses in Counter(name for _, name in named).items():
        if uses > 1:
            kinds = " and a ".join(what for what, other in named if other == name)
            if kinds.startswith("flow and a flow"):
                raise InputError(f"two flows are called '{name}'. Give each a `name` of its own.")
            raise InputError(f"'{name}' names both a {kinds}. Give each a name of its own.")


def _check_membership(model: Model) -> None:
    grouped = [name for group in model.populations for name in group.compartments]
    for where, names in ("dead", model.dead), ("populations", grouped):
        for name in names:
            check_known(f"compartment in {where}", name, model.compartments)
    for name in model.reservoirs:
        if grouped.count(name) > 1 or not model.hosts:
            raise InputError(
                f"the reservoir '{name}' belongs to no population, and needs hosts beside it. "
                "List it once, in `reservoirs` alone."
            )
    for name in model.compartments:
        if grouped.count(name) != 1:
            raise InputError(f"compartment '{name}' must be listed in exactly one population.")


def _check_flows(model: Model) -> None:
    seen: dict[tuple[object, ...], str] = {}
    for flow in model.flows:
        infectious = [who for who, _ in flow.by] if isinstance(flow, Infection) else []
        with within(f"flow '{flow.name}'"):
            for name in (*flow.ends, *infectious):
                check_known("compartment", name, model.compartments)
            if len({model.population_of(end).name for end in flow.ends}) > 1:
                raise InputError("its ends lie in different populations. Use a death and a birth.")
            arrow = flow.source, flow.target, flow.to_stratum, flow.rate, *infectious
            twin = seen.setdefault(arrow, flow.name)
            if twin != flow.name:
                raise InputError(f"it repeats flow '{twin}' and would count twice. Remove one.")
