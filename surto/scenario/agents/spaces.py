"""The `[space]` table: one class for each `kind`."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, SerializeAsAny, ValidationInfo, model_validator

from agents import Groups, Lots, Mixed, Network, SyntheticPopulation, graphs
from agents.graphs.files import GraphSource
from agents.graphs.generators import GENERATORS
from agents.spaces.base import Space
from agents.spaces.lots.plan import is_geojson
from agents.spaces.plane import Plane
from epimodels.support.errors import InputError, check_known, within
from epimodels.tables import read_table
from surto.scenario.agents.town import TownKeys
from surto.scenario.files import FileSection
from surto.scenario.section import FilePath, Section, Values, by_kind, called


class SpaceSection(Section):
    kind: str = "mixed"

    def build(self) -> Space:
        return Mixed()


class LotsSection(SpaceSection, FileSection):
    """Equal lots, or a `file` of rectangles or parcels.

    Attributes:
        lots: How many equal lots there are. Or give a `file` of rectangles or of GeoJSON parcels.
    """

    lots: int | None = None
    rows: int | None = None
    columns: int | None = None
    cell: float | None = None
    moves: float = 1
    seeds: Values = Field(default_factory=dict)
    per_contact: bool = False

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.file is None and (self.rows is None or self.columns is None):
            raise InputError("lots need `rows` and `columns`, or a `file`. Give one or the other.")
        if self.file is not None and self.lots is not None:
            raise InputError("the `file` says how many lots there are. Remove `lots`.")
        return self

    def build(self) -> Space:
        keys = self.model_dump(exclude={"kind", "lots", *FileSection.model_fields})
        if self.file is None:
            return Lots(1 if self.lots is None else self.lots, **keys)
        return Lots(self.file if is_geojson(self.file) else self.table(), **keys)


class PlaneSection(SpaceSection):
    width: float
    height: float
    radius: float
    reach: Any = 1.0
    moves: float = 1
    turn: float = 180
    per_contact: bool = False

    def build(self) -> Space:
        return Plane(**self.model_dump(exclude={"kind"}))


class GraphSection(FileSection):
    """A network, from a `file` or generated.

    Attributes:
        columns: The headers of the file's columns, or their positions from 1, as in `{ source =
            "a", target = "b" }`.
        nodes_file: A table with each node's label, and then columns of its own.
        generate: In place of a `file`, a generator of `agents.graphs` with its arguments, as in `{
            kind = "erdos_renyi", nodes = 10000, degree = 8 }`.
    """

    columns: dict[str, str | int] | None = None
    weight: str | int | None = None
    nodes_file: FilePath | None = None
    generate: Values | None = None

    def graph(self) -> graphs.Graph:
        if (self.file is None) == (self.generate is None):
            raise InputError("a network needs either `file` or `generate`. Give one of them.")
        if self.file is None and (self.weight or self.columns):
            raise InputError("`weight` and `columns` describe a file. Remove them, or give `file`.")
        with within("generate"):
            source: GraphSource = self.file or _generated(**self.generate or {})
        return graphs.read(
            source, weight=self.weight, columns=self.columns, nodes=self.nodes_file, **self.options
        )


class NetworkSection(SpaceSection, GraphSection):
    per_contact: bool = False
    susceptibility: str | None = None
    infectivity: str | None = None
    factors: dict[str, str] = Field(default_factory=dict)
    seeds: Values = Field(default_factory=dict)
    strata: str | None = None

    def build(self) -> Space:
        return Network(
            self.graph(), **self.model_dump(exclude={*GraphSection.model_fields, "kind"})
        )


def _column_or_graph(layer: Any, info: ValidationInfo) -> Any:
    return (
        layer
        if isinstance(layer, str)
        else GraphSection.model_validate(layer, context=info.context)
    )


class GroupsSection(SpaceSection, FileSection):
    """People in groups, with a row for each in `file`.

    Attributes:
        layers: For each layer, the column that holds its groups, or `"*"` for everyone, as in `{
            home = "household", community = "*" }`. A network is a table with a network's `file` or
            `generate`.
        generate: With no `file`, people are made up. This table takes the arguments of
            `agents.SyntheticPopulation`.
    """

    layers: dict[str, Annotated[Any, BeforeValidator(_column_or_graph)]]
    generate: Values | None = None
    per_contact: bool | list[str] = False
    home: str | None = None
    place: str | None = None
    strata: str | list[str] | None = None
    seeds: Values = Field(default_factory=dict)

    def build(self) -> Space:
        if self.file is not None and self.generate is not None:
            raise InputError("people come from a `file` or from `generate`. Remove one of them.")
        with within("generate"):
            made_up = called(SyntheticPopulation, self.generate or {})
        layers = {}
        for name, layer in self.layers.items():
            with within(f"layer '{name}'"):
                layers[name] = layer if isinstance(layer, str) else layer.graph()
        people = made_up if self.file is None else read_table(self.file, **self.options)
        keys = self.model_dump(include={"per_contact", "home", "place", "strata", "seeds"})
        return Groups(layers, people, **keys)


def _generated(kind: Any = None, **settings: Any) -> graphs.Graph:
    check_known("kind", kind, GENERATORS)
    return called(GENERATORS[kind], settings)


class TownSection(TownKeys, SpaceSection):
    pass


_KINDS: dict[str, type[SpaceSection]] = {
    "mixed": SpaceSection,
    "lots": LotsSection,
    "plane": PlaneSection,
    "network": NetworkSection,
    "groups": GroupsSection,
    "town": TownSection,
}


AnySpace = Annotated[SerializeAsAny[SpaceSection], by_kind(_KINDS, "mixed")]
