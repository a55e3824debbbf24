"""JSON, in any of the shapes in which a graph or a table is saved:

    node-link       {"nodes": [{"id": "a"}, ...], "links": [{"source": "a", "target": "b"}, ...]}
    adjacency       {"nodes": [{"id": "a"}, ...], "adjacency": [[{"id": "b"}, ...], ...]}
    Cytoscape       {"elements": {"nodes": [{"data": {...}}, ...], "edges": [{"data": {...}}, ...]}}
    neighbours      {"a": ["b", "c"], "b": {"c": 0.5}, "c": {"d": {"weight": 2}}}
    records         [{"source": "a", "target": "b"}, ...]
    rows            [["a", "b"], ...]
    columns         {"source": ["a", ...], "target": ["b", ...]}

JSON Lines, with a document on each line, reads as the list of those documents. `biom` has one more.
"""

import json
import re

from nlap_torch.errors import NlapError
from nlap_torch.readers.errors import LineError
from nlap_torch.readers.formats import biom
from nlap_torch.readers.formats.arcs import AttributedArc
from nlap_torch.readers.formats.lines import without_fences
from nlap_torch.readers.formats.node_link import Json, JsonObject, node_link_edges
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Cells, Edges, Grid, Row, attributed_edges
from nlap_torch.readers.tables.columns import named_ends

_NOT_SPACE = re.compile(r"\S")
_UNKNOWN_SHAPE = (
    "it is JSON, but no graph that is known here. Give `nodes` and `links` or `edges`, "
    "Cytoscape's `elements`, a list of records or rows, or each vertex's neighbours."
)


def parse(content: bytes, options: ReadOptions) -> Edges | Grid | Cells:
    documents = _documents(without_fences(content.decode()))
    # A lone record of an edge is JSON Lines of one line.
    if len(documents) == 1 and not _is_edge_record(documents[0], options):
        data = documents[0]
    else:
        data = documents

    if isinstance(data, dict):
        return biom.read_json(data) if biom.fits_json(data) else _from_object(data, options)
    if not isinstance(data, list):
        raise NlapError(_UNKNOWN_SHAPE)
    if data and all(isinstance(item, dict) and "data" in item for item in data):
        return _cytoscape(data, directed=False, options=options)
    return _table(data)


def _documents(text: str) -> list[Json]:
    decoder = json.JSONDecoder()
    documents = []
    start = _NOT_SPACE.search(text)
    while start:
        try:
            document, end = decoder.raw_decode(text, start.start())
        except json.JSONDecodeError as error:
            raise LineError(
                error.lineno, f"it is not valid JSON ({error.msg}). Mend it, or fetch it again."
            ) from error
        documents.append(document)
        start = _NOT_SPACE.search(text, end)
    return documents


def _is_edge_record(document: Json, options: ReadOptions) -> bool:
    if not isinstance(document, dict):
        return False
    if any(isinstance(value, dict | list) for value in document.values()):
        return False
    return named_ends(list(document), options) is not None


def _from_object(data: JsonObject, options: ReadOptions) -> Edges | Cells:
    # The JSON Graph Format has everything under `graph`, where NetworkX has only attributes.
    if isinstance(data.get("graph"), dict) and "edges" in data["graph"]:
        data = data["graph"]
    directed = bool(data.get("directed"))

    if "elements" in data:
        return _cytoscape(data["elements"], directed, options)
    if "adjacency" in data and "nodes" in data:
        adjacent = _adjacency_links(data["nodes"], data["adjacency"])
        return node_link_edges(data["nodes"], adjacent, directed, options)

    links = data.get("links", data.get("edges"))
    if not isinstance(links, list):
        return _columns_or_neighbours(data, options)
    if "nodes" not in data:
        return _table(links)
    return node_link_edges(data["nodes"], links, directed, options)


def _cytoscape(elements: Json, directed: bool, options: ReadOptions) -> Edges:
    """The nodes and the edges come in a list each, or mixed in one."""
    if isinstance(elements, dict):
        nodes = [element["data"] for element in elements.get("nodes", [])]
        links = [element["data"] for element in elements.get("edges", [])]
    else:
        nodes = [element["data"] for element in elements if "source" not in element["data"]]
        links = [element["data"] for element in elements if "source" in element["data"]]
    return node_link_edges(nodes, links, directed, options)


def _adjacency_links(nodes: Json, adjacency: Json) -> list[JsonObject]:
    links = []
    for node, neighbours in zip(nodes, adjacency, strict=True):
        for neighbour in neighbours:
            links.append(neighbour | {"source": node["id"], "target": neighbour["id"]})
    return links


def _table(items: list[Json]) -> Cells:
    """From records or from rows. In messages, the first of them is line 1."""
    if items and all(isinstance(item, dict) for item in items):
        header = list(dict.fromkeys(key for record in items for key in record))
        values = [[record.get(key) for key in header] for record in items]
        return Cells(rows=_text_rows([header, *values], first_line=0), named=True)
    if all(isinstance(item, list) for item in items):
        return Cells(rows=_text_rows(items, first_line=1))
    raise NlapError(_UNKNOWN_SHAPE)


def _text_rows(rows: list[list[Json]], first_line: int) -> list[Row]:
    text_rows = []
    for line, values in enumerate(rows, start=first_line):
        cells = ["" if value is None else str(value) for value in values]
        if any(cells):
            text_rows.append((line, cells))
    return text_rows


def _columns_or_neighbours(data: JsonObject, options: ReadOptions) -> Edges | Cells:
    """They are columns if they are equally long, and their keys name an edge's ends."""
    if not data or not all(isinstance(value, list | dict) for value in data.values()):
        raise NlapError(_UNKNOWN_SHAPE)
    lengths = {len(value) for value in data.values()}
    if named_ends(list(data), options) and len(lengths) == 1:
        return _columns(data)
    return _neighbours(data, options)


def _columns(data: JsonObject) -> Cells:
    # pandas writes a column as an object, by the rows' index.
    columns = [value.values() if isinstance(value, dict) else value for value in data.values()]
    records = [dict(zip(data, row, strict=True)) for row in zip(*columns, strict=True)]
    return _table(records)


def _neighbours(data: JsonObject, options: ReadOptions) -> Edges:
    arcs = []
    for source, neighbours in data.items():
        arcs += _arcs_from(source, neighbours)
    names = [*data, *(arc.target for arc in arcs)]
    edges = attributed_edges({name: {} for name in names}, arcs, directed=False, options=options)
    edges.notes.append("each key is taken as a vertex, and its value as the neighbours")
    return edges


def _arcs_from(source: str, neighbours: list[Json] | JsonObject) -> list[AttributedArc]:
    """The neighbours are a list of names, or give each name its weight or its attributes."""
    if isinstance(neighbours, list):
        if any(isinstance(name, list | dict | float) for name in neighbours):
            raise NlapError(_UNKNOWN_SHAPE)
        return [AttributedArc(source, str(name), {}) for name in neighbours]
    arcs = []
    for name, value in neighbours.items():
        attributes = value if isinstance(value, dict) else {"weight": value}
        arcs.append(AttributedArc(source, name, attributes))
    return arcs
