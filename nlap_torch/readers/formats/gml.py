"""GML:

    graph [
      node [ id 0 label "a" ]
      node [ id 1 label "b" ]
      edge [ source 0 target 1 weight 1e-05 ]
    ]

NetworkX parses it, once the text is rid of what NetworkX would refuse or misread.
"""

import re

import networkx as nx

from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges, attributed_edges

_MULTIGRAPH_OR_FENCE = re.compile(r"^\s*(multigraph\s+[01]|```\w*)\s*$", re.MULTILINE)
_OPENING = re.compile(r'(?<![\w"])graph\s*\[')
_QUOTED_OR_BARE_EXPONENT = re.compile(
    r'(?P<quoted>"[^"]*")|(?<![\w.])(?P<digits>\d+)(?P<exponent>[eE][-+]?\d+)\b'
)


def parse(content: bytes, options: ReadOptions) -> Edges:
    # NetworkX takes only ASCII, and turns `&#233;` back into é.
    text = content.decode().encode("ascii", "xmlcharrefreplace").decode()
    # It refuses a repeated edge in any graph but a multigraph.
    text = _MULTIGRAPH_OR_FENCE.sub("", text)
    text = _OPENING.sub("graph [ multigraph 1 ", text, count=1)
    text = _QUOTED_OR_BARE_EXPONENT.sub(_with_decimal_point, text)
    # Vertices go by their ids, since NetworkX refuses labels that repeat or are missing.
    graph = nx.parse_gml(text, label=None)
    vertices = dict(graph.nodes(data=True))
    arcs = list(graph.edges(data=True))
    return attributed_edges(vertices, arcs, graph.is_directed(), options)


def _with_decimal_point(found: re.Match[str]) -> str:
    """NetworkX takes 1e-05 for the number 1 and then a key, but reads 1.0e-05 rightly."""
    return found["quoted"] or f"{found['digits']}.0{found['exponent']}"
