"""The `[places]` and `[travel]` tables."""

import datetime
from typing import Any, Literal

from pydantic import Field, model_validator

import metapop
from epimodels import InputError
from epimodels.expansion.values import REST
from epimodels.support.errors import listed, within
from epimodels.tables.reading import read_table
from metapop import Links, Places, Region
from metapop.analysis.ranking import Goal
from metapop.places.borders import Borders
from surto.scenario.files import FileSection
from surto.scenario.section import FilePath, Values

# The keys that belong to each source of links.
_OPTIONS = {
    "file": ("columns", "directed", "skip_unknown"),
    "commuters": ("columns", "skip_unknown"),
    "lines": ("columns", "timetable"),
    "gtfs": ("within_km", "week", "route_type"),
    "gravity": ("scale", "per_place", "population_power", "distance_power"),
    "radiation": ("scale", "per_place"),
}


class PlacesSection(FileSection):
    """The towns, with a row for each in `file`.

    Attributes:
        borders: A GeoJSON file of the places' borders, for maps and GTFS feeds.
        border_key: The property of those borders that holds the places' ids or names, where it is
            not evident.
        initial: Tables `[places.initial.PLACE]`, whose values replace the common ones in that
            place.
        parameters: Tables `[places.parameters.PLACE]`, likewise.
    """

    columns: dict[str, str] = Field(default_factory=dict)
    agents: list[str | int] = Field(default_factory=list)
    threshold: float | None = Field(None, ge=0)
    borders: FilePath | None = None
    border_key: str | None = None
    initial: dict[str, Values] = Field(default_factory=dict)
    parameters: dict[str, Values] = Field(default_factory=dict)

    def build(self) -> Places:
        with within("places"):
            places = metapop.read_places(self.table(), self.columns)
        for key in "agents", "initial", "parameters":
            with within(f"places.{key}"):
                for place in getattr(self, key):
                    places.index(place)
        return places

    def region(self, travel: "TravelSection | None") -> Region:
        places = self.build()
        with within("places.borders"):
            borders = self._borders(places)
        with within("travel"):
            return travel.build(places, borders) if travel else Region(places, borders=borders)

    def _borders(self, places: Places) -> Borders | None:
        if self.borders:
            return metapop.read_borders(self.borders, places, border_key=self.border_key)
        if self.border_key is not None:
            raise InputError("`border_key` describes a file. Remove it, or give `borders`.")
        return None


def with_local_values(common: Values, by_place: dict[str, Values]) -> Values:
    """`common`, with the values that some places replace."""
    local: dict[str, dict[str, Any]] = {}
    for place, values in by_place.items():
        for name, value in values.items():
            local.setdefault(name, {REST: common[name]} if name in common else {})[place] = value
    return common | local


class TravelSection(FileSection):
    """Links come from one of `file`, `commuters`, `lines`, `gtfs` and `model`.

    Attributes:
        commuters: A file of daily commuters, by home and workplace. Links come from one of this,
            `lines`, `gtfs`, `model` and `file`, which holds weekly departures by pair of places.
        lines: A file of bus lines and their stops.
        gtfs: A GTFS feed, zipped or as a folder.
        model: `"gravity"` or `"radiation"`, to model the links from populations and distances.
        rank: `"delay"` or `"cases"`, to rank links and places by what cutting them gains.
    """

    commuters: FilePath | None = None
    lines: FilePath | None = None
    gtfs: FilePath | None = None
    model: Literal["gravity", "radiation"] | None = None
    columns: dict[str, str] | None = None
    directed: bool | None = None
    skip_unknown: bool | None = None
    timetable: FilePath | None = None
    within_km: float | None = Field(None, gt=0)
    week: datetime.date | str | None = None
    route_type: int | list[int] | None = None
    scale: float | None = None
    per_place: int | None = None
    population_power: float | None = None
    distance_power: float | None = None
    passengers: float | None = 20
    kind: str = "continuous"
    stay: float = 1 / 3
    random: bool = True
    corridors: dict[str, list[list[str | int]]] = Field(default_factory=dict)
    rank: Goal | None = None

    @model_validator(mode="before")
    @classmethod
    def _with_defaults_of_commuters(cls, table: Any) -> Any:
        if isinstance(table, dict) and table.get("commuters"):
            return {"kind": "commuting", "passengers": None} | table
        return table

    def build(self, places: Places, borders: Borders | None = None) -> Region:
        keys = {"passengers", "kind", "stay", "random", "corridors"}
        travel = self.model_dump(include=keys, exclude_none=True)
        return Region(places, self._links(places, borders), borders=borders, **travel)

    def _links(self, places: Places, borders: Borders | None) -> Links:
        keys = "file", "commuters", "lines", "gtfs", "model"
        sources = [key for key in keys if getattr(self, key)]
        if len(sources) != 1:
            raise InputError(
                "give one source of links: a `file` of pairs, `commuters`, bus `lines`, a `gtfs` "
                'feed, or model = "gravity" or "radiation".'
            )
        source = self.model or sources[0]
        options = self.model_dump(include=set().union(*_OPTIONS.values()), exclude_none=True)
        if strays := [key for key in options if key not in _OPTIONS[source]]:
            raise InputError(f"links from `{source}` take no {listed(strays)}. Remove that.")
        if self.file:
            return metapop.read_links(self.table(), places, **options)
        if self.commuters:
            table = read_table(self.commuters, **self.options)
            return metapop.read_commuters(table, places, **options)
        if self.lines:
            return metapop.read_lines(self.lines, places, **options)
        if self.gtfs:
            return metapop.read_gtfs(self.gtfs, places, borders=borders, **options)
        modelled = metapop.gravity_links if source == "gravity" else metapop.radiation_links
        return modelled(places, **options)
