"""GraphML. NetworkX reads a flat graph of one direction with no defaults, so it is given one."""

import copy
from collections import Counter
from typing import TYPE_CHECKING
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from agents.graphs.formats.labels import as_labels
from epimodels.support.errors import InputError, listed, warn
from epimodels.translation import tr

if TYPE_CHECKING:
    import networkx as nx

_NS = "{http://graphml.graphdrawing.org/xmlns}"
_REFUSED = {
    "hyperedge": "it has hyperedges, and a contact joins two nodes. Give an edge for each pair.",
    "locator": "part of its graph is in another file. Export it as one.",
}


def parse_graphml(content: bytes) -> "nx.Graph":
    import networkx as nx

    try:
        plain = _simplified(ElementTree.fromstring(content))
        graph = nx.parse_graphml(ElementTree.tostring(plain), force_multigraph=True)
    except InputError:
        raise
    except (
        nx.NetworkXError,
        ElementTree.ParseError,
        ValueError,
        LookupError,
        TypeError,
        RecursionError,
    ) as error:
        cause = f"unknown type or value {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{cause}. It must be GraphML.") from None
    return nx.relabel_nodes(graph, dict(zip(graph, as_labels(list(graph)), strict=True)))


def _simplified(root: Element) -> Element:
    for element in root.iter():
        if not element.tag.startswith("{"):
            element.tag = _NS + element.tag
    if not (graphs := root.findall(f"{_NS}graph")):
        raise InputError("it holds no graph. It must be GraphML.")
    if len(graphs) > 1:
        warn(tr("The file holds {count:,} graphs. Only the first was read.", count=len(graphs)))
    for tag, message in _REFUSED.items():
        if graphs[0].find(f".//{_NS}{tag}") is not None:
            raise InputError(message)
    plain, keys = Element(root.tag), root.findall(f"{_NS}key")
    for key in keys:
        unstated = {"attr.name": key.get("id", ""), "attr.type": "string"}
        ElementTree.SubElement(plain, key.tag, unstated | key.attrib)
    edges, directed = _edges(graphs[0])
    direction = "directed" if directed else "undirected"
    flat = ElementTree.SubElement(plain, f"{_NS}graph", edgedefault=direction)
    for kind, elements in ("node", _nodes(graphs[0], edges)), ("edge", edges):
        defaults = _defaults(keys, kind)
        for element in elements:
            own = {data.get("key"): data for data in element.findall(f"{_NS}data")}
            ElementTree.SubElement(flat, element.tag, element.attrib).extend(
                (defaults | own).values()
            )
    _trim_values(flat, keys)
    return plain


def _edges(top: Element) -> tuple[list[Element], bool]:
    """The edges at every depth, and whether any is directed."""
    edges: list[Element] = []
    directed = False
    for graph in top.iter(f"{_NS}graph"):
        default = "true" if graph.get("edgedefault") == "directed" else "false"
        for edge in graph.findall(f"{_NS}edge"):
            directed |= edge.attrib.pop("directed", default).lower() in ("true", "1")
            if not {"source", "target"} <= edge.attrib.keys():
                raise InputError("an edge lacks its source or its target. Give both.")
            edge.set("id", str(len(edges)))  # parallel edges that shared one would be lost
            edges.append(edge)
    return edges, directed


def _nodes(top: Element, edges: list[Element]) -> list[Element]:
    """The nodes at every depth, but for those that only group others."""
    nodes = list(top.iter(f"{_NS}node"))
    uses = Counter(node.get("id") for node in nodes)
    if None in uses:
        raise InputError("a node has no id. Give it one.")
    if repeated := [label for label, count in uses.items() if count > 1]:
        warn(tr("Nodes that share an id became one: {names}.", names=listed(repeated, 5)))
    ends = dict.fromkeys(edge.get(end) for edge in edges for end in ("source", "target"))
    if uses and (undeclared := [label for label in ends if label not in uses]):
        warn(
            tr(
                "Edges name nodes that the file does not list: {names}. Added.",
                names=listed(undeclared, 5),
            )
        )
    groups = {
        node.get("id"): None
        for node in nodes
        if node.find(f"{_NS}graph") is not None and node.get("id") not in ends
    }
    if groups:
        warn(
            tr(
                "Groups of nodes are not agents, so only their members were kept: {names}.",
                names=listed(groups, 5),
            )
        )
    for node in nodes:
        node.attrib.pop("yfiles.foldertype", None)
    return [node for node in nodes if node.get("id") not in groups]


def _defaults(keys: list[Element], kind: str) -> dict[str | None, Element]:
    """By key, the `data` of a node or edge that has none of its own."""
    found = {}
    for key in keys:
        default = key.find(f"{_NS}default")
        if default is not None and key.get("for", "all") in (kind, "all"):
            data = copy.deepcopy(default)
            data.tag, data.attrib = f"{_NS}data", {"key": key.get("id", "")}
            found[key.get("id")] = data
    return found


def _trim_values(graph: Element, keys: list[Element]) -> None:
    """Space round a number or a boolean means nothing, and an empty one is missing."""
    typed = {key.get("id") for key in keys if key.get("attr.type", "string") != "string"}
    for element in graph:
        for data in list(element):
            if data.get("key") in typed and not len(data):
                data.text = (data.text or "").strip()
                if not data.text:
                    element.remove(data)
