"""Graphviz's DOT, with chains of edges, subgraphs, ports and defaults for later edges:

    graph {
        edge [weight=2];
        a -- b -- "c d";
        a:north -- {e f} [weight=3];
        subgraph s { g [label="G"] }
    }

pydot parses the text. Its statements are then followed here, in the order they were written.
"""

import contextlib
import io
import re
from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias

from nlap_torch.errors import NlapError
from nlap_torch.readers.errors import optional
from nlap_torch.readers.formats.arcs import AttributedArc
from nlap_torch.readers.formats.lines import without_fences
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges, attributed_edges
from nlap_torch.readers.selection import choose

# pydot's record of a graph, a subgraph, an edge or a node.
_Statement: TypeAlias = Mapping[str, Any]

# A name is quoted, or is HTML in angle brackets, or runs up to the colon of a port.
_NAME = re.compile(r'"(?P<quoted>(?:[^"\\]|\\.)*)"|(?P<bare><.*>|[^:]*)', re.DOTALL)
# An edge's other attributes say how to draw it.
_WEIGHT_ATTRIBUTES = ("weight", "value")
# pydot's complaint can quote much of the file.
_MAX_COMPLAINT_LENGTH = 120


def parse(content: bytes, options: ReadOptions) -> Edges:
    graphs = {str(place): graph for place, graph in enumerate(_pydot_graphs(content), start=1)}
    titles = {place: graph.get_name() for place, graph in graphs.items()}
    graph = graphs[choose(titles, list(graphs), "graph", options)]

    collector = _Collector()
    collector.add_graph(graph.obj_dict, edge_defaults={})
    directed = graph.get_type() == "digraph"
    arcs = _merged(collector.arcs, directed) if graph.obj_dict["strict"] else collector.arcs
    return attributed_edges(collector.vertices, arcs, directed, options)


def _merged(arcs: list[AttributedArc], directed: bool) -> list[AttributedArc]:
    """In a strict graph, to name an edge again only sets its attributes."""
    merged: dict[Hashable, AttributedArc] = {}
    for arc in arcs:
        ends = (arc.source, arc.target)
        key = ends if directed else frozenset(ends)
        earlier = merged.get(key, arc)
        merged[key] = earlier._replace(attributes={**earlier.attributes, **arc.attributes})
    return list(merged.values())


def _pydot_graphs(content: bytes) -> list[Any]:
    pydot = optional("pydot", "dot")
    # pydot prints its errors, and does not raise them.
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        graphs = pydot.graph_from_dot_data(without_fences(content.decode()))
    if graphs:
        return graphs
    complaints = printed.getvalue().strip().splitlines()
    cause = complaints[-1][:_MAX_COMPLAINT_LENGTH] if complaints else "no graph"
    raise NlapError(f"it is not valid DOT ({cause}). It may be truncated.")


class _Collector:
    """Gathers the vertices and edges of a graph and of all its subgraphs."""

    def __init__(self) -> None:
        self.vertices: dict[str, dict[str, str]] = {}
        self.arcs: list[AttributedArc] = []
        self._subgraphs: dict[str, list[str]] = {}

    def add_graph(self, graph: _Statement, edge_defaults: dict[str, str]) -> list[str]:
        """Follow a graph's or a subgraph's statements, and give the vertices that it has.

        A subgraph that is opened again under its name still has those from before.
        """
        title = _name(graph.get("name") or "")
        named = self._subgraphs.setdefault(title, []) if title else []
        for statement in _statements(graph):
            attributes = {key: _name(value) for key, value in statement["attributes"].items()}
            if "nodes" in statement:
                named += self.add_graph(statement, edge_defaults)
            elif "points" in statement:
                named += self._add_edge(statement, attributes, edge_defaults)
            # pydot gives `edge [...]`, `node [...]` and `graph [...]` as nodes of those names.
            elif statement["name"] == "edge":
                edge_defaults = edge_defaults | attributes
            elif statement["name"] not in ("node", "graph"):
                name = _name(statement["name"])
                self.vertices.setdefault(name, {}).update(attributes)
                named.append(name)
        for name in named:
            self.vertices.setdefault(name, {})
        named[:] = dict.fromkeys(named)
        return list(named)

    def _add_edge(
        self, edge: _Statement, attributes: dict[str, str], edge_defaults: dict[str, str]
    ) -> list[str]:
        """Join each vertex at one end to each at the other, and give the vertices of both."""
        tail, head = edge["points"]
        sources = self._add_end(tail, edge_defaults)
        targets = self._add_end(head, edge_defaults)
        attributes = edge_defaults | attributes
        weights = {key: value for key, value in attributes.items() if key in _WEIGHT_ATTRIBUTES}
        for source in dict.fromkeys(sources):
            for target in dict.fromkeys(targets):
                self.arcs.append(AttributedArc(source, target, weights))
        return sources + targets

    def _add_end(self, end: _Statement | str, edge_defaults: dict[str, str]) -> list[str]:
        """An edge ends at a whole subgraph, or at one vertex."""
        if isinstance(end, Mapping):
            return self.add_graph(end, edge_defaults)
        return [_name(end)]


def _statements(graph: _Statement) -> list[_Statement]:
    """In the file's order. pydot keeps them by kind and then by name."""
    statements = []
    for kind in ("nodes", "edges", "subgraphs"):
        for of_one_name in graph[kind].values():
            statements += of_one_name
    return sorted(statements, key=lambda statement: statement.get("sequence") or 0)


def _name(text: object) -> str:
    """Without its quotes and its port."""
    found = _NAME.match(str(text))
    assert found, "a bare name may be empty, so the pattern matches any text"
    if found["quoted"] is None:
        return found["bare"]
    return found["quoted"].replace('\\"', '"')
