"""What GraphML and GEXF share: safe XML of any version and namespace, holding one graph."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias
from xml.etree.ElementTree import Element

from defusedxml import ElementTree

from nlap_torch.errors import NlapError
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges, attributed_edges

Attributes: TypeAlias = dict[str, str | None]

# The text is already decoded, so the encoding that its declaration names may no longer be true.
_FENCES_AND_DECLARATION = re.compile(r"^\s*(```\w*\s*)?(<\?xml[^>]*>)?|```\s*$")
_INLINE_ATTRIBUTES = ("label", "name", "weight")


@dataclass
class Declarations:
    """The attributes that a file declares for its nodes, or for its edges."""

    names_by_id: dict[str, str] = field(default_factory=dict)
    defaults: Attributes = field(default_factory=dict)

    def add(self, declaration: Element, name: str) -> None:
        """Note the id and any default of a GraphML `key` or a GEXF `attribute`."""
        name = name.lower()
        self.names_by_id[declaration.get("id", "")] = name
        default = declaration.findtext("default")
        if default is not None:
            self.defaults[name] = default

    def name_of(self, attribute_id: str) -> str:
        """An attribute that was never declared goes by its id."""
        return self.names_by_id.get(attribute_id, attribute_id)


def read_graph(
    content: bytes,
    options: ReadOptions,
    declarations_of: Callable[[Element, str], Declarations],
    attributes_of: Callable[[Element, Declarations], Attributes],
) -> Edges:
    """The graph of the `node` and `edge` elements. The two functions read a format's attributes."""
    root = _parse_document(content, options)
    declared = {tag: declarations_of(root, tag) for tag in ("node", "edge")}

    def attributes(element: Element) -> Attributes:
        """Those that are written in the element's own tag override the others."""
        inline = {name: element.get(name) for name in _INLINE_ATTRIBUTES if name in element.attrib}
        return attributes_of(element, declared[element.tag]) | inline

    vertices = {node.get("id"): attributes(node) for node in root.iter("node")}
    arcs = [
        (edge.get("source"), edge.get("target"), attributes(edge)) for edge in root.iter("edge")
    ]
    (graph,) = root.findall("graph")
    # The first is GraphML's word, and the second GEXF's.
    directed = "directed" in (graph.get("edgedefault"), graph.get("defaultedgetype"))
    return attributed_edges(vertices, arcs, directed, options)


def _parse_document(content: bytes, options: ReadOptions) -> Element:
    """The root. Every tag is in lower case and without its namespace."""
    entities = content.count(b"<!ENTITY")
    if entities > options.max_entities:
        raise NlapError(
            f"it declares {entities} XML entities, which can expand without bound, and the limit "
            f"is {options.max_entities}. If you trust the file, raise --max-entities."
        )
    text = _FENCES_AND_DECLARATION.sub("", content.decode())
    root = ElementTree.fromstring(text, forbid_entities=not options.max_entities)
    for element in root.iter():
        _, _, local_name = element.tag.rpartition("}")
        element.tag = local_name.lower()
    if len(root.findall("graph")) != 1 or root.find(".//hyperedge") is not None:
        raise NlapError("it must hold exactly one GraphML or GEXF graph, without hyperedges.")
    return root
