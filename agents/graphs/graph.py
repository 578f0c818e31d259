"""An undirected graph as arrays, which stay small at millions of nodes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import scipy

from epimodels.support.errors import InputError, listed, unknown, warn
from epimodels.translation import tr

if TYPE_CHECKING:
    import networkx as nx


@dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """A contact network, held in arrays that stay small at millions of nodes.

    Get one from `graphs.read` or a generator. Contacts run both ways, and `len(graph)` is the
    number of nodes.

    Args:
        nodes: A DataFrame with a row for each node, indexed by its label. Any columns `x` and `y`
            say where to draw it.
        edges: An array with a row for each pair in contact, which holds their two row numbers in
            `nodes`. Each pair comes once.
        weights: Each edge's weight. None means that all are alike.
    """

    nodes: pd.DataFrame
    edges: np.ndarray
    weights: np.ndarray | None = None

    @classmethod
    def tidied(cls, nodes: pd.DataFrame, edges: np.ndarray, weights: np.ndarray | None) -> Self:
        """A graph from edges as found in the wild, with a warning for each repair."""
        if not len(nodes):
            raise InputError("the network has no nodes. Give at least one.")
        edges = np.asarray(edges, np.int64).reshape(-1, 2)
        if (loops := edges[:, 0] == edges[:, 1]).any():
            looped = listed(nodes.index[np.unique(edges[loops, 0])], 5)
            warn(tr("Edges from a node to itself were left out, at {looped}.", looped=looped))
        keys, merged = np.unique(pair_keys(*edges[~loops].T), return_inverse=True)
        if repeats := len(merged) - len(keys):
            added = "" if weights is None else tr(", with their weights added")
            warn(
                tr(
                    "{repeats:,} edges repeat a pair of nodes. Each pair became one edge{added}.",
                    repeats=repeats,
                    added=added,
                )
            )
        if weights is not None:
            weights = np.bincount(merged, weights[~loops], len(keys))
        return cls(nodes, pairs_of(keys), weights)

    def __len__(self) -> int:
        return len(self.nodes)

    def __repr__(self) -> str:
        weighted = "" if self.weights is None else " weighted"
        return f"Graph({len(self):,} nodes, {len(self.edges):,}{weighted} edges)"

    @cached_property
    def degrees(self) -> np.ndarray:
        """Each node's number of neighbours, as an array in the order of `nodes`."""
        return np.bincount(self.edges.ravel(), minlength=len(self))

    def adjacency(self) -> "scipy.sparse.csr_array":
        """Give the network as a sparse matrix.

        Returns:
            A symmetric SciPy `csr_array` in the order of `nodes`. It holds each edge's weight, or 1
            if there are no weights.
        """
        weights = np.ones(len(self.edges), np.float32) if self.weights is None else self.weights
        ends = self.edges.T.ravel(), self.edges.T[::-1].ravel()
        return scipy.sparse.csr_array((np.tile(weights, 2), ends), shape=(len(self), len(self)))

    def to_networkx(self) -> "nx.Graph":
        """Give the same network as a NetworkX graph.

        Returns:
            A `networkx.Graph`, with the nodes' columns and any `weight` as attributes.
        """
        import networkx as nx

        graph, labels = nx.Graph(), self.nodes.index.tolist()
        graph.add_nodes_from(labels)
        for name, column in self.nodes.items():
            nx.set_node_attributes(graph, column.dropna().to_dict(), name)
        pairs = [(labels[a], labels[b]) for a, b in self.edges.tolist()]
        graph.add_edges_from(pairs)
        if self.weights is not None:
            weights = dict(zip(pairs, self.weights.tolist(), strict=True))
            nx.set_edge_attributes(graph, weights, "weight")
        return graph


def column_of(graph: Graph, name: str) -> pd.Series:
    if name not in graph.nodes:
        raise unknown("column of the nodes:", name, map(str, graph.nodes))
    return graph.nodes[name]


def by_node(graph: Graph, values: Any) -> np.ndarray:
    """A number for each node, from a column's name, a mapping by label, or an array in order."""
    labels = graph.nodes.index
    if isinstance(values, str):
        values = column_of(graph, values).to_numpy()
    if isinstance(values, Mapping | pd.Series):
        values = dict(values.items())
        values = [values.get(label) for label in labels]
    if np.shape(values) != labels.shape:
        raise InputError(f"expected a value for each of {len(labels):,} nodes, or a column's name.")
    numbers = pd.to_numeric(pd.Series(values), errors="coerce").to_numpy(float)
    if (gaps := ~np.isfinite(numbers)).any():
        raise InputError(f"there is no number for node {listed(labels[gaps], 5)}. Give one.")
    return numbers


def rows_of(graph: Graph, labels: Iterable[Any]) -> np.ndarray:
    """The row of each label. A number matches its text, as files do not tell them apart."""
    labels, index = list(labels), graph.nodes.index
    rows = index.get_indexer(pd.Index(labels, tupleize_cols=False))
    if (rows < 0).any():
        written = {str(label): row for row, label in enumerate(index)}
        rows = np.array([written.get(str(label), -1) for label in labels])
    if (rows < 0).any():
        missing = listed((label for label, row in zip(labels, rows, strict=True) if row < 0), 5)
        raise InputError(f"there is no node {missing}. The nodes are {listed(index, 5)}.")
    return rows


def pair_keys(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """One integer for each unordered pair of nodes."""
    return np.minimum(a, b).astype(np.int64) << 32 | np.maximum(a, b)


def pairs_of(keys: np.ndarray) -> np.ndarray:
    return np.stack([keys >> 32, keys & (2**32 - 1)], axis=1, dtype=np.int32)
