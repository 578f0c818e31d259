"""How much a network's hubs speed up an outbreak."""

import numpy as np

from agents.graphs import Graph


def crowding(graph: Graph) -> float:
    """The further contacts of a node that is reached along an edge, over those of any node."""
    weights = np.ones(len(graph.edges)) if graph.weights is None else graph.weights
    strengths = np.bincount(graph.edges.ravel(), np.repeat(weights, 2), len(graph))
    further = strengths @ strengths - 2 * weights @ weights
    return float(further * len(graph) / max(strengths.sum(), 1e-100) ** 2)
