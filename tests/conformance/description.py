"""A setup as plain data. Times are day numbers, and expressions are the manual's text."""

import datetime
import itertools
import math
import re
from dataclasses import dataclass, field, replace
from functools import cached_property

EVERYONE = "*"
WHOLE_PLACE = "whole place"  # one lasting group in each, which the newborn can only join


class ByPlace(dict):
    pass


class ByStratum(dict):
    """Keys are full names, those of one axis or "*". A value may be such a table again."""


class ByVectorStratum(dict):
    pass


class Calendar(tuple):
    """The manual's entries: dates, "MM-DD" or days of the year, alone or in pairs."""


class Series(dict):
    """From each day on, a number, a `ByPlace` or a `ByStratum`."""


@dataclass(frozen=True)
class Flow:
    """A birth has no source, a death no target, and an infection has `by`."""

    name: str
    source: str | None
    target: str | None
    rate: str
    by: dict | None = None
    over: str = "N"
    to_stratum: str | dict | None = None
    noise: str | None = None
    sums: tuple = ()  # the totals that a strain's copy counts towards

    @property
    def plain(self):
        return bool(self.source and self.target and not self.by)

    @property
    def ends_a_stay(self):
        return self.plain and self.source != self.target


@dataclass(frozen=True)
class Axis:
    """One `Strata`."""

    sizes: dict  # name -> share
    contacts: dict = field(default_factory=dict)  # (name, name) -> contacts a day
    layers: dict = field(default_factory=dict)  # layer -> such contacts
    ageing: tuple = ()
    ageing_on: int | str | None = None
    moves: dict = field(default_factory=dict)  # from -> to -> rate


@dataclass(frozen=True)
class Drift:
    sd: float | str
    memory: float
    tails: float | None = None


@dataclass(frozen=True)
class Strains:
    """The arguments of `with_strains`."""

    names: tuple
    cross_protection: float | str | tuple | None = None
    susceptibility: float | str | dict = 1
    infectiousness: float | str | dict = 1
    most_infections: int | None = None


@dataclass(frozen=True)
class Trait:
    """In a weight of `by` it is only ever a factor."""

    name: str
    shares: dict  # value -> share of the people
    column: tuple = ()  # each person's value, unless it is drawn


class Edges(tuple):
    """Pairs of people, each by their row."""


@dataclass(frozen=True)
class Groups:
    rows: tuple  # each person's (place, stratum), in the order of the places and then the strata
    layers: dict  # name -> EVERYONE, WHOLE_PLACE, `Edges`, or each person's group or None
    per_contact: tuple = ()
    is_network: bool = False  # whether its one layer is written as the space `Network`

    @property
    def lasting(self):
        return [name for name, layer in self.layers.items() if layer != EVERYONE]


@dataclass(frozen=True)
class Intervention:
    """The manual's class, and only those of its keywords that are given."""

    kind: str
    given: dict

    def get(self, key, default=None):
        return self.given.get(key, default)

    def but(self, **changed):
        merged = self.given | changed
        return Intervention(self.kind, {k: v for k, v in merged.items() if v is not None})

    @property
    def sources(self):
        source = self.get("source", "S")
        return [source] if isinstance(source, str) else source

    @property
    def target(self):
        return self.get("target", "V")

    @property
    def moves_people(self):
        return self.kind in ("Vaccination", "Pulse")


@dataclass(frozen=True)
class Description:
    flows: tuple
    parameters: dict
    initial: dict  # compartment -> (place, stratum) -> count, with None for "has none"
    days: int
    infected: tuple = ()  # compartments that are held to a relative tolerance
    dead: tuple = ()
    others: dict = field(default_factory=dict)  # populations beside the hosts, who are "H"
    durations: dict = field(default_factory=dict)  # compartment -> ("Erlang", 2), ("Fixed", 3)...
    reservoirs: tuple = ()
    strains: Strains | None = None  # the flows are then one strain's, and `initial` names copies
    axes: dict = field(default_factory=dict)  # name -> Axis; several are crossed
    vector_axis: Axis | None = None
    drift: dict = field(default_factory=dict)  # parameter -> Drift
    places: tuple = ()
    links: dict = field(default_factory=dict)  # (place, place) -> departures a week
    commuters: dict = field(default_factory=dict)  # (home, work) -> (people, stay or None)
    travel: str | None = None
    start: datetime.date | None = None
    dated: bool = False  # whether whole days are written as dates
    interventions: tuple = ()
    trait: Trait | None = None
    groups: Groups | None = None

    @cached_property
    def compartments(self):
        ends = (end for flow in self.flows for end in (flow.source, flow.target) if end)
        return list(dict.fromkeys([*ends, *self.initial]))

    @cached_property
    def vectors(self):
        return [name for members in self.others.values() for name in members]

    @cached_property
    def non_hosts(self):
        return [*self.vectors, *self.reservoirs]

    @cached_property
    def hosts(self):
        return [name for name in self.compartments if name not in self.non_hosts]

    @cached_property
    def living(self):
        return [name for name in self.hosts if name not in self.dead]

    @cached_property
    def strata(self):
        """The hosts' full names, with their sizes."""
        crossed = itertools.product(*(axis.sizes.items() for axis in self.axes.values()))
        return {
            "/".join(name for name, _ in parts): math.prod(size for _, size in parts)
            for parts in crossed
            if parts
        }

    @property
    def vector_strata(self):
        return self.vector_axis.sizes if self.vector_axis else {}

    def strata_of(self, compartment):
        if compartment in self.non_hosts:
            return self.vector_strata if compartment in self.vectors else {}
        return self.strata

    def width_of(self, compartment):
        return len(self.strata_of(compartment)) or 1

    @property
    def width(self):
        return max(len(self.strata), len(self.vector_strata), 1)

    def axis_of(self, name):
        return next(a for a in (*self.axes.values(), self.vector_axis) if name in a.sizes)

    @property
    def ages(self):
        return next((axis for axis in self.axes.values() if axis.ageing), None)

    @property
    def layers(self):
        return [name for axis in self.axes.values() for name in axis.layers]

    @property
    def has_matrix(self):
        return any(axis.contacts or axis.layers for axis in self.axes.values())

    @property
    def contagions(self):
        """The infections of one person by another."""
        return [f for f in self.flows if f.by and {f.source, *f.by}.isdisjoint(self.non_hosts)]

    @property
    def has_births(self):
        return any(not flow.source and flow.target in self.hosts for flow in self.flows)

    @property
    def tells_people_apart(self):
        return bool(self.trait or self.groups or self.of_kind("Detection"))

    @property
    def has_white_noise(self):
        return any(flow.noise for flow in self.flows)

    @property
    def has_noise(self):
        return self.has_white_noise or bool(self.drift)

    @property
    def expressions(self):
        texts = [value for value in self.parameters.values() if isinstance(value, str)]
        return [*texts, *(flow.rate for flow in self.flows)]

    def mentions(self, *names):
        return any(words(text) & set(names) for text in self.expressions)

    def of_kind(self, kind):
        return [(i, each) for i, each in enumerate(self.interventions) if each.kind == kind]

    def uses(self, *keywords):
        return any(key in each.given for each in self.interventions for key in keywords)

    def suffix(self, index, name=None):
        """What tells a second intervention of a kind from the first, in a result's names.

        The compartment `name` is killed only by the vector controls of its own age.
        """
        alike = self.of_kind(self.interventions[index].kind)
        if name is not None:
            alike = [(i, each) for i, each in alike if self.age(name) in each.given]
        earlier = [i for i, _ in alike if i < index]
        return f"_{len(earlier) + 1}" if earlier else ""

    def age(self, vector):
        adults = {flow.source for flow in self.flows if flow.by and flow.source in self.vectors}
        for flow in self.flows * len(self.flows):
            if flow.source in adults and flow.target:
                adults.add(flow.target)
        return "adults" if vector in adults else "larvae"

    def date(self, day):
        return self.start + datetime.timedelta(days=day)


def names_of(stratum):
    return {stratum, *stratum.split("/")}


def words(text):
    return set(re.findall(r"[A-Za-z_]\w*", text))


def with_targets(setup):
    """Adds each target that the model lacks, dying as its source does."""
    for each in setup.interventions:
        known = setup.compartments
        if each.moves_people and each.target not in known and each.sources[0] in known:
            new = each.target
            deaths = tuple(
                Flow(f"{new}_to_{f.target}" if f.target else f"{new}_deaths", new, f.target, f.rate)
                for f in setup.flows
                if f.source == each.sources[0] and f.target in (None, *setup.dead)
            )
            grown = replace(setup, flows=setup.flows + deaths, initial=setup.initial | {new: {}})
            return with_targets(grown)
    return setup
