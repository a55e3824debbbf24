"""GEXF, Gephi's XML:

    <gexf><graph defaultedgetype="undirected">
      <attributes class="edge"><attribute id="0" title="score"/></attributes>
      <nodes><node id="a" label="Ann"/><node id="b"/></nodes>
      <edges>
        <edge source="a" target="b"><attvalues><attvalue for="0" value="2"/></attvalues></edge>
      </edges>
    </graph></gexf>

Nodes and edges number their attributes separately, so one id can mean two things.
"""

from xml.etree.ElementTree import Element

from nlap_torch.readers.formats.xml import Attributes, Declarations, read_graph
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges


def parse(content: bytes, options: ReadOptions) -> Edges:
    return read_graph(content, options, _declarations, _attributes)


def _declarations(root: Element, tag: str) -> Declarations:
    declarations = Declarations()
    for group in root.iter("attributes"):
        if group.get("class", "node") == tag:
            for attribute in group.iter("attribute"):
                declarations.add(attribute, name=attribute.get("title", ""))
    return declarations


def _attributes(element: Element, declarations: Declarations) -> Attributes:
    values: Attributes = {}
    for value in element.findall("attvalues/attvalue"):
        # Older files write `id` in place of `for`.
        attribute_id = value.get("for", value.get("id", ""))
        values[declarations.name_of(attribute_id)] = value.get("value")
    # NetworkX numbers a multigraph's parallel edges, and that number is no weight.
    values.pop("networkx_key", None)
    return declarations.defaults | values
