"""What a format's parser gives: edges, a grid of numbers, or cells that may be either."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol, TypeVar, runtime_checkable

import numpy as np

from nlap_torch.errors import NlapError
from nlap_torch.readers.labels import preferred_labels
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.weights import SAMPLE_SIZE, choose_weight

# NumPy's letters for booleans, signed and unsigned integers, and floats.
REAL_KINDS = "biuf"

if TYPE_CHECKING:
    from scipy import sparse

# A line's number and its cells. A plain tuple is the quickest to make, and files have millions.
Row = tuple[int, list[str]]
# A vertex's or an edge's attributes, which are whatever the file or the library holds.
Attributes = Mapping[str, Any]
Id = TypeVar("Id", bound=Hashable)


@dataclass
class Edges:
    """Edges as they were listed, with any loops and repeats.

    Attributes:
        labels: The vertices' names, of shape (n,).
        ends: Each edge's two positions in `labels`, of shape (edges, 2).
        weights: Of shape (edges,), if the input gives any.
        weighed_by: Where the weights are from, in words for a note.
        directed: Whether the input says that its edges have a direction.
        two_mode: Whether an edge's two ends are different things, even under the same label.
        split: If not 0, the input declares its first so many vertices to be of one kind.
        marks_sides: Whether vertices go by `left 1` and `right 1` even where no label is on both
            sides, as KONECT's do.
        notes: What was assumed so far.
    """

    labels: np.ndarray
    ends: np.ndarray
    weights: np.ndarray | None = None
    weighed_by: str = "the file's own values"
    directed: bool = False
    two_mode: bool = False
    split: int = 0
    marks_sides: bool = False
    notes: list[str] = field(default_factory=list)


@dataclass
class Grid:
    """An array of numbers, with any labels that it came with.

    Attributes:
        values: A dense or sparse matrix, or a dense stack of matrices.
        rows: The rows' labels.
        columns: The columns' labels.
        two_mode: Whether the format says that rows and columns are different things.
        notes: What was assumed so far.
    """

    values: "np.ndarray | sparse.sparray"
    rows: np.ndarray | None = None
    columns: np.ndarray | None = None
    two_mode: bool = False
    notes: list[str] = field(default_factory=list)


@dataclass
class Cells:
    """A table of text, which may hold edges or a matrix.

    Attributes:
        rows: The rows that are not empty. They can be gone through more than once.
        named: Whether the first row is known to be a header.
        notes: What was assumed so far.
    """

    rows: Iterable[Row]
    named: bool = False
    notes: list[str] = field(default_factory=list)


@runtime_checkable
class TextRows(Protocol):
    """Rows that are split from delimited text, and still have it."""

    content: bytes
    delimiter: str
    comments: list[str]

    def __iter__(self) -> Iterator[Row]: ...


Parsed = Edges | Grid | Cells


def numbered_edges(
    labels: np.ndarray,
    arcs: Sequence[tuple[int, int, float | None]],
    *,
    directed: bool = False,
    split: int = 0,
    notes: Sequence[str] = (),
) -> Edges:
    """Edges from (position, position, weight). Among weights, a missing one counts as 1."""
    ends = np.array([(source, target) for source, target, _ in arcs], np.int64).reshape(-1, 2)
    weights = None
    if any(weight is not None for _, _, weight in arcs):
        weights = np.array([1.0 if weight is None else weight for _, _, weight in arcs])
    return Edges(labels, ends, weights, directed=directed, split=split, notes=list(notes))


def attributed_edges(
    vertices: Mapping[Id, Attributes],
    arcs: Sequence[tuple[Id, Id, Attributes]],
    directed: bool,
    options: ReadOptions,
    labels: np.ndarray | None = None,
) -> Edges:
    """Edges from a graph whose vertices and edges have attributes.

    Args:
        vertices: Each vertex's attributes, by its id.
        arcs: Each edge's two ids and its attributes, one of which may be its weight.
        directed: Whether the input says that its edges have a direction.
        options: The user's flags.
        labels: The vertices' names. By default these are their `label` or `name` attributes.
    """
    options.limit_vertices(len(vertices))
    ids = list(vertices)
    notes: list[str] = []
    if labels is None:
        names = [data.get("label") or data.get("name") for data in vertices.values()]
        labels, notes = preferred_labels(ids, names)

    # NetworkX marks the two modes with `bipartite`. Those marked 0 go first.
    marks = [str(data.get("bipartite")) for data in vertices.values()]
    split = 0
    if set(marks) == {"0", "1"} and options.allows_two_modes:
        order = np.argsort(marks, kind="stable")
        ids = [ids[position] for position in order]
        labels = labels[order]
        split = marks.count("0")

    edges = Edges(labels, _positions_of_ends(arcs, ids), directed=directed, notes=notes)
    if split and all_cross(edges.ends, split):
        edges.split = split
    _weigh(edges, [attributes for _, _, attributes in arcs], options)
    return edges


def all_cross(ends: np.ndarray, split: int) -> bool:
    """Whether every edge has exactly one end among the first `split` vertices."""
    ends_in_first_mode = (ends < split).sum(axis=1)
    return bool((ends_in_first_mode == 1).all())


def _positions_of_ends(arcs: Sequence[tuple[Id, Id, Attributes]], ids: list[Id]) -> np.ndarray:
    position_of = {vertex: position for position, vertex in enumerate(ids)}
    try:
        ends = [(position_of[source], position_of[target]) for source, target, _ in arcs]
    except KeyError as error:
        raise NlapError(
            f"an edge uses the vertex {error}, which is not declared. Add it."
        ) from error
    return np.array(ends, np.int64).reshape(-1, 2)


def _weigh(edges: Edges, attributes: list[Attributes], options: ReadOptions) -> None:
    """Give the edges their weights, if one of their attributes is the weight."""
    keys = dict.fromkeys(key for data in attributes for key in data)
    sampled = attributes[:SAMPLE_SIZE]
    samples = {str(key): [data[key] for data in sampled if key in data] for key in keys}
    name = choose_weight(samples, options, edges.notes)
    if name is not None:
        edges.weights = np.array([_as_weight(data.get(name)) for data in attributes])
        edges.weighed_by = f"the attribute {name!r}"


def _as_weight(value: str | float | None) -> float:
    """1 for an edge without the attribute, and NaN for a value that is no number."""
    if value is None:
        return 1.0
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return np.nan
