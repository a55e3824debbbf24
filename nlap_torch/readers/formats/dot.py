"""Graphviz's DOT, through pydot, with subgraphs, chains and `edge [...]` defaults."""

import contextlib
import io
import re
from collections.abc import Mapping
from typing import Any

from nlap_torch.errors import NlapError
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges, attributed_edges, choose, optional

_NAME = re.compile(r'"((?:[^"\\]|\\.)*)"|(<.*>|[^:]*)', re.S)


def parse(content: bytes, options: ReadOptions) -> Edges:
    pydot = optional("pydot", "dot")
    with contextlib.redirect_stdout(io.StringIO()) as complaint:  # pydot prints its errors.
        found = pydot.graph_from_dot_data(re.sub(r"(?m)^```\w*$", "", content.decode()))
    if not found:
        cause = (complaint.getvalue().strip().splitlines() or ["no graph"])[-1][:120]
        raise NlapError(f"it is not valid DOT ({cause}). It may be truncated.")
    graphs = {str(place): graph for place, graph in enumerate(found, 1)}
    graph = graphs[
        choose({k: g.get_name() for k, g in graphs.items()}, list(graphs), "graph", options)
    ]
    vertices: dict[str, dict[str, Any]] = {}
    arcs: list[Any] = []
    _walk(graph.obj_dict, {}, vertices, arcs)
    return attributed_edges(vertices, arcs, graph.get_type() == "digraph", options)


def _name(text: Any) -> str:
    """Without its quotes and its port."""
    found: Any = _NAME.match(str(text))
    return found[2] if found[1] is None else found[1].replace('\\"', '"')


def _walk(
    graph: Mapping[str, Any], defaults: dict[str, str], vertices: Any, arcs: Any
) -> list[str]:
    """Go through the statements in order. Gives the vertices that are named in them."""
    named = []
    statements = [
        s
        for kind in ("nodes", "edges", "subgraphs")
        for group in graph[kind].values()
        for s in group
    ]
    for statement in sorted(statements, key=lambda s: s.get("sequence") or 0):
        fields = {key: _name(value) for key, value in statement["attributes"].items()}
        if "nodes" in statement:
            named += _walk(statement, defaults, vertices, arcs)
        elif "points" in statement:
            sources, targets = (
                _walk(end, defaults, vertices, arcs) if isinstance(end, Mapping) else [_name(end)]
                for end in statement["points"]
            )
            weight = {k: v for k, v in (defaults | fields).items() if k in ("weight", "value")}
            arcs += [(u, v, weight) for u in dict.fromkeys(sources) for v in dict.fromkeys(targets)]
            named += sources + targets
        elif statement["name"] == "edge":
            defaults = defaults | fields
        elif statement["name"] not in ("node", "graph"):
            named.append(_name(statement["name"]))
            vertices.setdefault(named[-1], {}).update(fields)
    for name in named:
        vertices.setdefault(name, {})
    return named
