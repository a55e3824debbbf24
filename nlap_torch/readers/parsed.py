"""What a format's parser gives: edges, a grid of numbers, or cells that may be either."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import numpy as np

from nlap_torch.errors import NlapError
from nlap_torch.readers.labels import preferred_labels
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.weights import choose_weight

Row = tuple[int, list[str]]


@dataclass
class Edges:
    """`ends` (edges, 2) are positions in `labels`. `weighed_by` says where `weights` are from.

    `two_mode` says that an edge's two ends are different things. With a `split`, the file has
    declared its first so many vertices to be of one kind.
    """

    labels: np.ndarray
    ends: np.ndarray
    weights: np.ndarray | None = None
    weighed_by: str = "the file's own values"
    directed: bool = False
    two_mode: bool = False
    split: int = 0
    # KONECT's vertices go by `left 1` and `right 1`, even where no number is on both sides.
    marks_sides: bool = False
    notes: list[str] = field(default_factory=list)


@dataclass
class Grid:
    """A dense or sparse array, or a stack of them. `two_mode` is the format's own word on it."""

    values: Any
    rows: np.ndarray | None = None
    columns: np.ndarray | None = None
    two_mode: bool = False
    notes: list[str] = field(default_factory=list)


@dataclass
class Cells:
    """Rows of text, which can be gone through more than once. `named` ones start with a header."""

    rows: Iterable[Row]
    named: bool = False
    notes: list[str] = field(default_factory=list)


Parsed = Edges | Grid | Cells


def numbered_edges(labels: np.ndarray, arcs: Sequence[Any], **facts: Any) -> Edges:
    """From (position, position, weight or None)."""
    ends = np.array([arc[:2] for arc in arcs], np.int64).reshape(-1, 2)
    weights = np.array([1.0 if arc[2] is None else arc[2] for arc in arcs])
    return Edges(
        labels, ends, weights if any(arc[2] is not None for arc in arcs) else None, **facts
    )


def attributed_edges(
    vertices: Mapping[Any, Mapping[str, Any]],
    arcs: Sequence[tuple[Any, Any, Mapping[str, Any]]],
    directed: bool,
    options: ReadOptions,
    labels: np.ndarray | None = None,
) -> Edges:
    """From vertices by id and (id, id, attributes). NetworkX's `bipartite` mark gives two modes."""
    options.limit_vertices(len(vertices))
    ids, notes, split = list(vertices), list[str](), 0
    if labels is None:
        names = [data.get("label") or data.get("name") for data in vertices.values()]
        labels, notes = preferred_labels(ids, names)
    sides = [str(data.get("bipartite")) for data in vertices.values()]
    if set(sides) == {"0", "1"} and options.two_mode is not False:
        order, split = np.argsort(sides, kind="stable"), sides.count("0")
        ids, labels = [ids[i] for i in order], labels[order]
    position = {vertex: i for i, vertex in enumerate(ids)}
    try:
        ends = np.array([(position[u], position[v]) for u, v, _ in arcs], np.int64).reshape(-1, 2)
    except KeyError as error:
        raise NlapError(
            f"an edge uses the vertex {error}, which is not declared. Add it."
        ) from error
    keys = dict.fromkeys(key for *_, data in arcs for key in data)
    samples = {str(key): [data[key] for *_, data in arcs[:2000] if key in data] for key in keys}
    edges = Edges(labels, ends, directed=directed, notes=notes)
    if split and ((ends < split).sum(1) == 1).all():
        edges.split = split
    if (name := choose_weight(samples, options, edges.notes)) is not None:
        edges.weights = np.array([_number(data.get(name)) for *_, data in arcs])
        edges.weighed_by = f"the attribute {name!r}"
    return edges


def _number(value: Any) -> float:
    try:
        return 1.0 if value is None else float(value)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def choose(sizes: Mapping[str, str], likely: Sequence[str], noun: str, options: ReadOptions) -> str:
    """The one thing that was selected, or the only `likely` one, among several in a file."""
    if (name := options.selected(sizes)) is not None:
        return name
    if len(likely) == 1 and (options.select is None or len(sizes) == 1 or noun == "file"):
        return likely[0]
    shown = list(likely or sizes)
    listing = ", ".join(f"{name} ({sizes[name]})" for name in shown[:30]) + ", ..." * (
        len(shown) > 30
    )
    if not sizes:
        raise NlapError(f"it holds no {noun}. Check the export that made it.")
    raise NlapError(
        f"it holds {listing}. Pick one {noun} with --select {options.selecting('NAME')}."
    )


def choose_array(shapes: Mapping[str, Sequence[int]], options: ReadOptions) -> str:
    """Square matrices are preferred to other tables, and those to anything else."""
    tables = [name for name, shape in shapes.items() if len(shape) in (2, 3) and min(shape) > 1]
    square = [name for name in tables if len(set(shapes[name])) < len(shapes[name])]
    sizes = {name: " × ".join(map(str, shape)) for name, shape in shapes.items()}
    likely = tables if options.two_mode else square or tables
    return choose(sizes, likely or list(shapes)[: len(shapes) == 1], "matrix", options)


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Parsers, ours and other people's, fail on damaged bytes in any way at all."""
    try:
        yield
    except NlapError:
        raise
    except Exception as error:
        cause = re.sub(r"\s+", " ", str(error) or type(error).__name__)[:120]
        raise NlapError(
            f"it is truncated, damaged or not {kind} ({cause}). Save it again."
        ) from error


def optional(module: str, extra: str) -> Any:
    """A heavy parser, which comes with an extra."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.split(".")[0]
        raise NlapError(
            f"reading it needs {package}. Run: pip install {package} (or, in the clone, "
            f'pip install -e ".[{extra}]").'
        ) from error
