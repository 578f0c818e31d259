"""The town: people and mosquitoes as agents, among real or generated buildings."""

import dataclasses
import numbers
import os
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from agents.kernel.step import AgentKernel
from agents.spaces.base import Habitat
from agents.town import assembly
from agents.town.kernel import TownKernel
from agents.town.map import building_uses, drawing, gis_files, plan
from agents.town.map.areas import buildings_by_area
from agents.town.map.gis_files import MapFile
from agents.town.map.plan import Plan
from agents.town.map.residents import Errand, settle_residents
from agents.town.map.streets import Streets
from agents.town.map.town_map import TownMap, street_grid
from agents.town.mosquitoes import climate
from agents.town.people.routine import STEPS_A_DAY, Routine
from agents.town.roles import roles_of
from agents.town.settings import Clinics, Mosquitoes, People
from epimodels.language import series
from epimodels.support.arguments import check_type, whole_number
from epimodels.support.errors import InputError, listed, unknown, within
from epimodels.support.limits import check_memory
from epimodels.system.setup import Setup
from epimodels.translation import formatted, tr

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PEOPLE_A_BUILDING = 10
_WEATHER = {"temperature": (-60, 60, "°C"), "rain": (0, 2000, "mm")}


@dataclass(frozen=True, eq=False)
class Town(Habitat):
    """A space in which each person and each female mosquito is an agent, on a town's map.

    It runs any model in which one population of hosts and one of vectors infect each other, in six
    steps a day. Maps from files need the extra `geo`. The result gains the daily `trap_catches`,
    `blood_meals`, `eggs_laid`, `aquatic_deaths`, `clinic_visits` and `turned_away`, and the levels
    `aquatic` and `in_beds`.

    Args:
        buildings: A GeoJSON, Shapefile or GeoPackage file of polygons or points, in any stated CRS;
            or how many buildings to generate on a street grid. None generates one for every ten
            people.
        streets: A file of lines, which needs a file of buildings too. Lines are joined wherever
            they cross, and only the largest connected set is used. None lays a grid.
        sites: The breeding sites, as a file of points, each taken to its nearest building; or how
            many to draw. None takes the features of use `site` and the counts in the attribute
            `sites`, or else draws one for every four buildings.
        crs: The files' coordinate reference system, if they state none or a wrong one. None takes
            their own.
        layers: For a file with several layers, the one to read for each of `buildings`, `streets`
            and `sites`.
        use: The attribute that says what a building is for. Its values are `home`, `work`,
            `school`, `leisure`, `clinic` and `site`, or usual OpenStreetMap or Portuguese words for
            them. None looks for `use`, `uso`, `building`, `amenity`, `type`, `tipo`, `kind`,
            `function` and `fclass`, and for the keys `shop`, `office`, `leisure` and `healthcare`.
        areas: Parts of the map by name, for an intervention's `area`. Each is a circle
            `[x, y, metres]`, a box `[west, south, east, north]`, a list of corners or a file, in
            the buildings' coordinates. Or give the name of the attribute that holds each building's
            area.
        temperature: The daily mean in °C, as a number or a pandas Series over dates or days. None
            takes the model's parameter `temperature`; or else 25, at which the model's rates hold
            unchanged.
        rain: Millimetres a day, as a number or such a Series. None keeps the sites always full.
        people: The residents' daily round, as `People`.
        clinics: The clinics' limits and the effects of care, as `Clinics`.
        mosquitoes: The mosquitoes' life and their breeding sites, as `Mosquitoes`.
        seed: A whole number that fixes what is generated or assigned, such as the map and the
            residents. All replicates share them.
    """

    buildings: MapFile | int | None = None
    streets: MapFile | None = None
    _: KW_ONLY
    sites: MapFile | int | None = None
    crs: str | None = None
    layers: Mapping[str, str] = field(default_factory=dict)
    use: str | None = None
    areas: Mapping[str, Any] | str = field(default_factory=dict)
    temperature: float | pd.Series | None = field(default=None, repr=False)
    rain: float | pd.Series | None = field(default=None, repr=False)
    people: People = field(default_factory=People)
    clinics: Clinics = field(default_factory=Clinics)
    mosquitoes: Mosquitoes = field(default_factory=Mosquitoes)
    seed: int = 0

    name: ClassVar[str] = "town"

    def __post_init__(self) -> None:
        for name in "buildings", "sites":
            if not _is_file(given := getattr(self, name)) and given is not None:
                object.__setattr__(self, name, whole_number(name, given, maximum=10**7))
        if self.streets is not None and not (_is_file(self.streets) and _is_file(self.buildings)):
            raise InputError("streets must be a file, and need a file of buildings too.")
        for name, kind in ("people", People), ("clinics", Clinics), ("mosquitoes", Mosquitoes):
            check_type(name, getattr(self, name), kind, f"given as {kind.__name__}(...)")
        check_type("areas", self.areas, Mapping | str, 'named, as in {"centre": [x, y, 300]}')
        for name in sorted(self.layers.keys() - {"buildings", "streets", "sites"}):
            raise unknown("key in layers:", name, ["buildings", "streets", "sites"])
        object.__setattr__(self, "seed", whole_number("seed", self.seed, minimum=0))

    def fewest_steps_per_day(self) -> int:
        return STEPS_A_DAY

    @cached_property
    def _latest(self) -> dict[int, Plan]:
        """The last plan made, by its number of people."""
        return {}

    def plan(self, people: int) -> Plan:
        """Show the town before any run, with its buildings, residents and breeding sites.

        Args:
            people: The number of residents.

        Returns:
            A `Plan`, with the tables `buildings()` and `people()`, and `notes` on what was repaired
            or assigned.
        """
        if (people := whole_number("people", people)) not in self._latest:
            check_memory(people, 400, "people in a town", "Use fewer, or another space.")
            settled = self._settled(people)
            self._latest.clear()
            self._latest[people] = settled
        return self._latest[people]

    @cached_property
    def _read_map(self) -> TownMap:
        assert isinstance(self.buildings, str | os.PathLike)
        return gis_files.read_map(self.buildings, self.streets, self.crs, self.layers)

    def _settled(self, people: int) -> Plan:
        of_map, of_uses, of_sites, of_people = np.random.default_rng(self.seed).spawn(4)
        if isinstance(self.buildings, int | None):
            town = street_grid(self.buildings or max(1, people // _PEOPLE_A_BUILDING), of_map)
        else:
            town = self._read_map
        stated = building_uses.stated_uses(town, self.use)
        settled, drawn = building_uses.settle_uses(town, stated, of_uses)
        assigned = [
            f"{tr(building_uses.PLURALS[use])} ({formatted(len(settled[use]), ',')})"
            for use in drawn
        ]
        if not len(sites := self._stated_sites(town, stated)):
            count = self.sites if isinstance(self.sites, int) else None
            sites = plan.drawn_sites(town, count, of_sites)
            assigned.append(tr("breeding sites ({count:,})", count=len(sites)))
        streets, notes = Streets(town), list(town.notes)
        if assigned:
            notes.append(
                tr(
                    "Assigned at random with seed {seed}: {names}.",
                    seed=self.seed,
                    names=listed(assigned),
                )
            )
        if "home" not in drawn and (blank := (stated[settled["home"]] == "").sum()):
            notes.append(tr("Buildings of no stated use, taken as homes: {count:,}.", count=blank))
        if streets.cut_off:
            notes.append(
                tr(
                    "About {share:.1%} of the streets do not join the rest, and go unused.",
                    share=streets.cut_off,
                )
            )
        return Plan(
            town,
            settled,
            settle_residents(town, streets, settled, people, self.people, of_people),
            sites,
            plan.trap_buildings(town, self.mosquitoes.trap_spacing),
            buildings_by_area(town, self.areas, self.crs),
            tuple(notes),
        )

    def _stated_sites(self, town: TownMap, stated: np.ndarray) -> np.ndarray:
        if self.sites is None:
            return plan.stated_sites(town, stated)
        if isinstance(self.sites, int):
            return np.array([], int)
        return town.tree.query(gis_files.read_points(self.sites, town, self.crs, self.layers))[1]

    def weather(self, setup: Setup) -> tuple[np.ndarray | None, np.ndarray]:
        """Each day's temperature, or None if the model's parameter gives it; and its rain."""
        rain = self._daily("rain", 0, setup)
        if "temperature" in setup.resolved_parameters:
            return None, rain
        return self._daily("temperature", climate.REFERENCE, setup), rain

    def _daily(self, name: str, default: float, setup: Setup) -> np.ndarray:
        given, (low, high, unit) = getattr(self, name), _WEATHER[name]
        with within(f"the town's {name}"):
            if isinstance(given, pd.Series) and series.is_over_time(given, False):
                values = series.daily_table(given, setup.first_date, setup.days)[:, 0]
            elif isinstance(given, numbers.Real | None):
                values = np.full(setup.days + 1, default if given is None else given, float)
            else:
                raise InputError("give a number, or a pandas series over dates or days.")
            for day in np.flatnonzero(~((low <= values) & (values <= high))):
                raise InputError(
                    f"it is {values[day]:g} on day {day}. Give {low} to {high:,} {unit}."
                )
        return values

    def build(self, setup: Setup, agents: int, steps_per_day: int) -> Routine:
        if setup.vector_strata:
            raise InputError(
                "a town's mosquitoes are all of one kind. Remove `vector_strata`, or use another "
                "space."
            )
        roles_of(setup.timed_system.model)
        return assembly.routine(self.plan(agents), self.people, setup)

    def inhabited(self, setup: Setup, hosts: AgentKernel) -> TownKernel:
        if self.temperature is not None and "temperature" in setup.resolved_parameters:
            if "temperature" in setup.parameters:
                raise InputError("the town and the parameters both give a temperature. Keep one.")
            daily = pd.Series(self._daily("temperature", 0, setup)).rename_axis("day")
            setup = setup.with_values({"temperature": daily})
            hosts = dataclasses.replace(hosts, system=setup.timed_system)
        own = self.mosquitoes, self.clinics, self.weather(setup), self.rain is not None, self.seed
        return assembly.kernel(self.plan(hosts.size), setup, hosts, *own)

    def details(self, agents: np.ndarray, fields: Mapping[str, np.ndarray]) -> Mapping[str, Any]:
        (settled,) = self._latest.values()
        errands = pd.Index([errand.name.lower() for errand in Errand])
        return {
            **settled.people().iloc[agents].to_dict("series"),
            "errand": pd.Categorical.from_codes(fields["errand"], errands),
            "in_care": fields["care"] > 0,
        }

    def backdrop(self, ax: "Axes", agents: np.ndarray) -> None:
        (settled,) = self._latest.values()
        drawing.ground(ax, settled.map)


def _is_file(given: object) -> bool:
    return isinstance(given, str | os.PathLike)
