"""The nodes and the links of a JSON graph, as the libraries that write them spell them.

    nodes                               links
    [{"id": "a", "label": "Ann"}]       [{"source": "a", "target": "b", "weight": 2}]
    [{"key": "a"}] or [{"name": "a"}]   [{"from": "a", "to": "b", "attributes": {"weight": 2}}]
    {"a": {"label": "Ann"}}             [{"source": {"id": "a"}, "target": {"id": "b"}}]
    ["a", "b"]                          [["a", "b", 2]]

Any spelling of the nodes goes with any of the links.
"""

from typing import Any, TypeAlias

from nlap_torch.errors import NlapError
from nlap_torch.readers.formats.arcs import AttributedArc
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges, attributed_edges

Json: TypeAlias = Any
JsonObject: TypeAlias = dict[str, Json]

# The first of these that a node has is its id.
_ID_KEYS = ("id", "key", "name")


def node_link_edges(nodes: Json, links: list[Json], directed: bool, options: ReadOptions) -> Edges:
    """The graph of these nodes and links."""
    nodes = _node_objects(nodes)
    links = [_link_object(link) for link in links]
    arcs = [_arc(link) for link in links]
    key = _key_that_links_use(nodes, links)
    if key:
        nodes = [node | {"id": node[key]} for node in nodes]
    ids = [_node_id(node, place) for place, node in enumerate(nodes)]

    places = [str(place) for place in range(len(nodes))]
    ends = {arc.source for arc in arcs} | {arc.target for arc in arcs}
    links_go_by_id = _have_ids(nodes) and ends.issubset(ids)
    # D3's older files point to a node by its place in the list.
    if ends.issubset(places) and not links_go_by_id:
        # What was the id still names the node, unless it has a name of its own.
        nodes = [{"name": name} | node for name, node in zip(ids, nodes, strict=True)]
        ids = places
    if len(set(ids)) < len(ids):
        raise NlapError("two nodes have the same id. Give each its own.")
    return attributed_edges(dict(zip(ids, nodes, strict=True)), arcs, directed, options)


def _node_objects(nodes: Json) -> list[JsonObject]:
    if not isinstance(nodes, dict):
        return [node if isinstance(node, dict) else {"id": node} for node in nodes]
    objects = []
    for node_id, value in nodes.items():
        attributes = value if isinstance(value, dict) else {}
        objects.append({"id": node_id} | attributes)
    return objects


def _link_object(link: Json) -> JsonObject:
    if isinstance(link, dict):
        return link
    return dict(zip(("source", "target", "weight"), link, strict=False))


def _arc(link: JsonObject) -> AttributedArc:
    end_keys = ("source", "target") if "source" in link else ("from", "to")
    source_key, target_key = end_keys
    if source_key not in link or target_key not in link:
        raise NlapError("an edge lacks its `source` or its `target`. Add it.")
    fields = link["attributes"] if isinstance(link.get("attributes"), dict) else link
    attributes = {key: value for key, value in fields.items() if key not in end_keys}
    return AttributedArc(_end_id(link[source_key]), _end_id(link[target_key]), attributes)


def _end_id(end: Json) -> str:
    """D3's simulation puts the whole node in the place of its id."""
    return str(end.get("id") if isinstance(end, dict) else end)


def _have_ids(nodes: list[JsonObject]) -> bool:
    return any("id" in node or "key" in node for node in nodes)


def _key_that_links_use(nodes: list[JsonObject], links: list[JsonObject]) -> str | None:
    """NetworkX can keep the ids under any key. That one holds every end, and of the same type."""
    if not nodes or _have_ids(nodes):
        return None
    ends = {repr(link.get(end)) for link in links for end in ("source", "target")}
    keys = ["name"] if "name" in nodes[0] else list(nodes[0])
    for key in keys:
        values = {repr(node[key]) for node in nodes if key in node}
        if len(values) == len(nodes) and ends <= values:
            return key
    return None


def _node_id(node: JsonObject, place: int) -> str:
    for key in _ID_KEYS:
        if key in node:
            return str(node[key])
    return str(place)
