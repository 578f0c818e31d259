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
    """Read a contact network from a file, a table or a NetworkX graph.

    Loops are dropped, repeated pairs are merged with their weights added, and directions are
    ignored, each with a warning. A file may be compressed. The formats are these:

    - A table of edges (CSV, a spreadsheet or a DataFrame) has a column for each end. A row with no
      target is a node with no edges.
    - A bare list (`.edgelist`, `.edges`, `.txt`, `.dat`) has lines of `source target [weight]`, or
      lines that end in NetworkX's `{'weight': 2}`. `#` and `%` start comments. Tabs and spaces may
      mix; labels that hold spaces need tabs or commas between them.
    - Timed contacts are `t i j [Ci Cj]`, as SocioPatterns writes them, or `i j t`, with or without
      a header. A pair's rows become one edge, and their times are dropped. The classes become the
      nodes' column `class`.
    - GraphML gives attributes with their defaults, and yEd's labels and positions. Nested graphs
      are flattened, and a group with no edges of its own is dropped with a warning. Hyperedges are
      refused.
    - Node-link `.json` gives attributes. Links name nodes by id or, as in D3, by position from 0.

    Args:
        source: A file in one of those formats, a DataFrame of edges, a NetworkX graph or a `Graph`.
        weight: The column or attribute that holds the edges' weights, or a column's position from
            1. In a table that has no such column, `"contacts"` is each pair's number of rows. None
            reads no weights.
        columns: A dict that gives a header, or a position from 1, for `source` and `target`, and
            for any `time`, `source_class` and `target_class`. None looks for the usual headers. For
            the ends, these include `source` and `target`, `from` and `to`, `i` and `j`, and `id1`
            and `id2`. For the time, they are `time`, `t`, `timestamp`, `datetime`, `date` and
            `day`. For the classes, they are the keys themselves, `Ci` and `Cj`, and `Si` and `Sj`.
        nodes: A DataFrame or a file with a row for each node, which has its label first and then
            columns of its own. It sets the nodes' order, and may add some that have no edges. None
            takes the nodes from `source` alone.
        **options: For a table or a list, the options of `epimodels.read_table`, such as `sheet` and
            `where`.

    Returns:
        A `Graph`.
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
    """Write a contact network to a file.

    Args:
        graph: A `Graph`, or anything that `read` takes.
        path: The file, whose ending sets the format. `.graphml` and node-link `.json` keep
            everything. `.csv` and `.edgelist` keep the edges and their weights.
    """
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
