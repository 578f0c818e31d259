"""Graphs from tables with a row for each edge, or for each contact at some time."""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from agents.graphs.formats.labels import as_labels, unguarded
from agents.graphs.graph import Graph, pair_keys, pairs_of
from epimodels.support.arguments import whole_number
from epimodels.support.errors import InputError, check_known, listed, warn
from epimodels.tables import Table, fold
from epimodels.translation import tr

# For each role, a header or a position from 1.
Columns: TypeAlias = Mapping[str, str | int]

ENDS = ("source", "target")
CLASSES = ("source_class", "target_class")
COUNT = "contacts"
_USUAL_HEADERS: dict[tuple[str, ...], tuple[tuple[str, ...], ...]] = {
    ENDS: (
        ENDS,
        ("from", "to"),
        ("origin", "destination"),
        ("origem", "destino"),
        ("node1", "node2"),
        ("id1", "id2"),
        ("src", "dst"),
        ("i", "j"),
        ("u", "v"),
    ),
    ("time",): (("time",), ("t",), ("timestamp",), ("datetime",), ("date",), ("day",)),
    CLASSES: (CLASSES, ("ci", "cj"), ("si", "sj")),
}


def usual_roles(headers: Iterable[str]) -> dict[str, str]:
    """The header of each role that goes by a usual name."""
    written = {fold(header): header for header in headers}
    found: dict[str, str] = {}
    for roles, options in _USUAL_HEADERS.items():
        names = next((names for names in options if written.keys() >= set(names)), ())
        found |= zip(roles, map(written.__getitem__, names), strict=False)
    return found


def from_table(table: Table, weight: str | int | None, columns: Columns) -> Graph:
    headers = _headers(table, columns)
    sources, targets = (np.array(table.text(headers[role]), object) for role in ENDS)
    for row in np.flatnonzero(sources == ""):
        raise table.error(row, "the source is empty. Name a node.")
    linked = targets != ""  # a row with no target is a node with no edges
    codes, found = pd.factorize(np.stack([sources, np.where(linked, targets, sources)], 1).ravel())
    labels = as_labels([unguarded(text) for text in found])
    nodes = pd.DataFrame(index=labels.sort_values() if labels.dtype.kind == "i" else labels)
    ends = nodes.index.get_indexer(labels)[codes].reshape(-1, 2)
    if CLASSES[0] in headers:
        classes = np.array([table.text(headers[role]) for role in CLASSES], object).T
        nodes["class"] = _class_of_each(table.name, nodes.index, ends, classes)
    table, edges = table.take(linked), ends[linked]
    counted = weight == COUNT and not table.has(COUNT)
    weights: np.ndarray | None = np.ones(len(edges)) if counted else None
    if weight is not None and not counted:
        weights = table.numbers(_header(table, "weight", weight), minimum=0)
    if "time" in headers:
        times = table.text(headers["time"])
        if weights is not None:
            _warn_of_simultaneous(table, edges, times)
    if counted or "time" in headers:
        # Here a pair is meant to come again, so merging its rows is no repair.
        keys, merged = np.unique(pair_keys(*edges.T), return_inverse=True)
        edges = pairs_of(keys)
        weights = None if weights is None else np.bincount(merged, weights, len(keys))
    return Graph.tidied(nodes, edges, weights)


def _headers(table: Table, columns: Columns) -> dict[str, str]:
    roles = [role for group in _USUAL_HEADERS for role in group]
    for role in columns:
        check_known("key in columns:", role, roles)
    given = {role: _header(table, role, column) for role, column in columns.items()}
    usual = usual_roles(table.headers)
    headers = {role: name for role, name in usual.items() if name not in given.values()} | given
    for role in ENDS:
        if not table.has(headers.setdefault(role, role)) and role not in given:
            raise InputError(
                f"{table.name} has no column '{role}'; its headers are {listed(table.headers)}. "
                "Head two columns source and target, or name them in `columns`. If it has no "
                "header, give their positions, as in columns = { source = 1, target = 2 }."
            )
    if fold(headers["source"]) == fold(headers["target"]):
        raise InputError("`columns` makes one column both source and target. Change one.")
    if len(missing := [role for role in CLASSES if role not in headers]) == 1:
        if given.keys() & set(CLASSES):
            raise InputError(f"`columns` gives the class of one end only. Add {missing[0]}.")
        return {role: name for role, name in headers.items() if role not in CLASSES}
    return headers


def _header(table: Table, role: str, column: str | int) -> str:
    if isinstance(column, str):
        return column
    what = f"{table.name}: the position of {role}"
    return table.headers[whole_number(what, column, 1, len(table.headers)) - 1]


def _class_of_each(name: str, labels: pd.Index, ends: np.ndarray, classes: np.ndarray) -> pd.Series:
    stated = pd.DataFrame({"node": ends.ravel(), "class": classes.ravel()})
    stated = stated[stated["class"] != ""].drop_duplicates()
    if (again := stated["node"].duplicated()).any():
        torn = listed(labels[stated["node"][again].unique()], 5)
        warn(
            tr(
                "{name} gives more than one class to node {torn}. Each keeps its first.",
                name=name,
                torn=torn,
            )
        )
    first = stated[~again]
    return pd.Series(as_labels(first["class"].tolist()), labels[first["node"]])


def _warn_of_simultaneous(table: Table, edges: np.ndarray, times: list[str]) -> None:
    again = pd.DataFrame({"pair": pair_keys(*edges.T), "time": times}).duplicated().to_numpy()
    if again.any():
        warn(
            tr(
                "{file}: {count:,} rows repeat a pair at the same time, first in row {row}. Each "
                "adds to the weight, so a contact that is listed from both sides counts twice.",
                file=table.name,
                count=again.sum(),
                row=table.cells.index[again.argmax()],
            )
        )
