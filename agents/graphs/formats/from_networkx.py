"""Graphs from NetworkX, through which GraphML and node-link JSON come too."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from agents.graphs.graph import Graph
from epimodels.support.arguments import check_type
from epimodels.support.errors import InputError, suggestion, warn
from epimodels.translation import tr


def from_networkx(graph: Any, weight: str | int | None) -> Graph:
    import networkx as nx

    check_type("a network", graph, nx.Graph, "a NetworkX graph, a file or a DataFrame")
    if graph.is_directed():
        warn(tr("The network is directed, but a contact runs both ways: directions were ignored."))
    records = [dict(attributes) for _, attributes in graph.nodes(data=True)]
    for record in records:
        if np.shape(record.get("pos", 0)) == (2,):
            record["x"], record["y"] = map(float, record.pop("pos"))
    nodes = pd.DataFrame(records, pd.Index(list(graph), tupleize_cols=False))
    row = {label: position for position, label in enumerate(graph)}
    edges = np.array([(row[a], row[b]) for a, b in graph.edges()])
    if weight is None:
        return Graph.tidied(nodes, edges, None)
    weights = [_weight(a, b, attributes, weight) for a, b, attributes in graph.edges(data=True)]
    return Graph.tidied(nodes, edges, np.array(weights))


def _weight(a: Any, b: Any, attributes: Mapping[Any, Any], name: str | int) -> float:
    if name not in attributes:
        hint = suggestion(name, map(str, attributes))
        raise InputError(f"the edge from {a} to {b} has no attribute '{name}'. {hint}")
    try:
        if 0 <= (value := float(attributes[name])) < math.inf:
            return value
    except (TypeError, ValueError):
        pass
    raise InputError(f"the edge from {a} to {b} weighs {attributes[name]!r}. Give 0 or more.")
