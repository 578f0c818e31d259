"""Where to draw a graph's nodes, and its edges behind them."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from agents.graphs.graph import Graph

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SPRUNG = 1000  # nodes: a spring layout takes time by the square
_MOST_EDGES = 4000


def node_points(graph: Graph) -> np.ndarray:
    """`[node, 2]`: the columns x and y, or a spring layout, or a disc with hubs in the middle."""
    given = graph.nodes.reindex(columns=["x", "y"]).apply(pd.to_numeric, errors="coerce")
    if given.notna().all(axis=None):
        return given.to_numpy(float)
    if len(graph) <= _MOST_SPRUNG:
        import networkx as nx

        plain = nx.empty_graph(len(graph))
        plain.add_edges_from(graph.edges.tolist())
        return np.array(list(nx.spring_layout(plain, seed=0).values()))
    points = spiral(np.argsort(np.argsort(-graph.degrees, kind="stable")), len(graph))
    return np.stack([points.real, points.imag], axis=1)


def spiral(rank: np.ndarray, count: int) -> np.ndarray:
    """Points that fill the unit disc evenly from its centre outwards, as complex numbers."""
    return np.sqrt((rank + 0.5) / count) * np.exp(1j * np.pi * (3 - math.sqrt(5)) * rank)


def draw_edges(ax: "Axes", graph: Graph, points: np.ndarray, shown: np.ndarray) -> None:
    """The edges among the nodes shown, unless there are too many to tell apart."""
    from matplotlib.collections import LineCollection

    edges = graph.edges[np.isin(graph.edges, shown).all(1)]
    if len(edges) <= _MOST_EDGES:
        alpha = min(0.6, 10 / math.sqrt(len(edges) + 1))
        lines = LineCollection(list(points[edges]), colors="#888888", lw=0.4, alpha=alpha, zorder=0)
        ax.add_collection(lines)
