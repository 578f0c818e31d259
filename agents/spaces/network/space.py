"""Toledo's space: one agent on each node of a graph, in contact with its neighbours."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

import jax
import numpy as np
import pandas as pd

from agents import graphs
from agents.graphs.drawing import draw_edges, node_points
from agents.graphs.files import GraphSource
from agents.graphs.graph import by_node, column_of, rows_of
from agents.kernel.arena import Arena
from agents.kernel.contacts import share_sources
from agents.kernel.packed import PackedAgents
from agents.kernel.states import state_table
from agents.spaces.base import Space
from agents.spaces.network.adjacency import Adjacency
from agents.spaces.network.arena import NetworkArena
from agents.spaces.seating import Seating, bookings
from epimodels import Infection, Model, Setup
from epimodels.engines.stochastic.stepping import whole_initial
from epimodels.support import machines
from epimodels.support.arguments import check_type, each_of, keep_iterators
from epimodels.support.errors import InputError, check_known, listed, within

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A column of the nodes, a mapping by label, or an array in the nodes' order.
ByNode: TypeAlias = str | Mapping[Any, float] | pd.Series | np.ndarray | list[float]


@dataclass(frozen=True, eq=False)
class Network(Space):
    """A space in which each person is a node of a fixed graph, and meets its neighbours.

    The initial values must add up to the number of nodes. Values by node are given as the name of a
    column of `graph.nodes`, a dict or Series by label, or an array in the nodes' order.

    Args:
        source: A `graphs.Graph`, a NetworkX graph, a DataFrame of edges, or a file that
            `graphs.read` takes.
        weight: The column or attribute that holds the edges' weights, or a column's position from
            1. For timed contacts, `"contacts"` is each pair's number of rows. None reads no
            weights.
        per_contact: Take an infection's rate as per edge, or per unit of weight. Otherwise it is
            divided by the mean degree (the mean total weight), so that `beta` means what it does in
            the ODE.
        susceptibility: Values by node that multiply its hazard of any infection. None is 1 for all.
        infectivity: Values by node that multiply what it passes on. None is 1 for all.
        factors: For each flow named, values by node that multiply its rate, as in
            `{"recovery": "fitness"}`. A flow that a duration times takes none.
        seeds: The labels of nodes that start in a compartment, as in `{"I": ["ana", "rui"]}`.
            Everyone else is placed at random, afresh in each replicate.
        strata: The column of the nodes that names each one's stratum. None places any strata at
            random.

    Example:
        >>> from agents import Network, graphs, simulate
        >>> from epimodels import catalogue
        >>> space = Network(graphs.lattice(15, 20), seeds={"I": [0]})
        >>> space.graph
        Graph(300 nodes, 1,200 edges)
        >>> runs = simulate(catalogue.sir, {"beta": 0.4}, {"S": 299, "I": 1}, space=space, days=10)
    """

    source: GraphSource
    _: KW_ONLY
    weight: str | int | None = None
    per_contact: bool = False
    susceptibility: ByNode | None = None
    infectivity: ByNode | None = None
    factors: Mapping[str, ByNode] = field(default_factory=dict)
    seeds: Mapping[str, Any] = field(default_factory=dict)
    strata: str | None = None

    name: ClassVar[str] = "network"

    def __post_init__(self) -> None:
        for name in "factors", "seeds":
            check_type(name, getattr(self, name), Mapping, "a dict")
        keep_iterators(self.seeds)
        self.graph  # noqa: B018  (a bad file fails here, not at the first run)

    @cached_property
    def graph(self) -> graphs.Graph:
        """The network as a `graphs.Graph`, in which agent `i` sits on row `i` of `nodes`."""
        return graphs.read(self.source, weight=self.weight)

    @cached_property
    def _links(self) -> Adjacency:
        return Adjacency.of(self.graph)

    @cached_property
    def _columns(self) -> dict[str, jax.Array]:
        numeric = self.graph.nodes.select_dtypes(["number", "bool"])
        return {str(name): _on_device(column.astype(float)) for name, column in numeric.items()}

    def build(self, setup: Setup, agents: int, steps_per_day: int) -> Arena:
        model, nodes = setup.timed_system.model, len(self.graph)
        initial = whole_initial(setup, setup.timed_system)[:, 0]
        people = int(sum(initial[model.index(name)].sum() for name in model.hosts))
        if people != nodes:
            raise InputError(
                f"the initial values add up to {people:,}, but the network has {nodes:,} nodes. "
                "Make them equal."
            )
        hosts = self._rows(np.arange(nodes, agents))
        with within("infectivity"):
            infectivity = None if self.infectivity is None else self._factor(self.infectivity)
        return NetworkArena(
            links=self._links,
            hosts=jax.device_put(hosts.astype(np.int32)),
            seating=self._seating(setup, initial, len(hosts)),
            contacts=jax.device_put(self._mean_contacts(hosts)),
            infectivity=None if infectivity is None else _on_device(infectivity),
            multipliers=self._multipliers(setup.model),
            columns=self._columns,
            # An accelerator reads every edge at each step, and so has no use for kept sums.
            keeps_sums=share_sources(model) and machines.platform() == "cpu",
        )

    def details(self, agents: np.ndarray, fields: Mapping[str, np.ndarray]) -> Mapping[str, Any]:
        rows, nodes = self._rows(agents), self.graph.nodes
        own = {"node": nodes.index.to_numpy()[rows], "degree": self.graph.degrees[rows]}
        taken = {*own, *fields, "x", "y"}
        return own | {str(n): nodes[n].to_numpy()[rows] for n in nodes if n not in taken}

    def ids(self, setup: Setup, kernel: PackedAgents, agents: np.ndarray) -> pd.Index:
        return self.graph.nodes.index[self._rows(agents)]

    def seats(self, agents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        points = self._points[self._rows(agents)]
        return points[:, 0], points[:, 1]

    def backdrop(self, ax: "Axes", agents: np.ndarray) -> None:
        draw_edges(ax, self.graph, self._points, self._rows(agents))

    @cached_property
    def _points(self) -> np.ndarray:
        return node_points(self.graph)

    def _rows(self, agents: np.ndarray) -> np.ndarray:
        """Each agent's node. Births need spare words, which lodge at nodes in a fixed order."""
        nodes = len(self.graph)
        if (agents < nodes).all():
            return agents
        lodgings = np.random.default_rng(0).permutation(nodes)
        return np.where(agents < nodes, agents, lodgings[agents % nodes])

    def _mean_contacts(self, hosts: np.ndarray) -> np.float64:
        graph = self.graph
        weights = np.ones(1) if graph.weights is None else graph.weights
        if len(hosts):
            lodgers = 1 + np.bincount(hosts, minlength=len(graph))
            weights = weights * lodgers[graph.edges].prod(1)
        total = weights.mean() * len(graph.edges) if len(graph.edges) else 0
        return np.float64(2 * total / (len(graph) + len(hosts)))

    def _factor(self, values: ByNode) -> np.ndarray:
        numbers = by_node(self.graph, values)
        if (numbers < 0).any():
            negative = listed(self.graph.nodes.index[numbers < 0], 5)
            raise InputError(f"it is negative at node {negative}. Give 0 or more.")
        return numbers

    def _multipliers(self, model: Model) -> dict[str, jax.Array]:
        flows = {flow.name: flow for flow in model.flows if flow.source in model.hosts}
        found = {}
        for name, values in self.factors.items():
            check_known("flow in factors:", name, flows)
            with within(f"factors, {name}"):
                if any(flows[name] in model.timed_exits(stay) for stay, _ in model.durations):
                    raise InputError("a duration times this flow. Remove one of the two.")
                found[name] = self._factor(values)
        if self.susceptibility is not None:
            with within("susceptibility"):
                own = self._factor(self.susceptibility)
            infections = [name for name, flow in flows.items() if isinstance(flow, Infection)]
            found |= {name: own * found.get(name, 1) for name in infections}
        return {name: _on_device(values) for name, values in found.items()}

    def _seating(self, setup: Setup, initial: np.ndarray, spare: int) -> Seating:
        model = setup.timed_system.model
        states = state_table(model).states
        strata = self._strata(setup, initial)
        kinds = None
        if spare or self.strata is not None:
            kinds = jax.device_put(np.append(strata, np.full(spare, -1)).astype(np.int32))
        present = initial.sum(1, keepdims=True) if self.strata is None else initial

        def nodes(labels: Any) -> np.ndarray:
            return rows_of(self.graph, each_of(labels))

        booked = bookings(model, self.seeds, nodes, strata, present, "node")
        vacant = states.index(None) if None in states else -1
        return Seating(booked, kinds, self.strata is not None, vacant)

    def _strata(self, setup: Setup, initial: np.ndarray) -> np.ndarray:
        """Each node's stratum by number; 0 throughout if strata are dealt at random."""
        if self.strata is None:
            return np.zeros(len(self.graph), np.int32)
        if setup.strata is None:
            raise InputError("the network names a column of strata, but the run has no strata.")
        with within("strata"):
            codes, names = pd.factorize(column_of(self.graph, self.strata), use_na_sentinel=False)
            written = [int(n) if isinstance(n, float) and n.is_integer() else n for n in names]
            strata = np.array([setup.strata.index(name) for name in written], np.int32)[codes]
        model = setup.timed_system.model
        people = initial[[model.index(name) for name in model.hosts]].sum(0)
        nodes = np.bincount(strata, minlength=len(people))
        for index in np.flatnonzero(people != nodes):
            raise InputError(
                f"stratum '{setup.strata.names[index]}' has {nodes[index]:,} nodes, but its "
                f"initial values add up to {people[index]:,}. Give them by stratum, to match."
            )
        return strata


def _on_device(values: Any) -> jax.Array:
    return jax.device_put(np.asarray(values, np.float32))
