"""JSON: node-link, Cytoscape, adjacency, lists of records or of rows, and JSON Lines."""

import json
import re
from collections.abc import Mapping
from typing import Any

from nlap_torch.errors import NlapError
from nlap_torch.readers.options import LineError, ReadOptions
from nlap_torch.readers.parsed import Cells, Edges, attributed_edges
from nlap_torch.readers.tables.columns import named_ends

_SPACE = re.compile(r"\s*")
_UNKNOWN = (
    "it is JSON, but no graph that is known here. Give `nodes` and `links` or `edges`, "
    "Cytoscape's `elements`, a list of records or rows, or each vertex's neighbours."
)


def parse(content: bytes, options: ReadOptions) -> Edges | Cells:
    documents = _documents(re.sub(r"(?m)^```\w*$", "", content.decode()))
    data: Any = (
        documents[0] if len(documents) == 1 and not _is_record(documents[0], options) else documents
    )
    if isinstance(data, dict) and isinstance(data.get("graph"), dict) and "edges" in data["graph"]:
        data = data["graph"]
    if isinstance(data, list) and data and all(isinstance(x, dict) and "data" in x for x in data):
        data = {"elements": data}
    if isinstance(data, list):
        return _table(data)
    if not isinstance(data, dict):
        raise NlapError(_UNKNOWN)
    if "elements" in data:
        return _cytoscape(data["elements"], bool(data.get("directed")), options)
    if "adjacency" in data and "nodes" in data:
        pairs = zip(data["nodes"], data["adjacency"], strict=True)
        links = [
            link | {"source": node["id"], "target": link["id"]}
            for node, row in pairs
            for link in row
        ]
        return _node_link(data["nodes"], links, bool(data.get("directed")), options)
    if isinstance(listed := data.get("links", data.get("edges")), list):
        if "nodes" not in data:
            return _table(listed)
        return _node_link(data["nodes"], listed, bool(data.get("directed")), options)
    return _neighbours(data, options)


def _documents(text: str) -> list[Any]:
    decoder, at, found = json.JSONDecoder(), 0, []
    while (at := _SPACE.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        try:
            document, at = decoder.raw_decode(text, at)
        except json.JSONDecodeError as error:
            raise LineError(
                error.lineno, f"it is not valid JSON ({error.msg}). Mend it, or fetch it again."
            ) from error
        found.append(document)
    return found


def _is_record(document: Any, options: ReadOptions) -> bool:
    flat = isinstance(document, dict) and not any(
        isinstance(v, dict | list) for v in document.values()
    )
    return flat and named_ends(list(document), options) is not None


def _table(records: list[Any]) -> Cells:
    named = bool(records) and all(isinstance(record, dict) for record in records)
    if named:
        keys = list(dict.fromkeys(key for record in records for key in record))
        records = [keys, *([record.get(key) for key in keys] for record in records)]
    elif not all(isinstance(record, list) for record in records):
        raise NlapError(_UNKNOWN)
    cells = (["" if value is None else str(value) for value in record] for record in records)
    return Cells([row for row in enumerate(cells, 1 - named) if any(row[1])], named)


def _node_link(nodes: Any, links: list[Any], directed: bool, options: ReadOptions) -> Edges:
    if isinstance(nodes, dict):
        nodes = [
            {"id": key} | (value if isinstance(value, dict) else {}) for key, value in nodes.items()
        ]
    nodes = [node if isinstance(node, dict) else {"id": node} for node in nodes]
    links = [
        x if isinstance(x, dict) else dict(zip(("source", "target", "weight"), x, strict=False))
        for x in links
    ]
    arcs: list[Any] = []
    for link in links:
        keys = ("source", "target") if "source" in link else ("from", "to")
        if not set(keys) <= link.keys():
            raise NlapError("an edge lacks its `source` or its `target`. Add it.")
        ends = (link[key].get("id") if isinstance(link[key], dict) else link[key] for key in keys)
        fields = link["attributes"] if isinstance(link.get("attributes"), dict) else link
        arcs.append(
            (*map(str, ends), {key: value for key, value in fields.items() if key not in keys})
        )
    ids = [str(n.get("id", n.get("key", n.get("name", place)))) for place, n in enumerate(nodes)]
    used, places = {end for arc in arcs for end in arc[:2]}, [str(i) for i in range(len(nodes))]
    # D3's older files point to a node by its place in the list.
    by_place = not used <= set(ids) or not any("id" in node or "key" in node for node in nodes)
    if by_place and used <= set(places):
        nodes, ids = [{"name": name} | node for name, node in zip(ids, nodes, strict=True)], places
    if len(set(ids)) < len(ids):
        raise NlapError("two nodes have the same id. Give each its own.")
    return attributed_edges(dict(zip(ids, nodes, strict=True)), arcs, directed, options)


def _cytoscape(elements: Any, directed: bool, options: ReadOptions) -> Edges:
    if isinstance(elements, dict):
        nodes, links = ([x["data"] for x in elements.get(key, [])] for key in ("nodes", "edges"))
    else:
        nodes, links = (
            [x["data"] for x in elements if ("source" in x["data"]) == edge]
            for edge in (False, True)
        )
    return _node_link(nodes, links, directed, options)


def _neighbours(data: Mapping[str, Any], options: ReadOptions) -> Edges | Cells:
    """Each vertex's neighbours, as a list or with their weights; or a table by its columns."""
    if not data or not all(isinstance(value, list | dict) for value in data.values()):
        raise NlapError(_UNKNOWN)
    if named_ends(list(data), options) and len({len(value) for value in data.values()}) == 1:
        columns = [value.values() if isinstance(value, dict) else value for value in data.values()]
        return _table([dict(zip(data, row, strict=True)) for row in zip(*columns, strict=True)])
    arcs = []
    for source, others in data.items():
        for target in others:
            if isinstance(target, list | dict | float):
                raise NlapError(_UNKNOWN)
            fields = others[target] if isinstance(others, dict) else {}
            arcs.append(
                (source, str(target), fields if isinstance(fields, dict) else {"weight": fields})
            )
    names: dict[str, Any] = {name: {} for name in (*data, *(target for _, target, _ in arcs))}
    edges = attributed_edges(names, arcs, False, options)
    edges.notes.append("each key is taken as a vertex, and its value as the neighbours")
    return edges
