"""GML, GraphML and GEXF."""

import re
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

import networkx as nx
import numpy as np
from defusedxml import ElementTree as defused

from nlap_torch.errors import NlapError
from nlap_torch.readers.labels import preferred_labels
from nlap_torch.readers.network import Network, from_edges
from nlap_torch.readers.options import ReadOptions

Arc = tuple[Any, Any, Any]


def from_arcs(
    ids: list[Any], labels: np.ndarray, arcs: list[Arc], directed: bool, options: ReadOptions
) -> Network:
    """From (source id, target id, weight or None)."""
    position = {vertex: i for i, vertex in enumerate(ids)}
    try:
        ends = np.array([(position[u], position[v]) for u, v, _ in arcs], np.int64).reshape(-1, 2)
    except KeyError as error:
        raise NlapError(
            f"an edge uses the vertex {error}, which is not declared. Add it."
        ) from error
    weights = np.array([_weight(weight) for *_, weight in arcs])
    return from_edges(labels, ends[:, 0], ends[:, 1], weights, options, directed)


def _weight(value: Any) -> float:
    try:
        return 1.0 if value is None else float(value)
    except (TypeError, ValueError):
        return np.nan


def _named(names: dict[Any, Any], arcs: list[Arc], directed: bool, options: ReadOptions) -> Network:
    labels, notes = preferred_labels(list(names), list(names.values()))
    network = from_arcs(list(names), labels, arcs, directed, options)
    return replace(network, notes=notes + network.notes)


def read_gml(content: bytes, options: ReadOptions) -> Network:
    """NetworkX parses it, once told to allow repeated edges and given ASCII."""
    text = content.decode().encode("ascii", "xmlcharrefreplace").decode()
    text = re.sub(r"(?m)^\s*(multigraph\s+[01]|```\w*)\s*$", "", text)
    text = re.sub(r"(?<![\w\"])graph\s*\[", "graph [ multigraph 1 ", text, count=1)
    try:
        graph = nx.parse_gml(text, label=None)
    except (
        nx.NetworkXError,
        ValueError,
        TypeError,
        AttributeError,
        IndexError,
        RecursionError,
    ) as error:
        cause = str(error).split("\n")[0][:120]
        raise NlapError(f"it is not valid GML ({cause}). It may be truncated.") from error
    names = {vertex: data.get("label", data.get("name")) for vertex, data in graph.nodes(data=True)}
    arcs = [(u, v, data.get("weight", data.get("value"))) for u, v, data in graph.edges(data=True)]
    return _named(names, arcs, graph.is_directed(), options)


def read_xml(content: bytes, options: ReadOptions) -> Network:
    """GraphML and GEXF of any version: `node` and `edge` elements, whatever the namespace."""
    if (entities := content.count(b"<!ENTITY")) > options.max_entities:
        raise NlapError(
            f"it declares {entities} XML entities, which can expand without bound, and the "
            "limit is "
            f"{options.max_entities}. If you trust the file, raise --max-entities."
        )
    text = re.sub(r"^\s*(```\w*\s*)?(<\?xml[^>]*>)?|```\s*$", "", content.decode())
    try:
        root = defused.fromstring(text, forbid_entities=not options.max_entities)
    except (ElementTree.ParseError, ValueError) as error:
        raise NlapError(f"it is not valid XML ({error}). It may be truncated.") from error
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
    graphs = root.findall("graph")
    if len(graphs) != 1 or root.find(".//hyperedge") is not None:
        raise NlapError("it must hold exactly one GraphML or GEXF graph, without hyperedges.")
    keys = {key.get("id"): key.get("attr.name", "").lower() for key in root.iter("key")}
    keys |= {key.get("id"): key.get("title", "").lower() for key in root.iter("attribute")}
    defaults = {keys[key.get("id")]: key.findtext("default") for key in root.iter("key")}

    def fields(element: Any) -> dict[str, Any]:
        found = {keys.get(d.get("key")) or d.get("key"): d.text for d in element.findall("data")}
        found |= {
            keys.get(d.get("for")): d.get("value") for d in element.findall("attvalues/attvalue")
        }
        # yEd keeps the name inside its drawing instructions.
        return {"name": element.findtext("data//nodelabel")} | found | element.attrib

    names = {}
    for node in root.iter("node"):
        data = fields(node)
        names[node.get("id")] = data.get("label") or data.get("name")
    arcs = [
        (edge.get("source"), edge.get("target"), fields(edge).get("weight", defaults.get("weight")))
        for edge in root.iter("edge")
    ]
    directed = "directed" in (graphs[0].get("edgedefault"), graphs[0].get("defaultedgetype"))
    return _named(names, arcs, directed, options)
