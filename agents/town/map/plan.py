"""A map, settled: what each building is for, who lives where, and where the sites and traps are."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from agents.town.map import building_uses as building_uses
from agents.town.map.residents import Errand, Residents
from agents.town.map.town_map import TownMap
from epimodels.support.errors import InputError

_BUILDINGS_A_SITE = 4


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """A town before any run, with what each building is for and who lives where.

    Get one from `Town.plan`. Buildings are known by their position in the map, counted from 0.

    Attributes:
        map: The buildings and streets, in metres.
        uses: The buildings of each use, under `home`, `work`, `school`, `leisure` and `clinic`.
        residents: The people as arrays, which `people()` gives as a table.
        sites: The building of each breeding site.
        traps: The building of each trap.
        areas: For each area, whether each building lies in it.
        notes: Sentences on what was repaired, generated, or assigned by the seed.
    """

    map: TownMap
    uses: dict[str, np.ndarray]
    residents: Residents
    sites: np.ndarray
    traps: np.ndarray
    areas: dict[str, np.ndarray]
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        sizes = len(self.residents.age), len(self.map), len(self.sites)
        return "Plan({:,} people, {:,} buildings, {:,} breeding sites)".format(*sizes)

    def buildings(self) -> pd.DataFrame:
        """List the town's buildings.

        Returns:
            A DataFrame indexed by `building`. It has the centre's `x` and `y` in metres, the `use`,
            and the numbers of `residents`, breeding `sites` and `traps`.
        """
        count = len(self.map)
        use = np.full(count, "site", object)
        for name, own in self.uses.items():
            use[own] = name
        columns = {
            "x": self.map.centres[:, 0].round(1),
            "y": self.map.centres[:, 1].round(1),
            "use": use,
            "residents": np.bincount(self.residents.buildings[Errand.HOME], minlength=count),
            "sites": np.bincount(self.sites, minlength=count),
            "traps": np.bincount(self.traps, minlength=count),
        }
        return pd.DataFrame(columns).rename_axis("building")

    def people(self) -> pd.DataFrame:
        """List the town's residents, with the buildings of their daily round.

        Returns:
            A DataFrame indexed by `agent`, with the `age` in years, `sex` and `household`. The
            columns `home`, `weekday` (the school or workplace), `relatives`, `leisure` and `clinic`
            hold buildings. `weekday_minutes` and `clinic_minutes` are the times on foot from home.
        """
        people = self.residents
        names = ("home", "weekday", "relatives", "leisure", "clinic")
        columns = {
            "age": people.age,
            "sex": np.where(people.is_female, "female", "male"),
            "household": people.household,
            **dict(zip(names, people.buildings, strict=True)),
            "weekday_minutes": people.minutes[Errand.WEEKDAY].round(1),
            "clinic_minutes": people.minutes[Errand.CLINIC].round(1),
        }
        return pd.DataFrame(columns).rename_axis("agent")

    def clinic_limit(self, name: str, default: float | None) -> np.ndarray | None:
        """Each clinic's beds, visits or vaccines: its attribute, or else the default."""
        limits = counts_in(self.map, name, self.uses["clinic"])
        if default is None and np.isnan(limits).all():
            return None
        limits = np.where(np.isnan(limits), np.inf if default is None else default, limits)
        return np.minimum(limits, 2**31 - 1).astype(np.int32)


def counts_in(town: TownMap, name: str, buildings: np.ndarray) -> np.ndarray:
    """An attribute that holds whole numbers; NaN where it is empty or absent."""
    if (column := building_uses.column(town, name)) is None:
        return np.full(len(buildings), np.nan)
    given = column.iloc[buildings].replace("", None)
    counts = pd.to_numeric(given, errors="coerce").astype(float)
    for row in given.index[given.notna() & ~((counts >= 0) & (counts % 1 == 0))]:
        raise InputError(
            f"building {row + 1} has {name} = '{given[row]}'. Give a whole number, 0 or more."
        )
    return counts.to_numpy()


def stated_sites(town: TownMap, uses: np.ndarray) -> np.ndarray:
    """The features that are sites, and each building as often as its attribute `sites` says."""
    every = np.arange(len(town))
    counts = np.fmax(counts_in(town, "sites", every), uses == "site")
    return np.repeat(every, counts.astype(int))


def drawn_sites(town: TownMap, count: int | None, rng: np.random.Generator) -> np.ndarray:
    count = max(1, len(town) // _BUILDINGS_A_SITE) if count is None else count
    return np.sort(rng.choice(len(town), count, replace=count > len(town)))


def trap_buildings(town: TownMap, spacing: float) -> np.ndarray:
    """In each square of a grid, the building nearest its middle."""
    cell, offset = np.divmod((town.centres - town.centres.min(0)) / spacing, 1)
    order = np.argsort(np.linalg.norm(offset - 0.5, axis=1), kind="stable")
    return np.sort(order[np.unique(cell[order], axis=0, return_index=True)[1]])
