"""People made up from age shares and the sizes of households, classes and workplaces."""

import functools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from agents.spaces.groups.people import NO_GROUP, People, age_bands
from agents.spaces.groups.sizes import Sizes, in_groups, ranks_in, size_shares
from epimodels.support.arguments import check_type, checked_seed, real_number
from epimodels.support.errors import InputError, listed, warn, within
from epimodels.system.grouping import Census
from epimodels.tables.parsing.ages import Ages, age_groups
from epimodels.translation import tr

GROUP_COLUMNS = ("household", "class", "workplace")
_AGES = {"0-14": 20, "15-29": 22, "30-44": 23, "45-59": 19, "60-74": 12, "75+": 4}
_YEARS, _OPEN_BAND = 150, 15
_OF_AGE = re.compile(r"\d\s*[-+]|\b(child|kid|young|adult|old|elder|senior|crian|jove|idos)", re.I)
_ADULT, _PARENT = 18, 37  # the age from which one heads a home; and a parent's usual age


@dataclass(frozen=True, kw_only=True)
class SyntheticPopulation:
    """A recipe for made-up people, for `Groups` when there is no table of real ones.

    It makes as many people as the initial values hold, with ids from 0 and the columns `age`,
    `household`, `class` and `workplace`. `Groups.table` lists them. The defaults are illustrative.

    The sizes of households, classes and workplaces each take one size, a list of the shares of
    groups with 1, 2, 3... members, or shares by size, as in `{2: 0.4, 5: 0.6}`. The last group in a
    place takes those who are left.

    Args:
        ages: Shares by age group, as in `{"0-17": 0.25, "18-64": 0.6, "65+": 0.15}`. Ages are even
            within a group. An open group ends at 79, or spans 15 years if that ends later. None
            gives 20, 22, 23, 19, 12 and 4% to bands of 15 years from 0 up.
        households: The sizes of households. Shares are of the households, not of the people.
        classes: The sizes of school classes, in pupils.
        workplaces: The sizes of workplaces, in workers.
        school_ages: The first and the last age at school, in years. Everyone of school age is in a
            class of their own age, or the next.
        working_ages: The first and the last age at work, in years.
        employed: The share, from 0 to 1, of those of working age and not at school who have a
            workplace.
        seed: A whole number that fixes the people. All replicates share them.
    """

    ages: Mapping[str, float] | None = None
    households: Sizes = (0.19, 0.28, 0.24, 0.17, 0.08, 0.04)
    classes: Sizes = 25
    workplaces: Sizes = 10
    school_ages: Sequence[int] = (5, 17)
    working_ages: Sequence[int] = (18, 64)
    employed: float = 0.7
    seed: int = 0

    def __post_init__(self) -> None:
        for name in "households", "classes", "workplaces":
            with within(name):
                size_shares(getattr(self, name))
        for name in "school_ages", "working_ages":
            span = getattr(self, name)
            if np.shape(span) != (2,) or real_number(name, span[0]) > real_number(name, span[1]):
                raise InputError(f"{name} must be the first age and the last, not {span!r}.")
        real_number("employed", self.employed, most=1)
        checked_seed(self.seed)
        with within("ages"):
            _by_year(_AGES if self.ages is None else self.ages)

    def people(self, census: Census, wanted: np.ndarray) -> People:
        """Each place draws its own, so they are the same whichever others are `wanted`."""
        hosts = census.hosts * wanted[:, None]
        ends, total = hosts.sum(1).cumsum(), int(hosts.sum())
        age, cell = np.zeros(total, np.uint8), np.zeros(total, np.int32)
        groups = {column: np.zeros(total, np.int32) for column in GROUP_COLUMNS}
        made, bands = dict.fromkeys(groups, 0), age_bands(census)
        names = census.strata.hosts.names if census.strata.hosts and not bands else ()
        if aged := [name for name in names if _OF_AGE.search(name)]:
            warn(
                tr(
                    "The strata {names} are dealt to made-up people regardless of their ages. To "
                    'follow those, name age groups from 0 up, as in ["0-17", "18+"].',
                    names=listed(aged, 4),
                )
            )
        for place in np.flatnonzero(hosts.any(1)):
            rows = slice(ends[place] - hosts[place].sum(), ends[place])
            rng = np.random.default_rng([self.seed, int(place)])
            age[rows], stratum, own = self._of_one_place(hosts[place], bands, rng)
            cell[rows] = place * hosts.shape[1] + stratum
            for column, numbers in zip(GROUP_COLUMNS, own, strict=True):
                groups[column][rows] = np.where(numbers < 0, NO_GROUP, numbers + made[column])
                made[column] += int(numbers.max()) + 1
        return People(pd.RangeIndex(total), cell, groups, functools.partial(_only_column, age))

    def _of_one_place(
        self, by_stratum: np.ndarray, bands: list[Ages] | None, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        count, shares = int(by_stratum.sum()), _by_year(_AGES if self.ages is None else self.ages)
        stratum = np.repeat(np.arange(len(by_stratum), dtype=np.int16), by_stratum)
        if bands is None:
            age = _ages(shares, (0, _YEARS), count, rng)
        else:
            each = zip(bands, by_stratum, strict=False)  # any vectors' strata follow
            age = np.concatenate([_ages(shares, band, size, rng) for band, size in each])
        household = _households(age, self.households, rng)
        order = np.lexsort((household, stratum))
        age, household = age[order], household[order]
        is_pupil = (self.school_ages[0] <= age) & (age <= self.school_ages[1])
        pupils = rng.permutation(np.flatnonzero(is_pupil))
        works = (self.working_ages[0] <= age) & (age <= self.working_ages[1]) & ~is_pupil
        workers = rng.permutation(np.flatnonzero(works & (rng.random(count) < self.employed)))
        school, work = np.full((2, count), NO_GROUP, np.int32)
        by_age = pupils[np.argsort(age[pupils], kind="stable")]
        school[by_age] = in_groups(len(pupils), self.classes, rng)
        work[workers] = in_groups(len(workers), self.workplaces, rng)
        return age, stratum, [household, school, work]


def _only_column(age: np.ndarray, column: str, missing: bool = False) -> np.ndarray:
    return age


def _by_year(ages: Mapping[str, float]) -> np.ndarray:
    """The share of each year of age. They are even within a group."""
    check_type("it", ages, Mapping | pd.Series, 'as in {"0-17": 0.25, "18+": 0.75}')
    given, shares = {str(name): share for name, share in ages.items()}, np.zeros(_YEARS)
    bands, end = age_groups(given), 0.0
    for name in (name for name in given if name not in bands):
        raise InputError(f"'{name}' is no age group, such as 0-4 or 75+.")
    for name, (low, high) in bands.items():
        if low < end or high <= low:
            raise InputError(f"'{name}' overlaps another group, or is empty. Check its ages.")
        years, end = slice(int(low), int(_closed(low, high))), high
        shares[years] = real_number("a share", given[name]) / len(shares[years])
    if not shares.sum():
        raise InputError("no age group has a share above 0. Give one.")
    return shares


def _closed(low: float, high: float) -> float:
    """The end of an open group such as 65+."""
    return high if high < math.inf else max(low + _OPEN_BAND, 80)


def _ages(shares: np.ndarray, band: Ages, count: int, rng: np.random.Generator) -> np.ndarray:
    """So many ages within a band, in random order, and as near their shares as can be."""
    years = np.arange(_YEARS, dtype=np.uint8)
    own = shares * ((band[0] <= years) & (years < band[1]))
    own = own if own.any() else 1.0 * ((band[0] <= years) & (years < _closed(*band)))
    ends = np.floor(own.cumsum() / own.sum() * count + rng.random()).astype(int).clip(max=count)
    return rng.permutation(np.repeat(years, np.diff(ends, prepend=0)))


def _households(age: np.ndarray, sizes: Sizes, rng: np.random.Generator) -> np.ndarray:
    """Each one's household. An adult heads it, and its adults are of like age.

    Children fill the places from the third on, and live with those nearest a parent's age.
    """
    count = len(age)
    household = in_groups(count, sizes, rng)
    rank = ranks_in(household)
    children, adults = np.flatnonzero(age < _ADULT), np.flatnonzero(age >= _ADULT)
    lateness = np.minimum(rank, 2) + 1.5 * (rank > 0) * rng.random(count)
    is_child = np.zeros(count, bool)
    is_child[np.argsort(-lateness)[: len(children)]] = True
    is_family = np.bincount(household, is_child)[household] > 0
    person = np.zeros(count, np.int32)
    person[is_child] = rng.permutation(children)
    unlike = np.abs(age[adults] - float(_PARENT)) + rng.normal(0, 6, len(adults))
    parents, others = np.split(adults[np.argsort(unlike)], [(is_family & ~is_child).sum()])
    for places, own in (is_family & ~is_child, parents), (~is_family, others):
        person[places] = own[np.argsort(age[own] + rng.normal(0, 3, len(own)))]
    found = np.zeros(count, np.int32)
    # Numbered at random, or the first households would be the youngest.
    found[person] = rng.permutation(household[-1] + 1)[household]
    return found
