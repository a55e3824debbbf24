"""A user's own matrices, item by item, whatever holds them."""

import os
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from nlap_torch.errors import NlapError
from nlap_torch.sigma.feature_names import column_names, in_order

HostMatrix: TypeAlias = np.ndarray | sparse.csr_array

# The parts of an item or of a batch: its keys if it is a mapping, and their order in a tuple.
PARTS = ("matrix", "label", "signal", "features")
# A sparse matrix with no more cells than this is solved faster if it is written out.
_MOST_CELLS_WRITTEN_OUT = 512**2
# NumPy's codes for booleans, signed and unsigned integers, and floats.
REAL_KINDS = "biuf"
_FLAGS_IN_TRAINING = "To nlap train, a flag such as --missing zero is +data.reading.missing=zero."


class Matrices(Protocol):
    """A torch Dataset, a list or the like, of matrices with any of their other `PARTS`."""

    def __len__(self) -> int: ...

    def __getitem__(self, index: int, /) -> Any: ...


class Item(NamedTuple):
    """One matrix, on the host and in the user's units. Only a large one is still sparse."""

    matrix: HostMatrix
    label: float | None
    signal: np.ndarray | None
    features: np.ndarray | None = None


class Form(NamedTuple):
    """What decides which matrices can be solved together, and how many fit in a batch."""

    shape: tuple[int, int]
    stored: int
    is_sparse: bool

    @staticmethod
    def of(matrix: HostMatrix) -> "Form":
        """`size` counts what is stored, in a sparse array too."""
        return Form(matrix.shape, matrix.size, sparse.issparse(matrix))


class Items:
    """A Dataset, whose items are checked as they are read.

    Attributes:
        notes: What was assumed in reading it from files.
        reading: The flags that they were read with.
        may_leave_features: Whether a model that takes no features may pass them over.
    """

    notes: Sequence[str] = ()
    reading: Mapping[str, Any] = MappingProxyType({})
    may_leave_features = False

    def __init__(self, dataset: Matrices) -> None:
        self.dataset = dataset
        try:
            is_empty = len(dataset) == 0
            if not is_empty:
                dataset[0]
        except (TypeError, LookupError, NotImplementedError) as error:
            raise NlapError(
                f"The Dataset needs a length, and items (matrix, label) by index: {error}"
            ) from error
        if is_empty:
            raise NlapError("The Dataset is empty. Give it some matrices.")

    def __len__(self) -> int:
        return len(self.dataset)

    def __getitem__(self, index: int) -> Item:
        given = self.dataset[int(index)]
        try:
            matrix, label, signal, features = split_into_parts(given)
            if column_names(features):
                features = in_order(features, self.feature_names)
            return Item(
                matrix=on_host(matrix),
                label=None if label is None else float(as_array(label).item()),
                signal=None if signal is None else as_array(signal).astype(float).ravel(),
                features=None if features is None else as_array(features).astype(float),
            )
        except NlapError as error:
            raise NlapError(f"{self.title(index)}: {error}") from error
        except (TypeError, ValueError, RuntimeError) as error:
            raise NlapError(
                f"{self.title(index)}: an item must be a matrix, (matrix, label) or (matrix, "
                f"label, signal), with one number as its label, and numbers as any features "
                f"({error})."
            ) from error

    @cached_property
    def feature_names(self) -> Sequence[str] | None:
        """Those of the row features, if the first item's have any."""
        *_, features = split_into_parts(self.dataset[0])
        return column_names(features)

    def name(self, index: int) -> str | int:
        """What a table of scores calls this matrix."""
        return int(index)

    def title(self, index: int) -> str:
        """What a message calls it."""
        return f"Matrix {index} of the data"

    @cached_property
    def forms(self) -> list[Form]:
        """Of every item, which takes a pass over them."""
        return [Form.of(self[index].matrix) for index in range(len(self))]

    @cached_property
    def is_rectangular(self) -> bool:
        """Whether any matrix is. The square ones among them then have two modes too."""
        return any(form.shape[0] != form.shape[1] for form in self.forms)

    @cached_property
    def has_labels(self) -> bool:
        """As the first item tells."""
        return self[0].label is not None

    @cached_property
    def has_signals(self) -> bool:
        """Whether the first item has one."""
        return self[0].signal is not None

    @cached_property
    def feature_count(self) -> int | None:
        """How many features a row of the first item has."""
        features = self[0].features
        return None if features is None or features.ndim == 0 else features.shape[-1]

    def fingerprint(self) -> int:
        """A checksum of the length and two matrices, to notice a run resumed on other data."""
        content = b""
        for index in (0, len(self) - 1):
            matrix = self[index].matrix
            if not isinstance(matrix, np.ndarray):
                matrix = np.concatenate([matrix.indptr, matrix.indices, matrix.data])
            content += matrix.astype(float).tobytes()
        return zlib.crc32(content, len(self))


def split_into_parts(given: object) -> list[Any]:
    """The `PARTS` of an item or a batch. What is not given is None, and nothing else may be."""
    if isinstance(given, Mapping):
        unknown = [key for key in given if key not in PARTS]
        if unknown:
            raise NlapError(f"Nothing uses the entry {unknown[0]!r}. Give only {', '.join(PARTS)}.")
        return [given.get(name) for name in PARTS]
    parts = given if isinstance(given, list | tuple) else [given]
    if len(parts) > len(PARTS):
        raise NlapError(f"Nothing uses more than {len(PARTS)} parts: ({', '.join(PARTS)}).")
    return [parts[place] if place < len(parts) else None for place in range(len(PARTS))]


def is_one_matrix(given: object) -> bool:
    """An array of two dimensions, or a graph."""
    return getattr(given, "ndim", None) == 2 or hasattr(given, "adjacency")


def read_matrix(data: object, reading: Mapping[str, Any]) -> tuple[HostMatrix, Sequence[str]]:
    """The matrix of a file or a graph, with its values and its diagonal; and the reader's notes."""
    from nlap_torch.readers.options import ReadOptions  # Few runs need the readers.
    from nlap_torch.readers.read import read

    try:
        options = replace(ReadOptions(**reading), whole=True)
    except TypeError as error:
        raise NlapError(f"reading takes the reading flags of nlap find: {error}") from error
    try:
        network = read(data, options)
    except NlapError as error:
        error.details = [*error.details, _FLAGS_IN_TRAINING]
        raise
    matrix = network.rectangle
    if network.diagonal is not None and network.diagonal.any():
        on_diagonal = sparse.diags_array if sparse.issparse(matrix) else np.diag
        matrix = matrix + on_diagonal(network.diagonal)
    return matrix, network.notes


def on_host(matrix: object) -> HostMatrix:
    """One real matrix from torch, NumPy or SciPy, or from a file or a graph."""
    if isinstance(matrix, str | os.PathLike) or hasattr(matrix, "adjacency"):
        matrix, _ = read_matrix(matrix, {})
    if isinstance(matrix, Tensor) and matrix.layout != torch.strided:
        coordinates = matrix.detach().to_sparse_coo().coalesce()
        places = tuple(as_array(coordinates.indices()))
        matrix = sparse.coo_array((as_array(coordinates.values()), places), coordinates.shape)
    held: Any = matrix if sparse.issparse(matrix) else as_array(matrix)
    if held.ndim != 2 or 0 in held.shape:
        raise NlapError(
            f"an item must start with a matrix, and this has shape {held.shape}. To pair matrices "
            "with labels, use list(zip(matrices, labels))."
        )
    if held.dtype.kind not in REAL_KINDS:
        raise NlapError(f"the entries must be real numbers, not {held.dtype}. Convert them.")
    if held.dtype == np.longdouble:  # torch has no such type.
        held = held.astype(float)
    if isinstance(held, np.ndarray):
        return held
    if held.shape[0] * held.shape[1] <= _MOST_CELLS_WRITTEN_OUT:
        return held.toarray()
    return _canonical(sparse.csr_array(held))


def _canonical(matrix: sparse.csr_array) -> sparse.csr_array:
    """With each entry stored once. The user's own array is left as it is."""
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return matrix


def as_array(value: object) -> np.ndarray:
    """From any device, and without a copy where there need be none."""
    if not isinstance(value, Tensor):
        return np.asarray(value)
    if value.dtype == torch.bfloat16:  # NumPy has no such type.
        value = value.float()
    return value.numpy(force=True)
