"""GEXF. Nodes and edges number their attributes separately."""

from typing import Any

from nlap_torch.readers.formats.xml import document, edges_of, own_attributes
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges


def parse(content: bytes, options: ReadOptions) -> Edges:
    root = document(content, options)
    names, defaults = {}, {"node": dict[str, str](), "edge": dict[str, str]()}
    for group in root.iter("attributes"):
        scope = group.get("class", "node")
        for attribute in group.iter("attribute"):
            names[scope, attribute.get("id")] = name = attribute.get("title", "").lower()
            if attribute.findtext("default") is not None and scope in defaults:
                defaults[scope][name] = attribute.findtext("default")

    def fields(element: Any) -> dict[str, Any]:
        values = {
            v.get("for", v.get("id")): v.get("value") for v in element.findall("attvalues/attvalue")
        }
        found = {names.get((element.tag, key), key): value for key, value in values.items()}
        found.pop("networkx_key", None)
        return defaults[element.tag] | found | own_attributes(element)

    return edges_of(root, fields, options)
