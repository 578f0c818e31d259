"""Graphs as the text of CSV, edge lists, GraphML and node-link JSON."""

import io
import json
import re
from typing import Any

import pandas as pd

from agents.graphs.formats.labels import FORMULA
from agents.graphs.graph import Graph
from epimodels.support.errors import InputError


def _edge_table(graph: Graph) -> pd.DataFrame:
    """A row for each edge, then one with no target for each node that has none."""
    labels = graph.nodes.index.to_numpy(object)
    edges = pd.DataFrame(labels[graph.edges], columns=["source", "target"])
    if graph.weights is not None:
        edges["weight"] = graph.weights
    return pd.concat([edges, pd.DataFrame({"source": labels[graph.degrees == 0]})])


def _as_csv(graph: Graph) -> str:
    table = _edge_table(graph).replace(f"^(?={FORMULA})", "'", regex=True)
    return table.to_csv(index=False, lineterminator="\n")


def _as_edge_list(graph: Graph) -> str:
    if unfit := [label for label in graph.nodes.index if re.search(r"^[#%]|[\s{]", str(label))]:
        raise InputError(f"an edge list cannot hold the label '{unfit[0]}'. Save as .csv instead.")
    rows = _edge_table(graph).astype(object).fillna("").to_numpy().tolist()
    return "".join(" ".join(map(str, row)).rstrip() + "\n" for row in rows)


def _as_graphml(graph: Graph) -> str:
    import networkx as nx

    content = io.BytesIO()
    try:
        nx.write_graphml(graph.to_networkx(), content)
    except (nx.NetworkXError, TypeError):
        raise InputError("GraphML holds only numbers and text. Save as .json instead.") from None
    return content.getvalue().decode()


def _as_json(graph: Graph) -> str:
    import networkx as nx

    data = nx.node_link_data(graph.to_networkx(), edges="edges")
    return json.dumps(data, ensure_ascii=False, default=_plain)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    return list(value) if isinstance(value, set | frozenset) else str(value)


WRITERS = {".csv": _as_csv, ".edgelist": _as_edge_list, ".graphml": _as_graphml, ".json": _as_json}
