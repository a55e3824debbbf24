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

from xml.etree.ElementTree import Element

from nlap_torch.readers.formats.xml import Attributes, Declarations, read_graph
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges


def parse(content: bytes, options: ReadOptions) -> Edges:
    return read_graph(content, options, _declarations, _attributes)


def _declarations(root: Element, tag: str) -> Declarations:
    declarations = Declarations()
    for key in root.iter("key"):
        if key.get("for", "all") in (tag, "all"):
            declarations.add(key, name=key.get("attr.name") or key.get("id", ""))
    return declarations


def _attributes(element: Element, declarations: Declarations) -> Attributes:
    """Each source overrides those before it."""
    attributes: Attributes = {}
    if element.tag == "node":
        # yEd keeps the name inside its drawing instructions.
        attributes["name"] = element.findtext("data//nodelabel")
    attributes |= declarations.defaults
    for data in element.findall("data"):
        attributes[declarations.name_of(data.get("key", ""))] = data.text
    return attributes
