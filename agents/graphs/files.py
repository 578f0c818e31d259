"""Reading a graph from any source, and saving one."""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from agents.graphs.formats.edge_lists import read_edge_list
from agents.graphs.formats.edge_tables import Columns, from_table
from agents.graphs.formats.from_networkx import from_networkx
from agents.graphs.formats.graphml import parse_graphml
from agents.graphs.formats.labels import as_labels
from agents.graphs.formats.node_link import parse_node_link
from agents.graphs.formats.writing import WRITERS
from agents.graphs.graph import Graph
from epimodels.io.storage import replacing
from epimodels.support.errors import InputError, listed, within
from epimodels.tables import Table, TableSource, read_table
from epimodels.tables.formats.archives import read_expanded

if TYPE_CHECKING:
    import networkx as nx

GraphSource: TypeAlias = "Graph | nx.Graph | TableSource"

_PARSERS = {".graphml": parse_graphml, ".json": parse_node_link}
_TEXT_LISTS = (".edgelist", ".edges", ".txt", ".csv", ".tsv", ".dat", ".tij", "")


def read(
    source: GraphSource,
    *,
    weight: str | int | None = None,
    columns: Columns | None = None,
    nodes: TableSource | None = None,
    **options: Any,
) -> Graph:
    """Read a NetworkX graph, GraphML, node-link JSON, or a list of edges or of timed contacts.

    Args:
        weight: The column or attribute that holds the edges' weights. Unnamed, none is read.
            In a table that has no such column, `"contacts"` is each pair's number of rows.
        columns: A table's headers, or positions from 1, for `source` and `target`, and for any
            `time`, `source_class` and `target_class`.
        nodes: A table with a row for each node: its label first, then columns of its own.
            It sets the nodes' order, and may add some that have no edges.
        options: Those of `read_table`, such as `sheet` and `where`.
    """
    if isinstance(source, str | os.PathLike):
        graph = _from_file(Path(source), weight, columns or {}, options)
    elif isinstance(source, pd.DataFrame | Table):
        graph = from_table(read_table(source, **options), weight, columns or {})
    else:
        _refuse_options(options)
        graph = source if isinstance(source, Graph) else from_networkx(source, weight)
    return graph if nodes is None else _with_nodes(graph, read_table(nodes))


def save(graph: GraphSource, path: str | os.PathLike[str]) -> None:
    """Write `.graphml` or node-link `.json`, or the edges alone as `.csv` or `.edgelist`."""
    graph, path = read(graph), Path(path)
    if path.suffix.lower() not in WRITERS:
        raise InputError(f"cannot tell a format from '{path.name}'. End it in {listed(WRITERS)}.")
    text = WRITERS[path.suffix.lower()](graph)
    with replacing(path) as draft:
        draft.write_text(text, "utf-8", newline="")


def _from_file(
    path: Path, weight: str | int | None, columns: Columns, options: dict[str, Any]
) -> Graph:
    content, name = read_expanded(path, options.get("member"))
    suffix = _format(content, name)
    if suffix in _PARSERS:
        with within(path):
            _refuse_options({key: value for key, value in options.items() if key != "member"})
            return from_networkx(_PARSERS[suffix](content), weight)
    if suffix in _TEXT_LISTS and not {"sheet", "header_row"} & options.keys():
        return read_edge_list(path, content, suffix, weight, columns, options)
    return from_table(read_table(path, **options), weight, columns)


def _format(content: bytes, name: str) -> str:
    """The usual suffix of a file's format."""
    if re.match(rb"[^<\w]*<([?!].*<)?graphml[\s>]", content[:4096], re.DOTALL):
        return ".graphml"
    if content.startswith(b"PK\x03\x04"):
        return ".xlsx"
    return Path(name).suffix.lower().rstrip("_")  # SocioPatterns has names that end in .dat_.gz


def _refuse_options(options: dict[str, Any]) -> None:
    if options:
        raise InputError(f"only a table of edges takes {listed(options)}. Remove that.")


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
    return Graph(nodes.set_axis(as_labels(list(written))), edges, graph.weights)
