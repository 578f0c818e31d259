"""Places and the travel between them, as one value to hand to a `Setup`."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from epimodels.errors import InputError, unknown
from epimodels.geography import Coupling
from metapop.links import Links, read_links
from metapop.migration import Continuous
from metapop.places import Places, read_places

if TYPE_CHECKING:
    import networkx

_KINDS = {"continuous": Continuous}


@dataclass(frozen=True, eq=False)
class Region:
    """Where a model runs. With no links, the places are isolated.

    Args:
        passengers: People on one departure. A link carries `departures * passengers` people a
            week in each direction, so every place keeps its size.
        kind: How they travel: `"continuous"` spreads them evenly over the week.
    """

    places: Places
    links: Links | None = None
    _: KW_ONLY
    passengers: float = 20
    kind: str = "continuous"

    def __post_init__(self) -> None:
        if self.kind not in _KINDS:
            raise unknown("kind of travel", self.kind, _KINDS)
        if not 0 <= self.passengers < math.inf:
            raise InputError(f"passengers must be 0 or more, not {self.passengers}.")

    @classmethod
    def from_graph(cls, graph: "networkx.Graph", *, weight: str = "weight", **travel: Any) -> Self:
        """Nodes are places and their attributes columns; `weight` holds weekly departures.

        The other keywords are `Region`'s.
        """
        if graph.is_directed() or graph.is_multigraph():
            raise InputError(
                "a link runs both ways, once: convert the graph with networkx.Graph()."
            )
        nodes = [{**attributes, "id": node} for node, attributes in graph.nodes(data=True)]
        places = read_places(pd.DataFrame(nodes))
        edges = pd.DataFrame(graph.edges(data=weight), columns=["a", "b", "departures"])
        if edges["departures"].isna().any():
            raise InputError(f"some edge has no '{weight}'. Set it, or name another with weight=.")
        return cls(places, read_links(edges, places), **travel)

    @property
    def names(self) -> tuple[str, ...]:
        return self.places.names

    @property
    def columns(self) -> Mapping[str, np.ndarray]:
        return self.places.columns

    @property
    def parameters(self) -> Mapping[str, float]:
        return {"passengers": self.passengers} if self.links else {}

    @cached_property
    def coupling(self) -> Coupling | None:
        return _KINDS[self.kind].over(self.links, len(self.places)) if self.links else None

    def index(self, place: object) -> int:
        return self.places.index(place)
