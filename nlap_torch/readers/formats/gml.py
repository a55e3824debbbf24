"""GML. NetworkX parses it, once it is given ASCII, repeated edges, and numbers that it knows."""

import re

import networkx as nx

from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges, attributed_edges

# NetworkX takes 1e-05 for the number 1 and then a key, unless it has a decimal point.
_BARE_EXPONENT = re.compile(r'("[^"]*")|(?<![\w.])(\d+)([eE][-+]?\d+)\b')


def parse(content: bytes, options: ReadOptions) -> Edges:
    text = content.decode().encode("ascii", "xmlcharrefreplace").decode()
    text = re.sub(r"(?m)^\s*(multigraph\s+[01]|```\w*)\s*$", "", text)
    text = re.sub(r"(?<![\w\"])graph\s*\[", "graph [ multigraph 1 ", text, count=1)
    text = _BARE_EXPONENT.sub(lambda found: found[1] or f"{found[2]}.0{found[3]}", text)
    graph = nx.parse_gml(text, label=None)
    vertices, arcs = dict(graph.nodes(data=True)), list(graph.edges(data=True))
    return attributed_edges(vertices, arcs, graph.is_directed(), options)
