"""The `[places]` and `[travel]` tables."""

from typing import Any, Literal

from pydantic import Field

from epimodels import InputError
from epimodels.errors import within
from epimodels.values import REST
from metapop import Places, Region, gravity_links, read_links, read_places
from surto.scenario.files import FileSection
from surto.scenario.section import Values


class PlacesSection(FileSection):
    columns: dict[str, str] = Field(default_factory=dict)
    agents: list[str | int] = Field(default_factory=list)
    initial: dict[str, Values] = Field(default_factory=dict)
    parameters: dict[str, Values] = Field(default_factory=dict)

    def build(self) -> Places:
        with within("places"):
            places = read_places(self.table(), self.columns)
        for key in "agents", "initial", "parameters":
            with within(f"places.{key}"):
                for place in getattr(self, key):
                    places.index(place)
        return places


def with_local_values(common: Values, by_place: dict[str, Values]) -> Values:
    """`common`, with the values that some places replace."""
    local: dict[str, dict[str, Any]] = {}
    for place, values in by_place.items():
        for name, value in values.items():
            local.setdefault(name, {REST: common[name]} if name in common else {})[place] = value
    return common | local


class TravelSection(FileSection):
    columns: dict[str, str] = Field(default_factory=dict)
    model: Literal["gravity"] | None = None
    passengers: float = 20
    kind: str = "continuous"

    def build(self, places: Places) -> Region:
        if (self.file is None) == (self.model is None):
            raise InputError('give either a `file` of links or model = "gravity".')
        links = (
            read_links(self.table(), places, self.columns) if self.file else gravity_links(places)
        )
        return Region(places, links, passengers=self.passengers, kind=self.kind)
