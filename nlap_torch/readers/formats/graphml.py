"""GraphML:

    <graphml>
      <key id="d0" for="edge" attr.name="weight"><default>1</default></key>
      <graph edgedefault="undirected">
        <node id="a"/><node id="b"/>
        <edge source="a" target="b"><data key="d0">2</data></edge>
      </graph>
    </graphml>

A key and its default hold only for the kind of element that it is `for`.
"""

from functools import partial
from xml.etree.ElementTree import Element

from nlap_torch.readers.formats.xml import (
    Attributes,
    Declarations,
    edges_of,
    inline_attributes,
    parse_document,
)
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges


def parse(content: bytes, options: ReadOptions) -> Edges:
    root = parse_document(content, options)
    declared = {tag: _declarations(root, tag) for tag in ("node", "edge")}
    return edges_of(root, partial(_attributes, declared), options)


def _declarations(root: Element, tag: str) -> Declarations:
    declarations = Declarations()
    for key in root.iter("key"):
        if key.get("for", "all") in (tag, "all"):
            declarations.add(key, name=key.get("attr.name") or key.get("id", ""))
    return declarations


def _attributes(declared: dict[str, Declarations], element: Element) -> Attributes:
    """Each source overrides those before it."""
    declarations = declared[element.tag]
    attributes: Attributes = {}
    if element.tag == "node":
        # yEd keeps the name inside its drawing instructions.
        attributes["name"] = element.findtext("data//nodelabel")
    attributes |= declarations.defaults
    for data in element.findall("data"):
        attributes[declarations.name_of(data.get("key", ""))] = data.text
    return attributes | inline_attributes(element)
