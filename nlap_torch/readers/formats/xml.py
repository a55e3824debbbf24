"""What GraphML and GEXF share: safe XML of any version and namespace, holding one graph."""

import re
from collections.abc import Callable
from typing import Any

from defusedxml import ElementTree

from nlap_torch.errors import NlapError
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges, attributed_edges


def document(content: bytes, options: ReadOptions) -> Any:
    """The root, with plain lower-case tags."""
    if (entities := content.count(b"<!ENTITY")) > options.max_entities:
        raise NlapError(
            f"it declares {entities} XML entities, which can expand without bound, and the limit "
            f"is {options.max_entities}. If you trust the file, raise --max-entities."
        )
    text = re.sub(r"^\s*(```\w*\s*)?(<\?xml[^>]*>)?|```\s*$", "", content.decode())
    root = ElementTree.fromstring(text, forbid_entities=not options.max_entities)
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
    if len(root.findall("graph")) != 1 or root.find(".//hyperedge") is not None:
        raise NlapError("it must hold exactly one GraphML or GEXF graph, without hyperedges.")
    return root


def edges_of(root: Any, fields: Callable[[Any], dict[str, Any]], options: ReadOptions) -> Edges:
    """From the `node` and `edge` elements, whose attributes `fields` reads."""
    vertices = {node.get("id"): fields(node) for node in root.iter("node")}
    arcs = [(edge.get("source"), edge.get("target"), fields(edge)) for edge in root.iter("edge")]
    graph = root.find("graph")
    directed = "directed" in (graph.get("edgedefault"), graph.get("defaultedgetype"))
    return attributed_edges(vertices, arcs, directed, options)


def own_attributes(element: Any) -> dict[str, Any]:
    """Those that are written on the element itself."""
    return {
        name: element.get(name) for name in ("label", "name", "weight") if name in element.attrib
    }
