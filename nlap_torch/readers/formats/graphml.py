"""GraphML. A key and its default hold only for the kind of element that it is `for`."""

from typing import Any

from nlap_torch.readers.formats.xml import document, edges_of, own_attributes
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges


def parse(content: bytes, options: ReadOptions) -> Edges:
    root = document(content, options)
    names: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
    defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
    for key in root.iter("key"):
        name = (key.get("attr.name") or key.get("id", "")).lower()
        for scope in (scope for scope in names if key.get("for", "all") in (scope, "all")):
            names[scope][key.get("id")] = name
            if key.findtext("default") is not None:
                defaults[scope][name] = key.findtext("default")

    def fields(element: Any) -> dict[str, Any]:
        known = names[element.tag]
        found = {known.get(d.get("key"), d.get("key")): d.text for d in element.findall("data")}
        # yEd keeps the name inside its drawing instructions.
        drawn = {"name": element.findtext("data//nodelabel")} if element.tag == "node" else {}
        return drawn | defaults[element.tag] | found | own_attributes(element)

    return edges_of(root, fields, options)
