"""Graphs from NetworkX, edge lists, GraphML and node-link JSON, and back to files."""

import io
import json
import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias
from xml.etree.ElementTree import ParseError

import numpy as np
import pandas as pd

from agents.graphs.graph import Graph
from epimodels.errors import InputError, listed, suggestion, unknown, warn, within
from epimodels.storage import replacing
from epimodels.tables import Table, TableSource, fold, read_bytes, read_table, read_text

if TYPE_CHECKING:
    import networkx as nx

GraphSource: TypeAlias = "Graph | nx.Graph | TableSource"

_ROLES = ("source", "target")
_USUAL_HEADERS = (
    _ROLES,
    ("from", "to"),
    ("origin", "destination"),
    ("origem", "destino"),
    ("node1", "node2"),
    ("id1", "id2"),
    ("src", "dst"),
    ("i", "j"),
    ("u", "v"),
)
_TEXT_LISTS = (".edgelist", ".edges", ".txt", ".csv", ".tsv", ".dat")
# A spreadsheet would run such a label, so it is saved behind an apostrophe.
_FORMULA = "[-=+@]"
_GUARD = re.compile(f"^'(?={_FORMULA})")
_DELIMITER = re.compile("[,;\t]")
_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,17}")


def read(
    source: GraphSource,
    *,
    weight: str | None = None,
    columns: Mapping[str, str] | None = None,
    nodes: TableSource | None = None,
) -> Graph:
    """Read a NetworkX graph, a `.graphml` or node-link `.json` file, or a table of edges.

    Args:
        weight: The column or attribute that holds the edges' weights. Unnamed, none is read.
        columns: A table's headers for `source` and `target`.
        nodes: A table with a row for each node: its label first, then columns of its own.
            It sets the nodes' order, and may add some that have no edges.
    """
    suffix = Path(source).suffix.lower() if isinstance(source, str | os.PathLike) else None
    if isinstance(source, Graph):
        graph = source
    elif isinstance(source, str | os.PathLike) and suffix in (".graphml", ".json"):
        parsed = _parse(Path(source), suffix)
        with within(source):
            graph = _from_networkx(parsed, weight)
    elif isinstance(source, str | os.PathLike) and suffix in _TEXT_LISTS:
        graph = _from_table(_edge_list(Path(source), columns or {}), weight, columns or {})
    elif isinstance(source, str | os.PathLike | pd.DataFrame | Table):
        graph = _from_table(read_table(source), weight, columns or {})
    else:
        graph = _from_networkx(source, weight)
    return graph if nodes is None else _with_nodes(graph, read_table(nodes))


def save(graph: GraphSource, path: str | os.PathLike[str]) -> None:
    """Write `.graphml` or node-link `.json`, or the edges alone as `.csv` or `.edgelist`."""
    graph, path = read(graph), Path(path)
    writers = {
        ".csv": _as_csv,
        ".edgelist": _as_edge_list,
        ".graphml": _as_graphml,
        ".json": _as_json,
    }
    if path.suffix.lower() not in writers:
        raise InputError(f"cannot tell a format from '{path.name}'. End it in {listed(writers)}.")
    text = writers[path.suffix.lower()](graph)
    with replacing(path) as draft:
        draft.write_text(text, "utf-8", newline="")


def _parse(path: Path, suffix: str) -> "nx.Graph":
    import networkx as nx

    content = read_bytes(path)
    try:
        if suffix == ".graphml":
            graph = nx.read_graphml(io.BytesIO(content))
            return nx.relabel_nodes(graph, dict(zip(graph, _labels(list(graph)), strict=True)))
        data = json.loads(content)
        return nx.node_link_graph(data, edges="edges" if "edges" in data else "links")
    except (nx.NetworkXError, ParseError, ValueError, LookupError, TypeError, AttributeError) as e:
        wanted = "GraphML" if suffix == ".graphml" else "node-link JSON, with nodes and edges"
        cause = f"it lacks {e}" if isinstance(e, KeyError) else e
        raise InputError(f"cannot read {path}: {cause}. It must be {wanted}.") from None


def _from_networkx(graph: Any, weight: str | None) -> Graph:
    import networkx as nx

    if not isinstance(graph, nx.Graph):
        raise InputError(
            f"expected a NetworkX graph, a file or a DataFrame, not a {type(graph).__name__}."
        )
    if graph.is_directed():
        warn("The network is directed, but a contact runs both ways: directions were ignored.")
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


def _weight(a: Any, b: Any, attributes: Mapping[str, Any], name: str) -> float:
    if name not in attributes:
        hint = suggestion(name, map(str, attributes))
        raise InputError(f"the edge from {a} to {b} has no attribute '{name}'. {hint}")
    try:
        if 0 <= (value := float(attributes[name])) < math.inf:
            return value
    except (TypeError, ValueError):
        pass
    raise InputError(f"the edge from {a} to {b} weighs {attributes[name]!r}. Give 0 or more.")


def _edge_list(path: Path, columns: Mapping[str, str]) -> Table:
    """A table with headers, or lines of `source target [weight]` as NetworkX and SNAP write."""
    lines = enumerate(read_text(path).splitlines(), 1)
    kept = {n: line for n, line in lines if line.strip()[:1] not in ("", "#", "%")}
    if not kept:
        raise InputError(f"{path} has no edges. Write a source and a target on each line.")
    first, *rest = kept.values()
    suffix = path.suffix.lower()
    spaced = suffix == ".edgelist" or "{" in first or not _DELIMITER.search(first)

    def split(line: str) -> list[str]:
        return line.split() if spaced else [w.strip('" ') for w in _DELIMITER.split(line)]

    def numbered(line: str) -> bool:
        return all(map(_WHOLE_NUMBER.fullmatch, split(line)[:2]))

    # A first line of words is an edge, unless the format or the lines below say otherwise.
    implied = suffix in (".csv", ".tsv") or (len(rest) > 1 and all(map(numbered, rest[:100])))
    named = columns or _usual_headers(split(first)) or (implied and not numbered(first))
    if named and not spaced:
        return read_table(path)
    headers = split(kept.pop(min(kept))) if named else [*_ROLES, "weight"]
    cells = [(split(line) + [""] * len(headers))[: len(headers)] for line in kept.values()]
    return Table(str(path), pd.DataFrame(cells, list(kept), headers, dtype=object))


def _usual_headers(headers: list[str]) -> tuple[str, str] | None:
    folded = set(map(fold, headers))
    return next((pair for pair in _USUAL_HEADERS if folded.issuperset(pair)), None)


def _from_table(table: Table, weight: str | None, columns: Mapping[str, str]) -> Graph:
    for role in columns:
        if role not in _ROLES:
            raise unknown("key in columns:", role, _ROLES)
    usual = dict(zip(_ROLES, _usual_headers(table.headers) or _ROLES, strict=True))
    for role in _ROLES:
        if role not in columns and not table.has(usual[role]):
            raise InputError(
                f"{table.name} has no column '{role}'; its headers are {listed(table.headers)}. "
                "Head two columns source and target, or name them in `columns`."
            )
    columns = {**usual, **columns}
    sources, targets = (np.array(table.text(columns[r]), object) for r in _ROLES)
    for row in np.flatnonzero(sources == ""):
        raise table.error(row, "the source is empty. Name a node.")
    linked = targets != ""  # a row with no target is a node with no edges
    ends, found = pd.factorize(np.stack([sources, np.where(linked, targets, sources)], 1).ravel())
    labels = _labels([_GUARD.sub("", text) for text in found])
    order = labels.sort_values() if labels.dtype.kind == "i" else labels
    edges = order.get_indexer(labels)[ends].reshape(-1, 2)[linked]
    weights = None
    if weight is not None:
        weights = table.take(linked).numbers(weight, minimum=0)
    return Graph.tidied(pd.DataFrame(index=order), edges, weights)


def _labels(texts: list[str]) -> pd.Index:
    """Labels as integers if that loses nothing, and otherwise as written."""
    whole = all(map(_WHOLE_NUMBER.fullmatch, texts))
    return pd.Index([int(text) for text in texts] if whole else texts)


def _with_nodes(graph: Graph, table: Table) -> Graph:
    key, *others = table.headers
    written = pd.Index(table.text(key))
    for row in np.flatnonzero(written.duplicated()):
        raise table.error(row, f"node {written[row]} is listed twice. Keep one row.")
    rows = written.get_indexer(graph.nodes.index.map(str))
    if (rows < 0).any():
        raise InputError(
            f"{table.name} has no row for node {listed(graph.nodes.index[rows < 0], 5)}. "
            f"Its first column, '{key}', must list every node."
        )
    nodes = graph.nodes.set_axis(rows).reindex(range(len(written)))
    for name in others:
        numeric = table.is_numeric(name)
        nodes[name] = table.numbers(name, missing=True) if numeric else table.text(name)
    edges = np.sort(rows[graph.edges], axis=1).astype(np.int32)
    return Graph(nodes.set_axis(_labels(list(written))), edges, graph.weights)


def _edge_table(graph: Graph) -> pd.DataFrame:
    """A row for each edge, then one with no target for each node that has none."""
    labels = graph.nodes.index.to_numpy(object)
    edges = pd.DataFrame(labels[graph.edges], columns=list(_ROLES))
    if graph.weights is not None:
        edges["weight"] = graph.weights
    return pd.concat([edges, pd.DataFrame({"source": labels[graph.degrees == 0]})])


def _as_csv(graph: Graph) -> str:
    table = _edge_table(graph).replace(f"^(?={_FORMULA})", "'", regex=True)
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
