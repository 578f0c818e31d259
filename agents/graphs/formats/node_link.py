"""Node-link JSON, as NetworkX and D3 write it: links name nodes by id, or by position."""

import json
from collections import Counter
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

from epimodels.support.errors import InputError, listed, warn
from epimodels.translation import tr

if TYPE_CHECKING:
    import networkx as nx

_ENDS = ("source", "target")
_NAME_KEYS = ("name", "label", "key")


def parse_node_link(content: bytes) -> "nx.Graph":
    try:
        return _graph(json.loads(content))
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{cause}. It must be node-link JSON, with nodes and edges.") from None


def _graph(data: dict[str, Any]) -> "nx.Graph":
    import networkx as nx

    nodes = [dict(node) if isinstance(node, dict) else {"id": node} for node in data["nodes"]]
    links = [dict(link) for link in data["edges" if "edges" in data else "links"]]
    ends = [_reference(link.pop(end)) for link in links for end in _ENDS]
    labels = _labels(nodes, set(ends))
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        warn(tr("Nodes that share an id became one: {names}.", names=listed(repeated, 5)))
    # NetworkX writes this key, and names nodes by id wherever that is possible.
    named = _nodes_named(dict.fromkeys(ends), labels, by_networkx="multigraph" in data)
    graph = nx.MultiDiGraph() if data.get("directed") else nx.MultiGraph()
    graph.add_nodes_from(zip(labels, nodes, strict=True))
    for source, target, link in zip(ends[::2], ends[1::2], links, strict=True):
        key = graph.add_edge(named[source], named[target])
        graph[named[source]][named[target]][key].update(link)
    return graph


def _reference(end: Any) -> Hashable:
    """A label fit for a dict. D3's simulation puts the node itself in the place of its id."""
    if isinstance(end, dict):
        return _reference(end["id" if "id" in end else "index"])
    return tuple(map(_reference, end)) if isinstance(end, list) else end


def _labels(nodes: list[dict[str, Any]], ends: set[Hashable]) -> list[Hashable]:
    """Each node's id. Without ids, the names that links use, or else its position."""
    if not any("id" in node for node in nodes) and not _are_positions(ends, len(nodes)):
        for key in _NAME_KEYS:
            if all(key in node for node in nodes) and ends & {_reference(n[key]) for n in nodes}:
                return [_reference(node[key]) for node in nodes]
    return [_reference(node.pop("id", position)) for position, node in enumerate(nodes)]


def _are_positions(ends: Any, count: int) -> bool:
    return all(type(end) is int and 0 <= end < count for end in ends)


def _nodes_named(
    ends: dict[Hashable, None], labels: list[Hashable], by_networkx: bool
) -> dict[Hashable, Hashable]:
    """The label of the node that each end of a link stands for."""
    known: dict[Hashable, Hashable] = {str(label): label for label in labels}
    known |= {label: label for label in labels}
    by_id = {end: known[key] for end in ends for key in (str(end), end) if key in known}
    by_position: dict[Hashable, Hashable] | None = None
    if _are_positions(ends, len(labels)):
        by_position = {end: label for end, label in enumerate(labels) if end in ends}
        if len(by_id) < len(ends):
            return by_position
    if by_position not in (None, by_id) and not by_networkx:
        warn(
            tr(
                "The links' numbers fit both the nodes' ids and their positions, and were read as "
                'ids. If that is right, add "multigraph": false to the file; if not, remove the '
                "ids."
            )
        )
    if labels and (undeclared := [end for end in ends if end not in by_id]):
        if not by_id:
            raise InputError(
                f"its links name {listed(undeclared, 5)}, which are neither its nodes' ids nor "
                "their positions from 0. Use one or the other."
            )
        warn(
            tr(
                "Edges name nodes that the file does not list: {names}. Added.",
                names=listed(undeclared, 5),
            )
        )
    return {end: by_id.get(end, end) for end in ends}
