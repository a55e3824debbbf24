"""The layout of the TUDataset collection (Morris et al., 2020): a set of graphs in a few files.

NAME_A.txt                  an edge on each line, with the vertices of all graphs counted from 1
NAME_graph_indicator.txt    the graph of each vertex, counted from 1
NAME_graph_labels.txt       the class of each graph
NAME_node_labels.txt        optional: the kind of each vertex
NAME_node_attributes.txt    optional: numbers for each vertex
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from nlap_torch.data.graphs import adjacency
from nlap_torch.data.items import Items
from nlap_torch.data.label_tables import Labelling, labels_in_order
from nlap_torch.errors import NlapError
from nlap_torch.readers.errors import naming_source, parsing
from nlap_torch.readers.formats.delimited import plain_columns
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.selection import choose
from nlap_torch.readers.text import to_utf8
from nlap_torch.sigma.feature_names import KIND

_INDICATOR = "_graph_indicator.txt"
_UNUSED = ("edge_labels", "edge_attributes", "graph_attributes")

# The files of a folder or an archive, by name, and how to get each one's bytes.
Members = Mapping[str, Callable[[], bytes]]


def set_names(members: Iterable[str]) -> list[str]:
    """The NAME of each such set among these files, with its folder."""
    shown = [name for name in members if not PurePosixPath(name).name.startswith(".")]
    return [name.removesuffix(_INDICATOR) for name in shown if name.endswith(_INDICATOR)]


class TUDataset(Items):
    """Its graphs, which are kept sparse. Kinds of vertex and attributes are row features.

    Args:
        path: The folder or the archive.
        members: Its files.
        labelling: Where the labels are, if they are wanted and not with the graphs.
        options: The limits on size, and `select` where there are several sets.
    """

    may_leave_features = True
    is_on_disk = True

    def __init__(
        self, path: Path, members: Members, labelling: Labelling | None, options: ReadOptions
    ) -> None:
        self.path = path
        names = set_names(members)
        prefix = choose(dict.fromkeys(names, "a set of graphs"), names, "set", options)

        def table(part: str, dtype: type, lines: int | None = None) -> np.ndarray | None:
            return _read_table(members, f"{prefix}_{part}.txt", dtype, lines, options)

        indicator = table("graph_indicator", np.int32)
        ends = table("A", np.int32)
        if indicator is None or ends is None or ends.shape[1] != 2:
            raise NlapError(f"it needs {prefix}_A.txt, with two vertices on each line. Add that.")
        graph_of = indicator[:, 0] - 1
        options.limit_vertices(len(graph_of))
        self._vertices = _vertices_of_graphs(graph_of)
        count = len(self._vertices)
        matrices = _matrices(ends.T - 1, graph_of, self._vertices)

        self.notes = [f"read as a TUDataset of {count:,} graphs"]
        unused = [part.replace("_", " ") for part in _UNUSED if f"{prefix}_{part}.txt" in members]
        self.notes += [f"its {' and '.join(unused)} are not used"] if unused else []
        labels: Any = None
        if labelling is not None and labelling.path is not None:
            labels, self.groups = labels_in_order(labelling, count, self.notes)
        elif labelling is not None:
            labelling.require_no_columns()
            labels = table("graph_labels", object, count)
            if labels is not None and labels.shape[1] > 1:
                raise NlapError("each graph has several labels. Give one for each, as data.labels.")

        kinds = table("node_labels", np.int64, len(graph_of))
        attributes = table("node_attributes", float, len(graph_of))
        graphs = _Graphs(matrices, labels, self._vertices, kinds, attributes)
        options.limit_dense(max(map(len, self._vertices)), len(graphs.feature_names))
        self.feature_names = graphs.feature_names or None
        super().__init__(graphs)

    def title(self, index: int) -> str:
        return f"Graph {index + 1} of {self.path}"

    def row_names(self, index: int) -> Sequence[object]:
        return (self._vertices[index] + 1).tolist()


def _read_table(
    members: Members, name: str, dtype: type, lines: int | None, options: ReadOptions
) -> np.ndarray | None:
    if name not in members:
        return None
    try:
        with parsing("a table of numbers with commas between"):
            table = plain_columns(to_utf8(members[name](), options, notes=[]), dtype)
        if lines is not None and len(table) != lines:
            raise NlapError(f"it has {len(table):,} lines, and needs {lines:,}. Download it again.")
    except NlapError as error:
        raise naming_source(name, error) from error
    return table


def _vertices_of_graphs(graph_of: np.ndarray) -> list[np.ndarray]:
    numbers, sizes = np.unique(graph_of, return_counts=True)
    if not np.array_equal(numbers, np.arange(len(numbers))):
        raise NlapError(f"its {_INDICATOR[1:]} must number the graphs from 1, and leave none out.")
    return np.split(graph_of.argsort(kind="stable"), np.cumsum(sizes)[:-1])


def _matrices(ends: np.ndarray, graph_of: np.ndarray, vertices: list[np.ndarray]) -> list[Any]:
    whole = adjacency(ends, len(graph_of))
    if (graph_of[ends[0]] != graph_of[ends[1]]).any():
        raise NlapError("an edge joins two graphs. Its vertices must be counted from 1, over all.")
    if (np.diff(graph_of) < 0).any():
        order = np.concatenate(vertices)
        whole = whole[order][:, order]
    stops = np.cumsum([len(own) for own in vertices])
    spans = [slice(stop - len(own), stop) for own, stop in zip(vertices, stops, strict=True)]
    return [whole[span, span] for span in spans]


class _Graphs:
    """As a Dataset. A feature marks each kind of vertex, and is made when its graph is read."""

    def __init__(
        self,
        matrices: list[Any],
        labels: Sequence[Any] | None,
        vertices: list[np.ndarray],
        kinds: np.ndarray | None,
        attributes: np.ndarray | None,
    ) -> None:
        self.matrices = matrices
        self.labels = labels
        self.vertices = vertices
        self.attributes = attributes
        self.kinds = [] if kinds is None else [(column, np.unique(column)) for column in kinds.T]
        self.feature_names = []
        for place, (_, values) in enumerate(self.kinds):
            of_column = f"{place}_" if len(self.kinds) > 1 else ""
            self.feature_names += [f"{KIND}{of_column}{value}" for value in values]
        if attributes is not None:
            self.feature_names += [f"attribute_{place}" for place in range(attributes.shape[1])]

    def __len__(self) -> int:
        return len(self.matrices)

    def __getitem__(self, index: int) -> dict[str, Any]:
        own = self.vertices[index]
        features = [column[own, None] == values for column, values in self.kinds]
        features += [] if self.attributes is None else [self.attributes[own]]
        return {
            "matrix": self.matrices[index],
            "label": None if self.labels is None else self.labels[index],
            "features": np.hstack(features) if features else None,
        }
