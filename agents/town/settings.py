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
    """The daily round.

    Args:
        employed: The share of those from 18 to 64 who go to work. All from 4 to 17 go to school.
        outings: The chance of going out in each daytime step of a weekend.
        walking: Metres a minute.
        strata: `"age"` or `"sex"`, if that is what the setup's strata are: the youngest, or the
            women, first.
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
    """Limits are for each clinic; its building's attribute of the same name comes first.

    Args:
        beds: Those who need one get care only while they hold it.
        visits: People seen in a day.
        vaccines: Doses for the whole run; unlimited by default.
        seeking: The chance that someone ill, and not in care, goes on a given morning.
        speed: How many times faster illness passes in care.
        lethality: Multiplies the chance of dying in care.
        ill: The compartments that feel ill. By default the most infectious, and those after
            them from which one may die of the disease.
        bedridden: Those of them that need a bed. By default, those from which one may die.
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
    """The life of the females. Their rates of death and incubation are the model's.

    Args:
        bites: Blood meals of one female a day, at most 1. By default, the factors that the
            model's two rates of infection share, or 1 if they share none.
        active: The hours between which they fly.
        mating: The chance that a virgin mates in an active step. Only mated females bite.
        moves: Flights to a nearby building, a day.
        range: The farthest, in metres, from the site of her birth.
        other_blood: The chance of a meal, from an animal, where there are no people.
        clutch: Eggs at 25 °C.
        females: The share of eggs that give females.
        layings: The portions in which a clutch is laid, each at a site drawn anew.
        capacity: Female larvae in one full site. By default, what the model implies.
        watered: The share of sites that people keep full, whatever the rain.
        depths: The least and most millimetres of rain that fill a site.
        evaporation: Millimetres a day for each degree above 0 °C.
        trap_spacing: Metres between virtual traps.
        trapping: The daily chance that a trap counts a gravid female in its building.
        slots: The most adults alive at once. By default, what the sites can yield.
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
