"""Places and the travel between them, as one value to hand to a `Setup`."""

import math
from collections.abc import Collection, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from epimodels.expansion.values import reached
from epimodels.language.model import check_name
from epimodels.support.arguments import as_float, check_flags, check_type
from epimodels.support.errors import InputError, check_known, listed, warn, within
from epimodels.system.system import System
from epimodels.translation import tr
from metapop.couplings.base import Travel, first_day
from metapop.couplings.commuting import Commuting, check_commuters
from metapop.couplings.migration import Continuous, Weekly
from metapop.links.links import Links, by_row
from metapop.links.origin_destination import read_links
from metapop.places.borders import Borders
from metapop.places.places import Places, read_places

if TYPE_CHECKING:
    import networkx

_KINDS: dict[str, type[Travel]] = {
    "continuous": Continuous,
    "weekly": Weekly,
    "commuting": Commuting,
}


class _Default:
    """Marks a default that was not asked for, and so does not hold for commuters."""


class _DefaultKind(_Default, str): ...


class _DefaultPassengers(_Default, int): ...


_CONTINUOUS, _A_BUSLOAD = _DefaultKind("continuous"), _DefaultPassengers(20)


@dataclass(frozen=True, eq=False)
class Region:
    """Places and the travel between them, for a setup's `region`.

    Any model then runs in every place. `passengers`, `stay` and the corridors become parameters,
    which can be fitted, given by place, or changed by an intervention; a link takes the lesser
    value of its two ends. Travel that a place could not bear is scaled down, with a warning.

    With the links of `read_commuters`, the kind is `"commuting"` and `passengers` is refused. The
    parameter `commuting`, 1 by default, then multiplies the commuters.

    Args:
        places: The places, from `read_places`.
        links: The links between them, from `read_links`, `read_commuters`, `read_lines`,
            `read_gtfs`, `gravity_links` or `radiation_links`. With None, the places are isolated.
        passengers: The people on one departure. A link carries `departures * passengers` people a
            week in each direction, so every place keeps its size.
        kind: How they travel. `"continuous"` spreads them evenly in time, and `"weekly"` moves them
            all at the end of every seventh day. With `"commuting"` nobody moves home; each spends
            `stay` days at the far end, and infects or is infected there.
        stay: The days that a commuter's visit lasts, unless its row of the table gives them.
        random: Whether `"weekly"` travel draws whole travellers between ODEs too, so that
            replicates differ. With False it moves their mean, as fits and gradients always do.
        corridors: Named lists of links, each link a pair of places, as in
            `{"coast": [("Ilhéus", "Una")]}`. Each name is a parameter, 1 by default, that
            multiplies the travel on those links.
        borders: The places' outlines, from `read_borders`. With None, maps show places as points.

    Example:
        >>> import pandas as pd
        >>> from epimodels import catalogue, solve
        >>> from metapop import Region, read_links, read_places
        >>> towns = pd.DataFrame({"name": ["Ilhéus", "Una"], "population": [9000, 990]})
        >>> buses = pd.DataFrame({"a": ["Ilhéus"], "b": ["Una"], "departures": [7]})
        >>> places = read_places(towns)
        >>> region = Region(places, read_links(buses, places), passengers=10)
        >>> initial = {"S": "population", "I": {"Una": 10}}
        >>> solve(catalogue.sir, {}, initial, days=60, region=region).I.dims
        ('replicate', 'day', 'place')
    """

    places: Places
    links: Links | None = None
    _: KW_ONLY
    passengers: float = _A_BUSLOAD
    kind: str = _CONTINUOUS
    stay: float = 1 / 3
    random: bool = True
    corridors: Mapping[str, Collection[Collection[object]]] = field(default_factory=dict)
    borders: Borders | None = None

    def __post_init__(self) -> None:
        check_type("places", self.places, Places, "those of read_places(...)")
        if not isinstance(self.links, list | tuple) or self.links:  # an empty list means none
            check_type("links", self.links, Links | None, "those of read_links(...) or the like")
        check_type("corridors", self.corridors, Mapping, "a dict from names to pairs of places")
        check_flags(random=self.random)
        check_known("kind of travel", self.kind, _KINDS)
        for name in "passengers", "stay":
            if not 0 <= as_float(value := getattr(self, name)) < math.inf:
                raise InputError(f"{name} must be a number of 0 or more, not {value!r}.")
        if self.links and max(self.links.a.max(), self.links.b.max()) >= len(self.places):
            raise InputError("the links were made for other places. Read them with these.")
        self._corridor_links  # noqa: B018  (a bad pair fails here, not in the run)
        if self._is_directed:
            self._check_for_commuters()
            object.__setattr__(self, "kind", "commuting")
            return
        for name, plain in ("kind", str), ("passengers", int):
            if isinstance(getattr(self, name), _Default):
                object.__setattr__(self, name, plain(getattr(self, name)))

    @property
    def _links(self) -> Links:
        return self.links if isinstance(self.links, Links) else Links.summing([])

    @property
    def _is_directed(self) -> bool:
        return self._links.commuters is not None

    def _check_for_commuters(self) -> None:
        if self.kind != "commuting" and not isinstance(self.kind, _Default):
            raise InputError(
                f"commuters return home, so they cannot travel as kind '{self.kind}'. Leave out "
                "`kind`; or for migration, read the table as links that are `directed`."
            )
        if not isinstance(self.passengers, _Default):
            raise InputError(
                "commuters are counted in people, so `passengers` has no meaning. Leave it out; "
                "the parameter `commuting` scales them."
            )
        for name in sorted({"commuting", "stay"} & self.corridors.keys()):
            raise InputError(f"corridor '{name}' has the name of a parameter. Rename it.")

    @classmethod
    def from_graph(cls, graph: "networkx.Graph", *, weight: str = "weight", **travel: Any) -> Self:
        """Make a region from a NetworkX graph.

        Args:
            graph: An undirected graph with no parallel edges. Its nodes are the places' ids, and
                their attributes, such as `population`, are the places' columns.
            weight: The attribute of each edge that holds its departures a week each way.
            **travel: The keywords of `Region`, such as `passengers` and `kind`.

        Returns:
            The `Region`.
        """
        if graph.is_directed() or graph.is_multigraph():
            raise InputError(
                "a link runs both ways, once: convert the graph with networkx.Graph(), or give "
                "its edges to read_commuters."
            )
        nodes = [{**attributes, "id": node} for node, attributes in graph.nodes(data=True)]
        places = read_places(pd.DataFrame(nodes))
        edges = pd.DataFrame(graph.edges(data=weight), columns=["a", "b", "departures"])
        if edges["departures"].isna().any():
            raise InputError(f"some edge has no '{weight}'. Set it, or name another with weight=.")
        return cls(places, read_links(edges, places), **travel)

    def to_graph(self) -> "networkx.Graph":
        """Give the places and links as a NetworkX graph.

        Returns:
            A graph whose nodes are the places' ids, with their `name` and columns, and whose edges
            have their weekly departures as `weight`. Commuters give a directed graph from home to
            work, weighted by their number, with any `stay`.
        """
        import networkx

        graph = networkx.DiGraph() if self._is_directed else networkx.Graph()
        for row, id_ in enumerate(self.places.ids):
            numbers = {k: float(v[row]) for k, v in self.columns.items() if not np.isnan(v[row])}
            graph.add_node(id_, **numbers | {"name": self.places.given_names[row]})
        for a, _, b, _, weight, *stay in self.link_table().to_numpy().tolist():
            graph.add_edge(a, b, weight=weight)
            if stay and not math.isnan(stay[0]):
                graph.edges[a, b]["stay"] = stay[0]
        return graph

    def link_table(self) -> pd.DataFrame:
        """List the links, in a form that `read_links` or `read_commuters` reads back.

        Returns:
            A DataFrame with a row for each link, and the columns `a`, `name_a`, `b`, `name_b` and
            `departures`. Commuters have a row for each direction, with `home`, `name_home`, `work`,
            `name_work`, `commuters` and `stay`.
        """
        links = self._links
        ids, names = np.array(self.places.ids, object), np.array(self.names, object)
        ends, numbers = {"a": links.a, "b": links.b}, {"departures": links.departures}
        if links.commuters is not None and links.stay is not None:
            ends = {"home": np.stack([links.a, links.b]), "work": np.stack([links.b, links.a])}
            numbers = {"commuters": links.commuters, "stay": links.stay}
        table: dict[str, np.ndarray] = {}
        for end, places in ends.items():
            table |= {end: ids[places], f"name_{end}": names[places]}
        return pd.DataFrame({name: by_row(links, each) for name, each in (table | numbers).items()})

    @property
    def unlinked(self) -> tuple[str, ...]:
        """The names of the places that have no link."""
        linked = {*self.links.a, *self.links.b} if self.links else set()
        return tuple(name for place, name in enumerate(self.names) if place not in linked)

    @property
    def names(self) -> tuple[str, ...]:
        """The places' distinct names, in the order that results have them."""
        return self.places.names

    @property
    def columns(self) -> Mapping[str, np.ndarray]:
        return self.places.columns

    @property
    def parameters(self) -> Mapping[str, float]:
        if not self.links:
            return {}
        own = self.links.stay
        needs_stay = own is None or np.isnan(by_row(self.links, own)).any()
        scale = {"commuting": 1.0} if self._is_directed else {"passengers": self.passengers}
        visits = {"stay": self.stay} if self.kind == "commuting" and needs_stay else {}
        return scale | visits | dict.fromkeys(self.corridors, 1.0)

    @cached_property
    def coupling(self) -> Travel | None:
        return self.coupling_over(np.ones(len(self.links), bool)) if self.links else None

    def coupling_over(self, kept: np.ndarray) -> Travel | None:
        """The coupling that some of the links make."""
        if not (self.links and kept.any()):
            return None
        corridors = {name: members[kept] for name, members in self._corridor_links.items()}
        travel = _KINDS[self.kind].over(self.links.only(kept), len(self.places), corridors)
        return travel if self.random else travel.expected()

    def visited(self) -> Self:
        """With any migration as visits, for people who keep their homes."""
        if not self.links or self.kind == "commuting":
            return self
        warn(
            tr(
                "People in groups keep their homes, so {kind} travel is taken as visits of "
                '{stay:.3g} days. To settle that, give it kind = "commuting", and its `stay`.',
                kind=self.kind,
                stay=self.stay,
            )
        )
        return replace(self, kind="commuting")

    def index(self, place: object) -> int:
        return self.places.index(place)

    def check(self, system: System) -> None:
        """Warn of links that carry more people than a place has."""
        if not self.coupling:
            return
        if self._is_directed:
            check_commuters(system, tuple(self.parameters))
        read = reached(self.parameters, dict(system.formulas))
        for drift in (each for each in system.plan.drifts if each.factor in read):
            warn(
                tr(
                    "Each place draws its own drift of {parameter}, and a link takes the lesser "
                    "of its ends, so travel falls on average. Give it as a series over days "
                    "instead.",
                    parameter=drift.parameter,
                )
            )
        demand, bearable, _ = map(np.asarray, first_day(system))
        if not (demand >= 0).all():
            raise InputError(f"travel is negative. Make {listed(self.parameters)} 0 or more.")
        if (drained := np.flatnonzero(bearable < 1)).size:
            worst = [self.names[place] for place in drained[np.argsort(bearable[drained])]]
            count = (self.shares_kept(system) < 1).sum()
            capped = (
                tr(
                    "{count:,} of the flows of commuters are capped: those out of such a place "
                    "are scaled down.",
                    count=count,
                )
                if self._is_directed
                else tr(
                    "{count:,} of the links are capped: scaled down, alike both ways.", count=count
                )
            )
            warn(
                tr(
                    "{count:,} of the places would {excess} ({names}), so {capped}",
                    count=len(worst),
                    excess=tr(self.coupling.excess),
                    names=listed(worst, 3),
                    capped=capped,
                )
            )

    def shares_kept(self, system: System) -> np.ndarray:
        """For each row of `link_table`, the share of its travellers who can go on day 0."""
        if not self.coupling:
            return np.zeros(0)
        return by_row(self._links, np.asarray(first_day(system)[2]))

    @cached_property
    def _corridor_links(self) -> dict[str, np.ndarray]:
        links, found = self._links, {}
        for name, pairs in self.corridors.items():
            check_name("corridor", name)
            found[name] = np.zeros(len(links), bool)
            for pair in pairs:
                with within(f"corridor '{name}'"):
                    if isinstance(pair, str) or len(pair) != 2:
                        raise InputError(f"{pair!r} is not a link. List pairs of places.")
                    ends = [self.index(place) for place in pair]
                    if not (same := np.isin(links.a, ends) & np.isin(links.b, ends)).any():
                        raise InputError(f"no link joins {' and '.join(map(str, pair))}. Drop it.")
                found[name] |= same
        return found
