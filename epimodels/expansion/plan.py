"""What interventions ask of an engine, beyond flows. Strings here name values of the system."""

from typing import NamedTuple

from epimodels.language.dwell_times import Timed
from epimodels.language.expressions import Expression


class Campaign(NamedTuple):
    """Doses given under one limit."""

    gate: str  # 1 where and when it runs
    doses: str | None  # a day, in all; None where its flows' rates are hazards
    stock: str | None
    order: str | None  # not a value, but a name for the space to rank agents by
    scores: str | None
    at_once: bool = False  # pulses, whose flows' rates are the shares that they move
    ages: bool = False  # the pulses of yearly cohorts
    ring: bool = False  # for those alone who have been traced


class Trigger(NamedTuple):
    """Sets `since` to the day on which `when` came to hold."""

    since: str
    when: Expression
    until: Expression | None
    start: str
    lasts: str | None


class Drifting(NamedTuple):
    """A parameter's drift."""

    parameter: str
    factor: str
    sd: str
    memory: str
    tails: str | None

    @property
    def output(self) -> str:
        return f"{self.parameter}_drift"


class Layer(NamedTuple):
    """A kind of group, such as homes. Its name is a parameter."""

    name: str
    is_everyone: bool  # a place's whole community, which alone carries travel
    per_contact: bool


class Detecting(NamedTuple):
    """The values of a `Detection`."""

    compartments: tuple[str, ...]
    share: str  # of those who enter now
    at_first: str  # of those who are there on day 0
    delay: str
    spread: Timed | None  # of the delay about that mean
    isolation: str
    at_home: str


class Tracking(NamedTuple):
    """The values of a `Tracing`."""

    layers: tuple[str, ...] | None
    coverage: str  # 0 where and when it does not act
    capacity: str | None
    delay: str
    quarantine: str


class Plan(NamedTuple):
    campaigns: tuple[Campaign, ...] = ()
    triggers: tuple[Trigger, ...] = ()
    # A compartment, a part of it, and the share of day 0's people who start there.
    seeded: tuple[tuple[str, str, str], ...] = ()
    # A value that is 1, and the area of a town outside which it is 0; None for the whole town.
    areas: tuple[tuple[str, str | None], ...] = ()
    # Whether something may begin or end within a day, and so within a step.
    within_days: bool = False
    drifts: tuple[Drifting, ...] = ()
    layers: tuple[str, ...] = ()  # the factors of the contact layers
    groups: tuple[Layer, ...] = ()  # the same layers, where they are of groups
    detections: tuple[Detecting, ...] = ()
    tracings: tuple[Tracking, ...] = ()

    @property
    def conditions(self) -> list[Expression]:
        return [each for t in self.triggers for each in (t.when, t.until) if each is not None]
