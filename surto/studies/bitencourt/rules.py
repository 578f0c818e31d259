"""The thesis's rules, as a model, six setups and an engine."""

import math
from typing import NamedTuple

import numpy as np

from agents import Agents, Plane
from epimodels import (
    Fixed,
    Flow,
    Infection,
    Model,
    Parameter,
    Quarantine,
    Setup,
    Tabulated,
    Uniform,
    Vaccination,
    catalogue,
)
from epimodels.support.arguments import whole_number

PEOPLE, SEEDS, DAYS, HOURS = 2000, 100, 100, 24
ILL = ["F", "I", "C"]

_INITIAL = {"S": PEOPLE - SEEDS, "F": SEEDS}
_INCUBATION_DAYS = {2: 45.5, 3: 45.5, 4: 2.43, 5: 2.43, 6: 2.43, 7: 1.71}
_TRANSMISSION_HOURS = np.arange(72, 192)  # from a day before onset
_ILLNESS_HOURS = np.arange(120, 336)
# One hour of contact leaves a chance of exp(-40) of escaping.
_CERTAIN = 40 * HOURS


class Controls(NamedTuple):
    coverage: float  # doses, as a share of the first day's susceptibles
    isolation: float  # the share of the ill who go into quarantine
    lethality: float


SCENARIOS = {
    1: Controls(0, 0, 0),
    2: Controls(0.25, 0, 0.03),
    3: Controls(0.5, 0, 0.03),
    4: Controls(0, 0.25, 0.03),
    5: Controls(0, 0.5, 0.03),
    6: Controls(0.5, 0.5, 0.03),
}


def _uniform(mean: float, variance: float) -> Uniform:
    return Uniform(mean - math.sqrt(3 * variance), mean + math.sqrt(3 * variance))


def _stages_of_illness() -> tuple[Uniform, Uniform]:
    """The days of illness with transmission, and those without.

    The thesis runs two clocks side by side, and an agent has one counter. Two stages in a row
    keep the mean and the variance of both: of transmission, which recovery may cut, and of illness.
    """
    illness = _ILLNESS_HOURS / HOURS
    spreading = np.minimum.outer(_TRANSMISSION_HOURS / HOURS - 1, illness)
    rest = illness.mean() - spreading.mean(), illness.var() - spreading.var()
    return _uniform(spreading.mean(), spreading.var()), _uniform(*rest)


_SPREADING, _CONVALESCING = _stages_of_illness()

# P transmits and is not yet ill; I is ill and transmits; C is ill and no longer does. The first
# cases have all their transmission before them, so they spend P's day in F, already ill.
h1n1 = Model(
    Infection("S", "E", "beta", by=["P", "F", "I"], name="infection"),
    Flow("E", "P", 1, name="shedding"),
    Flow("P", "I", 1, name="onset"),
    Flow("F", "I", 1, name="first_cases"),
    Flow("I", "C", 1, name="convalescence"),
    Flow("C", "R", "1 - lethality", name="recovery"),
    Flow("C", "D", "lethality", name="death"),
    compartments=["S", "E", "I", "R", "P", "F", "C", "D"],
    dead="D",
    parameters={
        "beta": Parameter(_CERTAIN, "infection within the radius", "1/day", (0, math.inf)),
        "lethality": Parameter(0, "share of the ill who die", range=(0, 1)),
    },
    name="bitencourt_h1n1",
).with_durations(
    E=Tabulated({days - 1: weight for days, weight in _INCUBATION_DAYS.items()}),
    P=Fixed(1),
    F=Fixed(1),
    I=_SPREADING,
    C=_CONVALESCING,
)


def controlled(controls: Controls) -> Setup:
    """A setup with both interventions, however weak: all of these share one compiled program."""
    vaccination = Vaccination(
        rate=0.05,
        stock=f"coverage * {PEOPLE - SEEDS}",
        efficacy=0.95,
        delay=Tabulated(dict.fromkeys(range(12, 18), 1)),
    )
    return Setup(
        h1n1,
        controls._asdict(),
        _INITIAL,
        days=DAYS,
        interventions=[vaccination, Quarantine(ILL, share="isolation")],
    )


def scenario(number: int = 1) -> Setup:
    """One of the six scenarios. Its `beta` is per contact, so run it on `engine()`."""
    if whole_number("scenario", number, maximum=len(SCENARIOS)) == 1:
        return Setup(h1n1, {}, _INITIAL, days=DAYS)
    return controlled(SCENARIOS[number])


def engine(radius: float = 0.1) -> Agents:
    """Hourly steps on the 71 by 51 torus. Another radius does not recompile."""
    plane = Plane(71, 51, radius, reach=(0.5, 1, 1.7, 2.5, 3.5), moves=HOURS / 2, per_contact=True)
    return Agents(plane, dt=1 / HOURS, single_jump=True)


def sir() -> Setup:
    """The SIR that the thesis validates against: R0 = 1.6, and ten days of illness."""
    initial = {"S": PEOPLE - SEEDS, "I": SEEDS}
    return Setup(catalogue.sir, {"beta": 0.16, "gamma": 0.1}, initial, days=DAYS)
