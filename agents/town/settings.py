"""What users may set about a town's people, clinics and mosquitoes. Defaults are illustrative."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from epimodels.language.flows import Rate
from epimodels.support.arguments import keep_iterators, real_number, whole_number
from epimodels.support.errors import InputError, unknown

MOST_LAYINGS = 8


def _check(settings: object, most: float, *names: str, positive: bool = False) -> None:
    for name in names:
        real_number(name, getattr(settings, name), most, positive)


@dataclass(frozen=True, kw_only=True)
class People:
    """The daily round of a town's residents. The defaults are illustrative.

    Args:
        employed: The share, from 0 to 1, of those aged 18 to 64 who go to work. Everyone aged 4 to
            17 goes to school.
        outings: The chance of going out in each four-hour daytime step of a weekend.
        walking: The walking speed, in metres a minute.
        strata: `"age"` if the setup's strata are ages, the youngest first; or `"sex"` if they are
            the sexes, women first. A resident who changes stratum keeps their round. None leaves
            the strata unrelated to age and sex.
    """

    employed: float = 0.7
    outings: float = 0.3
    walking: float = 75
    strata: Literal["age", "sex"] | None = None

    def __post_init__(self) -> None:
        _check(self, 1, "employed", "outings")
        _check(self, math.inf, "walking", positive=True)
        if self.strata not in (None, "age", "sex"):
            raise unknown("strata", self.strata, ["age", "sex"])


@dataclass(frozen=True, kw_only=True)
class Clinics:
    """The limits of a town's clinics, and what care does. The defaults are illustrative.

    Limits are for each clinic. Where its building has the attribute `beds`, `visits` or `vaccines`,
    that holds in place of the value here.

    Args:
        beds: The number of beds. Those who need a bed get care only while they hold one.
        visits: The most people seen in a day.
        vaccines: The doses for the whole run. None sets no limit.
        seeking: The chance that someone who is ill, and not in care, goes on a given morning.
        speed: How many times as fast the illness passes in care.
        lethality: A factor, from 0 to 1, on the chance of dying in care.
        ill: The compartments that seek care. None takes the most infectious, and those after them
            from which one may die of the disease. In Zhao's model these are `Ih` and `Th`.
        bedridden: Those of them that need a bed. None takes those from which one may die, which in
            Zhao's model is `Th`.
    """

    beds: int = 20
    visits: int = 100
    vaccines: int | None = None
    seeking: float = 1
    speed: float = 1
    lethality: float = 1
    ill: Sequence[str] | None = None
    bedridden: Sequence[str] | None = None

    def __post_init__(self) -> None:
        keep_iterators(vars(self))
        for name in "beds", "visits", *["vaccines"] * (self.vaccines is not None):
            whole_number(name, getattr(self, name), minimum=0)
        _check(self, 1, "seeking", "lethality")
        _check(self, 1e6, "speed", positive=True)


@dataclass(frozen=True, kw_only=True)
class Mosquitoes:
    """The life of a town's female mosquitoes, their breeding sites and the traps.

    Their rates of death and incubation are the model's. The defaults are illustrative.

    Args:
        bites: The blood meals of one female a day, at most 1, as a number or an expression. None
            takes the factors that the model's two rates of infection share, or 1 if they share
            none.
        active: The hours of the day, from 0 to 24, between which they fly.
        mating: The chance that a virgin mates in an active step. Only mated females bite.
        moves: The mean number of flights a day, each to a nearby building.
        range: The farthest that a female goes from the site of her birth, in metres.
        other_blood: The chance of a meal from an animal, in a building with no people.
        clutch: The number of eggs in a clutch at 25 °C.
        females: The share of eggs, from 0 to 1, that give females.
        layings: The number of portions in which a clutch is laid, at most 8. Each goes to a site
            drawn anew.
        capacity: The number of female larvae in one full site. None takes what the model implies.
        watered: The share of sites, from 0 to 1, that people keep full whatever the rain.
        depths: The least and the most millimetres of rain that fill a site.
        evaporation: The millimetres that a site loses a day, for each degree above 0 °C.
        trap_spacing: The distance between traps, in metres.
        trapping: The daily chance that a trap counts a gravid female in its building. It does not
            remove her.
        slots: The most adults alive at once; a run that outgrows it stops. None takes what full
            sites could yield.
    """

    bites: Rate | None = None
    active: Sequence[float] = (7, 18)
    mating: float = 0.2
    moves: float = 1
    range: float = 350
    other_blood: float = 0
    clutch: float = 60
    females: float = 0.5
    layings: int = 3
    capacity: float | None = None
    watered: float = 0.3
    depths: Sequence[float] = (20, 150)
    evaporation: float = 0.2
    trap_spacing: float = 250
    trapping: float = 0.02
    slots: int | None = None

    def __post_init__(self) -> None:
        _check(self, 1, "mating", "other_blood", "females", "watered", "trapping")
        _check(self, math.inf, "moves", "range", "evaporation")
        _check(self, 1000, "clutch")
        _check(self, math.inf, "trap_spacing", positive=True)
        _check(self, 1e9, *["capacity"] * (self.capacity is not None))
        whole_number("layings", self.layings, maximum=MOST_LAYINGS)
        if self.slots is not None:
            whole_number("slots", self.slots, maximum=2**31 - 1)
        for name, least, most in ("active", 0, 24), ("depths", 0.1, 10_000):
            try:
                low, high = map(float, getattr(self, name))
            except (TypeError, ValueError):
                low = high = math.nan
            if not least <= low < high <= most:
                raise InputError(f"{name} must be two rising numbers from {least} to {most:,}.")
