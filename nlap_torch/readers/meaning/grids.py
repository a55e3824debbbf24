"""What an array is: a stack to pick from, a list of edges, or a matrix with one mode or two."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from nlap_torch.errors import NlapError
from nlap_torch.readers.meaning.alignment import align, has_two_modes
from nlap_torch.readers.meaning.graphs import from_edges
from nlap_torch.readers.meaning.rectangles import from_rectangle
from nlap_torch.readers.meaning.squares import finite_diagonal, from_square
from nlap_torch.readers.network import Matrix, Network
from nlap_torch.readers.options import ReadOptions, Shape
from nlap_torch.readers.parsed import REAL_KINDS, Edges, Grid
from nlap_torch.readers.weights import unnamed_column

# Two ends and a weight.
_MOST_FIELDS_OF_AN_EDGE = 3


def from_grid(grid: Grid, options: ReadOptions) -> Network:
    """The network of a dense or sparse array. Without labels, vertices are numbered from 0."""
    notes: list[str] = []
    values = grid.values
    if values.dtype.kind not in REAL_KINDS:
        raise NlapError(f"the entries must be real numbers, not {values.dtype}. Convert them.")
    is_dense = not sparse.issparse(values)
    if is_dense and values.ndim == 3:
        values = _pick_from_stack(values, options, notes)
    _require_two_dimensions(values, options)

    if is_dense and options.table_shape is Shape.EDGE_LIST:
        return from_edges(_as_edges(values), options)
    is_labelled = grid.rows is not None or grid.columns is not None
    is_known_matrix = is_labelled or options.format or options.two_mode
    if is_dense and not is_known_matrix and _may_list_edges(values):
        raise NlapError(
            "it is a narrow array of whole numbers, which may list edges or be a table. "
            "Pass --format edgelist or --format matrix."
        )

    options.limit_vertices(max(values.shape))
    grid = replace(grid, values=values)
    if options.whole:
        options = replace(options, weighted=not options.unweighted)
    if has_two_modes(grid, options):
        network = from_rectangle(grid, options)
    else:
        values, labels = align(grid, options, notes)
        network = from_square(values, labels, options)
        if options.whole and not options.unweighted:
            network = replace(network, diagonal=finite_diagonal(values))
    return replace(network, notes=notes + network.notes)


def _require_two_dimensions(values: Matrix, options: ReadOptions) -> None:
    # A list of edges may have a single row.
    shortest_side = 1 if options.table_shape is Shape.EDGE_LIST else 2
    if values.ndim != 2 or min(values.shape) < shortest_side:
        shape = " × ".join(map(str, values.shape)) or "()"
        raise NlapError(
            f"it has shape {shape}, so it holds no block. Give a matrix of 2 × 2 or more."
        )


def _pick_from_stack(values: np.ndarray, options: ReadOptions, notes: list[str]) -> np.ndarray:
    stack = np.moveaxis(values, 2, 0) if _is_stacked_along_last_axis(values) else values
    numbers = [str(number) for number in range(len(stack))]
    choice = "0" if len(stack) == 1 else options.selected([*numbers, "mean"])
    if choice is None or len(stack) == 0:
        raise NlapError(
            f"it is a stack of {len(stack)} matrices. Pick one by its number from 0, as in "
            f"--select {options.selecting('0')}, or average them with "
            f"--select {options.selecting('mean')}."
        )
    if choice == "mean":
        notes.append(f"the mean of {len(stack)} matrices")
        return stack.mean(axis=0)
    notes.append(f"number {choice} of {len(stack)} matrices")
    return stack[int(choice)]


def _is_stacked_along_last_axis(values: np.ndarray) -> bool:
    """MATLAB stacks so, and NumPy along the first. In a cube, only symmetry can tell."""
    first, middle, last = values.shape
    if first != middle:
        return False
    if middle != last:
        return True
    return not _is_symmetric(values[0]) and _is_symmetric(values[..., 0])


def _is_symmetric(matrix: np.ndarray) -> bool:
    return np.array_equal(matrix, matrix.T)


def _may_list_edges(values: np.ndarray) -> bool:
    """Whether it is narrow, and starts with two columns or rows that could number vertices."""
    height, width = values.shape
    if height == width or min(height, width) > _MOST_FIELDS_OF_AN_EDGE:
        return False
    ends = values[:, :2] if width <= _MOST_FIELDS_OF_AN_EDGE else values[:2]
    return bool((ends == ends.round()).all() and ends.max() > 1)


def _as_edges(values: np.ndarray) -> Edges:
    height, width = values.shape
    if height == 2 and width > _MOST_FIELDS_OF_AN_EDGE:
        values = values.T  # An edge in each column, as in PyTorch Geometric's `edge_index`.
    fields = values.shape[1]
    ends = values[:, :2]
    is_whole = np.isfinite(ends) & (ends == ends.round())
    if fields not in (2, 3) or not is_whole.all():
        raise NlapError(
            "an array of edges needs two columns of whole numbers, and at most a weight."
        )
    labels, positions = np.unique(ends.astype(np.int64), return_inverse=True)
    weights = values[:, 2].astype(float) if fields == 3 else None
    return Edges(labels, positions.reshape(-1, 2), weights, weighed_by=unnamed_column(2))
