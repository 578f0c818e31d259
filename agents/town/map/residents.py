"""Who lives where, and where each of them goes."""

import enum
from typing import NamedTuple

import numpy as np

from agents.spaces.groups.sizes import in_groups, ranks_in
from agents.town.map.streets import Streets
from agents.town.map.town_map import TownMap
from agents.town.settings import People

_HOUSEHOLDS = (0.2, 0.28, 0.25, 0.27)  # the shares of 1 to 4 people
_SCHOOL_AGES, _WORKING_AGES = (4, 18), (18, 65)


class Errand(enum.IntEnum):
    HOME = 0
    WEEKDAY = 1
    VISIT = 2
    LEISURE = 3
    CLINIC = 4


class Residents(NamedTuple):
    """Arrays by person."""

    household: np.ndarray
    relatives: np.ndarray  # a household
    age: np.ndarray
    is_female: np.ndarray
    clinic: np.ndarray  # a position among the clinics
    buildings: np.ndarray  # [errand, person]
    minutes: np.ndarray  # [errand, person]: the walk from home


def settle_residents(
    town: TownMap,
    streets: Streets,
    uses: dict[str, np.ndarray],
    count: int,
    people: People,
    rng: np.random.Generator,
) -> Residents:
    household = in_groups(count, _HOUSEHOLDS, rng).astype(int)
    households = household[-1] + 1
    age = _ages(household, rng)

    def drawn(use: str, size: int) -> np.ndarray:
        """Larger buildings take more, but a warehouse is not a tower of flats."""
        floors = town.floors[uses[use]]
        weights = np.minimum(floors, 4 * np.median(floors))
        return rng.choice(uses[use], size, p=weights / weights.sum())

    homes = drawn("home", households)
    # Neighbours in this order are each other's relatives; homes were drawn independently.
    relatives = np.minimum(household ^ 1, households - 1)
    home = homes[household]
    school = uses["school"][streets.nearest(uses["school"])[home]]
    clinic = streets.nearest(uses["clinic"])[home]
    works = _aged(age, _WORKING_AGES) & (rng.random(count) < people.employed)
    weekday = np.select([_aged(age, _SCHOOL_AGES), works], [school, drawn("work", count)], home)
    buildings = np.stack(
        [home, weekday, homes[relatives], drawn("leisure", count), uses["clinic"][clinic]]
    )
    minutes = streets.metres(home, buildings) / people.walking
    is_female = rng.random(count) < 0.5
    everyone = Residents(household, relatives, age, is_female, clinic, buildings, minutes)
    # The engine lays agents out stratum by stratum.
    order = rng.permutation(count)
    if people.strata:
        order = order[np.argsort((age if people.strata == "age" else ~is_female)[order])]
    return Residents(*(values[..., order] for values in everyone))


def _ages(household: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """An adult heads each household. The second is most often a partner, and the rest children."""
    count, rank = len(household), ranks_in(household)
    head = rng.triangular(18, 35, 90, count)[household]
    partner = np.maximum(head + rng.normal(0, 4, count), 18)
    child = head - rng.uniform(18, 40, count)
    child = np.where(child < 0, rng.random(count) * (head - 18), child)
    is_partner = (rank == 1) & (rng.random(count) < 0.8)
    return np.select([rank == 0, is_partner], [head, partner], child).astype(int)


def _aged(age: np.ndarray, span: tuple[int, int]) -> np.ndarray:
    return (span[0] <= age) & (age < span[1])
