"""A set of matrices among the arrays of one file: a stack of them, or a numbered series."""

import math
import re
import warnings
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from nlap_torch.data.items import REAL_KINDS, Items
from nlap_torch.data.label_tables import LABEL_NAMES, Labelling, labels_in_order, natural_order
from nlap_torch.data.variables import Variable, numpy_variables
from nlap_torch.errors import NlapError, SettingWarning
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.selection import choose

MATRICES = "matrices"
_PARTS_BESIDE = ("signals", "features")
# The number of a cell or of a struct's element, or else any numbers in a name.
_ELEMENT_NUMBER = re.compile(r"\.\d+(?=\.|$)")
_NUMBER_IN_NAME = re.compile(r"[_-]?\d+")
# So many matrices show along which axis a cube is stacked.
_MATRICES_FOR_AXIS = 5
_MOST_LISTED = 12


class Stack(Items):
    """The matrices of one file, with whatever else it holds for each.

    Args:
        path: The file.
        parts: A sequence for each of an item's `PARTS` that is given.
        names: What the file calls each matrix, if it has names for them.
    """

    may_leave_features = True
    is_on_disk = True

    def __init__(self, path: Path, parts: dict[str, Any], names: Sequence[str] = ()) -> None:
        self.path = path
        self._names = names
        super().__init__(_Columns(parts))

    def name(self, index: int) -> str | int:
        return self._names[index] if self._names else int(index)

    def title(self, index: int) -> str:
        return f"Matrix {self.name(index)} of the data in {self.path}"


class _Columns:
    """Sequences of one length, as a Dataset of their rows."""

    def __init__(self, parts: dict[str, Any]) -> None:
        self.parts = parts

    def __len__(self) -> int:
        return len(self.parts["matrix"])

    def __getitem__(self, index: int) -> dict[str, Any]:
        return {part: values[index] for part, values in self.parts.items()}


def read_stack(
    path: Path,
    variables: dict[str, Variable],
    labelling: Labelling | None,
    options: ReadOptions,
    last_axis_is_usual: bool,
) -> Stack | None:
    """The set that these variables hold, or None if they hold just one matrix, or none.

    Args:
        path: Their file.
        variables: All of its arrays.
        labelling: Where the labels are. None passes over any labels and signals.
        options: `select` names the matrices, and `two_mode` says that they are tables.
        last_axis_is_usual: Whether the file is from MATLAB, whose users put the number last.
    """
    series = _series_among(variables)
    columns = _columns_among(variables, series)
    wanted = labelling.column if labelling else None
    lengths = {one.shape[0] for key, one in columns.items() if _is_called(key, wanted)}
    name = _choose_matrices(variables, series, lengths, options)
    if name is None:
        return None

    notes = []
    members = series.get(name, [])
    if members:
        options.limit_bytes(sum(variables[member].size for member in members))
        matrices = [variables[member].read() for member in members]
        empty = [member for member in members if 0 in variables[member].shape]
        if empty:
            raise NlapError(f"{empty[0]} is empty. Take it out, with its label.")
        notes.append(f"{len(members):,} matrices, in the order {members[0]} to {members[-1]}")
    else:
        matrices = variables[name].read()
        matrices = matrices[:, 0] if matrices.ndim == 4 else matrices
        if _is_stacked_last(matrices, lengths, bool(options.two_mode), last_axis_is_usual):
            matrices = np.moveaxis(matrices, -1, 0)
            notes.append(f"{len(matrices):,} matrices along the last axis of {name!r}")
    if not len(matrices):
        raise NlapError("it holds no matrix. Save some in it.")
    options.limit_vertices(max(max(matrix.shape) for matrix in matrices))
    if any(matrix.dtype.kind not in REAL_KINDS for matrix in matrices):
        raise NlapError("the arrays must hold real numbers. Convert them.")

    parts = {"matrix": matrices if options.two_mode else _as_symmetric(matrices, notes)}
    groups = None
    if labelling is not None:
        _require_usable_labels(variables, columns, labelling)
        labels, groups, used = _labels_and_groups(columns, len(matrices), members, labelling, notes)
        for column in used:
            if members and column in series:
                _require_same_numbers(members, series[column])
            elif members and path.suffix == ".npz":
                _require_stored_in_order(members, variables)
        parts |= {} if labels is None else {"label": labels}
        if "signals" in variables:
            parts["signal"] = _signals(variables["signals"], matrices, labels is not None)
    has_features = "features" in variables and _are_row_features(path, variables, len(matrices))
    if has_features:
        parts["features"] = variables["features"].read()

    stack = Stack(path, parts, members)
    stack.notes = notes
    stack.groups = groups
    if has_features and "feature_names" in variables:
        stack.feature_names = _feature_names(variables)
    return stack


def _series_among(variables: dict[str, Variable]) -> dict[str, list[str]]:
    """Variables whose names differ only in their numbers, under what is left of the name."""
    series = defaultdict(list)
    for name in sorted(variables, key=natural_order):
        numbers = _ELEMENT_NUMBER if _ELEMENT_NUMBER.search(name) else _NUMBER_IN_NAME
        series[numbers.sub("", name) or "#"].append(name)
    return {name: members for name, members in series.items() if len(members) > 1}


def _columns_among(
    variables: dict[str, Variable], series: dict[str, list[str]]
) -> dict[str, Variable]:
    """What has one value for each of something: a vector, or a series of single values."""
    columns = {}
    for name, (shape, size, read) in variables.items():
        if 1 < math.prod(shape) == max(shape, default=0) and not _ELEMENT_NUMBER.search(name):
            columns[name] = Variable((max(shape),), size, partial(_joined, [read]))
    for name, members in series.items():
        if all(math.prod(variables[member].shape) == 1 for member in members):
            reads = [variables[member].read for member in members]
            columns[name] = Variable((len(members),), 0, partial(_joined, reads))
    return {name: column for name, column in columns.items() if name != "feature_names"}


def _joined(reads: Sequence[Any]) -> list[Any]:
    return [value for read in reads for value in np.ravel(read()).tolist()]


def _is_called(name: str, wanted: str | None) -> bool:
    """By the wanted name, or else by one that labels usually have."""
    last = name.rpartition(".")[2]
    return wanted in (name, last) if wanted else last.lower() in (*LABEL_NAMES, "y")


def _require_usable_labels(
    variables: dict[str, Variable], columns: dict[str, Variable], labelling: Labelling
) -> None:
    """No other vector is to be taken in the place of labels that are unfit."""
    for name, (shape, *_) in variables.items():
        is_unfit = name in LABEL_NAMES and name not in columns and math.prod(shape) > 1
        if is_unfit and not (labelling.path or labelling.column):
            raise NlapError(
                f"its {name} have the shape {shape}. Save one for each matrix, of shape (N,), as "
                "argmax gives of one-hot labels."
            )


def _require_stored_in_order(members: list[str], variables: dict[str, Variable]) -> None:
    """A vector of labels could follow the matrices' numbers, or their places in the file."""
    in_series = set(members)
    as_stored = [name for name in variables if name in in_series]
    if as_stored != members:
        raise NlapError(
            f"its matrices are stored in another order ({', '.join(as_stored[:3])}, ...) than that "
            "of their numbers, so the labels' order is in doubt. Give a table of name and label as "
            "data.labels."
        )


def _require_same_numbers(members: list[str], paired: list[str]) -> None:
    """A series of labels must be numbered as the matrices are."""

    def numbers(name: str) -> list[int]:
        return [piece for piece in natural_order(name) if isinstance(piece, int)]

    for member, other in zip(members, paired, strict=True):
        if numbers(member) != numbers(other):
            raise NlapError(f"{member} would be paired with {other}. Give each matrix its own.")


def no_set_among(variables: dict[str, Variable]) -> NlapError:
    """The refusal of a file that was to hold a labelled set."""
    if MATRICES in variables:
        variables[MATRICES].read()  # Pickled objects have a remedy of their own.
    shapes = [f"{name} {one.shape}" for name, one in variables.items()]
    return NlapError(
        f"it gives the arrays {', '.join(shapes[:_MOST_LISTED])}, and none is a set of matrices. "
        "Save `matrices` (N, n, n) and `labels` (N,). Triangles that are flattened to vectors must "
        "first be made square, as scipy.spatial.distance.squareform does."
    )


def _choose_matrices(
    variables: dict[str, Variable],
    series: dict[str, list[str]],
    label_counts: set[int],
    options: ReadOptions,
) -> str | None:
    """`select` decides, then the name `matrices`, and then that square ones come before others."""
    sizes = {}
    squares = []
    counts = set()
    for name, (shape, *_) in variables.items():
        if len(shape) == 4 and shape[1] == 1:  # One channel, as for a convolutional network.
            shape = (shape[0], *shape[2:])
        if len(shape) == 3 and name not in _PARTS_BESIDE:
            sizes[name] = " × ".join(map(str, shape))
            counts |= {shape[0], shape[2]}
            squares += [name] if shape[1] in (shape[0], shape[2]) else []
    for name, members in series.items():
        shapes = [variables[member].shape for member in members]
        if all(len(shape) == 2 for shape in shapes) and max(map(min, shapes)) > 1:
            sizes[name] = f"{len(members):,} matrices"
            counts.add(len(members))
            squares += [name] if all(rows == width for rows, width in shapes) else []

    if options.select is not None:
        return str(options.select) if str(options.select) in sizes else None
    if MATRICES in sizes:
        return MATRICES
    # A file may keep a few small arrays beside the one matrix that it is for.
    in_series = {member for members in series.values() for member in members}
    lone = [one.shape for name, one in variables.items() if name not in in_series]
    has_one_matrix = any(len(shape) == 2 and min(shape) > 1 for shape in lone)
    if not sizes or (has_one_matrix and not counts & label_counts):
        return None
    likely = list(sizes) if options.two_mode else squares or list(sizes)
    return choose(sizes, likely, "set of matrices", options)


def _is_stacked_last(
    stack: np.ndarray, label_counts: set[int], two_mode: bool, last_is_usual: bool
) -> bool:
    """The axes that are symmetric tell, or else the number of labels, or else the custom."""

    def evidence(matrices: np.ndarray) -> tuple[bool, bool, bool]:
        is_square = not two_mode and matrices.shape[1] == matrices.shape[2]
        is_symmetric = is_square and all(map(_may_be_symmetric, matrices[:_MATRICES_FOR_AXIS]))
        return is_symmetric, len(matrices) in label_counts, is_square

    first = evidence(stack)
    last = evidence(np.moveaxis(stack, -1, 0))
    return last_is_usual if first == last else last > first


def _may_be_symmetric(matrix: np.ndarray) -> bool:
    if matrix.dtype.kind not in REAL_KINDS:
        return False
    return _is_one_triangle(matrix) or np.allclose(matrix, matrix.T, atol=1e-6, equal_nan=True)


def _is_one_triangle(matrix: Any) -> bool:
    """Whether one side of the diagonal holds values, and the other only zeros or NaN."""
    if sparse.issparse(matrix):
        return bool(sparse.tril(matrix, -1).count_nonzero()) != bool(
            sparse.triu(matrix, 1).count_nonzero()
        )
    if np.nan_to_num(matrix[0, 1:]).any() and np.nan_to_num(matrix[1:, 0]).any():
        return False  # This spares most matrices a pass.
    values = np.nan_to_num(matrix)
    return np.tril(values, -1).any() != np.triu(values, 1).any()


def _as_symmetric(matrices: Any, notes: list[str]) -> Any:
    """With a lone triangle mirrored, and an infinite or missing diagonal set to 0, as files are."""
    if any(matrix.shape[0] != matrix.shape[1] for matrix in matrices):
        return matrices
    triangles = set()
    masked = set()
    for index, matrix in enumerate(matrices):
        if _is_one_triangle(matrix):
            triangles.add(index)
        diagonal = matrix.diagonal()
        is_mask = np.isinf(diagonal).any() or np.isnan(diagonal).all()
        if is_mask and not sparse.issparse(matrix):
            masked.add(index)
    if triangles:
        notes.append(f"one triangle was given, and is mirrored, in {len(triangles):,} matrices")
    if masked:
        notes.append(f"a diagonal that is not finite is set to 0, in {len(masked):,} matrices")
    return _Completed(matrices, triangles, masked) if triangles or masked else matrices


class _Completed:
    """Matrices that are mended as they are read, so that a mapped file stays on its disk."""

    def __init__(self, matrices: Any, triangles: set[int], masked: set[int]) -> None:
        self.matrices = matrices
        self.triangles = triangles
        self.masked = masked

    def __len__(self) -> int:
        return len(self.matrices)

    def __getitem__(self, index: int) -> Any:
        matrix = self.matrices[index]
        if sparse.issparse(matrix):
            mirrored = (sparse.tril(matrix, -1) + sparse.triu(matrix, 1)).T
            return matrix + mirrored if index in self.triangles else matrix
        diagonal = matrix.diagonal()
        if index in self.masked:
            diagonal = np.nan_to_num(diagonal, posinf=0, neginf=0)
        if index in self.triangles:
            lower = np.tril(matrix, -1)
            triangle = lower if np.nan_to_num(lower).any() else np.triu(matrix, 1)
            matrix = triangle + triangle.T
        matrix = matrix.copy()
        np.fill_diagonal(matrix, diagonal)
        return matrix


def _labels_and_groups(
    columns: dict[str, Variable],
    count: int,
    names: Sequence[str],
    labelling: Labelling,
    notes: list[str],
) -> tuple[Sequence[Any] | None, Sequence[Any] | None, list[str]]:
    """And the names of the variables that they are from."""
    if labelling.path is not None:
        in_arrays = numpy_variables(labelling.path, npy_name="labels")
        if in_arrays is None:
            return *labels_in_order(labelling, count, notes, names), []
        own = _columns_among(in_arrays, {})
        if not own:
            raise NlapError(f"{labelling.path} must hold a label for each matrix, of shape (N,).")
        columns = {name: one for name, one in columns.items() if not _is_called(name, None)} | own
    used = []

    def column(wanted: str) -> list[Any]:
        named = [name for name in columns if _is_called(name, wanted)]
        if len(named) != 1:
            raise NlapError(
                f"it has no one vector {wanted!r}. Its vectors are: {', '.join(columns) or 'none'}."
            )
        values = columns[named[0]].read()
        if len(values) != count:
            raise NlapError(
                f"it has {count:,} matrices and {len(values):,} {wanted}. The shapes must be "
                "(N, n, n) and (N,)."
            )
        used.append(named[0])
        return values

    groups = None if labelling.groups is None else column(labelling.groups)
    name = labelling.column or _likely_labels(columns, count, labelling.groups)
    if name not in (None, "labels", labelling.column):
        notes.append(f"labels from {name!r}")
    return (None if name is None else column(name)), groups, used


def _likely_labels(columns: dict[str, Variable], count: int, groups: str | None) -> str | None:
    """`labels`, or a vector by another usual name, or the only one of the right length."""
    fitting = [name for name, one in columns.items() if one.shape == (count,) and name != groups]
    usual = [name for name in columns if _is_called(name, None)]
    likely = ["labels"] if "labels" in usual else usual or fitting
    if len(likely) > 1:
        raise NlapError(
            f"its labels could be {' or '.join(likely)}. Name them with data.label_column."
        )
    return likely[0] if likely else None


def _signals(signals: Variable, matrices: Any, has_labels: bool) -> np.ndarray:
    rows, columns = matrices[0].shape
    if not has_labels:
        raise NlapError("it has `signals` and no `labels`. Save those too, of shape (N,).")
    if signals.shape not in [(len(matrices), rows), (len(matrices), rows + columns)]:
        raise NlapError(
            "matrices, labels and the optional signals must have shapes (N, n, n), (N,) and "
            f"(N, n); the signals have {signals.shape}."
        )
    values = signals.read()
    if values.dtype.kind not in REAL_KINDS:
        raise NlapError("the arrays must hold real numbers. Convert them.")
    return values


def _are_row_features(path: Path, variables: dict[str, Variable], count: int) -> bool:
    """A file may keep something else under that name."""
    features = variables["features"]
    fits = len(features.shape) == 3 and features.shape[0] == count
    if fits and features.read().dtype.kind in REAL_KINDS:
        return True
    warnings.warn(
        f"{path}: its features, of shape {features.shape}, are passed over. Row features are real "
        "numbers of shape (N, n, d).",
        SettingWarning,
        stacklevel=2,
    )
    return False


def _feature_names(variables: dict[str, Variable]) -> list[str]:
    names = np.asarray(variables["feature_names"].read()).astype(str).ravel().tolist()
    if not len(names) == len(set(names)) == variables["features"].shape[-1]:
        raise NlapError("feature_names must have a distinct name for each feature.")
    return names
