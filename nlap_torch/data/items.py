"""A user's own matrices, item by item, whatever holds them."""

import math
import os
import warnings
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias, cast

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from nlap_torch.data.classes import Classes, ClassValue, class_name
from nlap_torch.data.graphs import geometric_matrix, is_geometric
from nlap_torch.errors import NlapError, NumericalWarning
from nlap_torch.sigma.feature_names import KIND, column_names, columns_for, in_order

if TYPE_CHECKING:
    from nlap_torch.readers.network import Network
    from nlap_torch.readers.options import ReadOptions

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
    came_sparse: bool

    @staticmethod
    def of(held: HostMatrix) -> "Form":
        """As it will be solved. `size` counts what is stored, in a sparse array too."""
        is_sparse = not _is_written_out(held)
        stored = held.size if is_sparse else math.prod(held.shape)
        return Form(held.shape, stored, is_sparse, sparse.issparse(held))


class _Survey(NamedTuple):
    forms: list[Form]
    class_names: list[str | None]
    checksum: int


class Items:
    """A Dataset, whose items are checked as they are read.

    Attributes:
        notes: What was assumed in reading it from files.
        reading: The flags that they were read with.
        may_leave_features: Whether a model that takes no features may pass them over.
        is_on_disk: Whether it was read from files, which have a fingerprint of their own.
        positive: The class that counts as 1, if the user has named it.
        groups: The group of each item, if they have groups.
        own_test: How many items at the end are a test set of their own.
    """

    notes: Sequence[str] = ()
    reading: Mapping[str, Any] = MappingProxyType({})
    may_leave_features = False
    is_on_disk = False
    positive: ClassValue | None = None
    groups: Sequence[Any] | None = None
    own_test = 0

    def __init__(self, dataset: Matrices) -> None:
        self.dataset = dataset
        try:
            first = dataset[0] if len(dataset) else None
        except (TypeError, LookupError, NotImplementedError) as error:
            raise NlapError(
                f"The Dataset needs a length, and items (matrix, label) by index: {error}"
            ) from error
        if not len(dataset):
            raise NlapError("The Dataset is empty. Give it some matrices.")
        self.may_leave_features |= is_geometric(first)

    def __len__(self) -> int:
        return len(self.dataset)

    def item(self, index: int, labelled: bool) -> Item:
        """With its label as 0 or 1, or else with none."""
        item, name = self.as_given(index)
        item = item._replace(matrix=written_out(item.matrix))
        if not labelled:
            return item
        classes = self.classes
        try:
            return item._replace(label=classes.label(name or "missing"))
        except NlapError as error:
            raise NlapError(f"{self.title(index)}: {error}") from error

    def as_given(self, index: int) -> tuple[Item, str | None]:
        """An item whose matrix is sparse if it came so, and the name of its class."""
        given = self.dataset[int(index)]
        try:
            matrix, label, signal, features = split_into_parts(given)
            if column_names(features):
                features = in_order(features, self.feature_names)
            item = Item(
                matrix=as_held(matrix),
                label=None,
                signal=None if signal is None else as_array(signal).astype(float).ravel(),
                features=None if features is None else as_array(features).astype(float),
            )
            return item, None if label is None else class_name(as_array(label).item())
        except NlapError as error:
            raise NlapError(f"{self.title(index)}: {error}") from error
        except (TypeError, ValueError, RuntimeError) as error:
            raise NlapError(
                f"{self.title(index)}: an item must be a matrix, (matrix, label) or (matrix, "
                f"label, signal), with one number or word as its label, and numbers as any "
                f"features ({error})."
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

    def row_names(self, index: int) -> Sequence[object]:
        """Those of its rows and then of any columns. There are none if it only numbers them."""
        return ()

    @cached_property
    def _survey(self) -> _Survey:
        """All that takes a pass over the items."""
        forms = []
        names = []
        checksum = 0
        lists_edges = not self.is_on_disk
        for index in range(len(self)):
            item, name = self.as_given(index)
            forms.append(Form.of(item.matrix))
            names.append(name)
            lists_edges = lists_edges and _may_list_edges(item.matrix)
            if not self.is_on_disk:
                checksum = _checksum(item, name, checksum)
        if lists_edges and any(form.shape != (2, 2) for form in forms):
            raise NlapError(
                "These items hold lists of edges, such as an edge_index, and not matrices. Give "
                "PyTorch Geometric's Data objects themselves, or SciPy's sparse arrays. If they "
                "are tables after all, convert them to floats."
            )
        return _Survey(forms, names, checksum)

    @property
    def forms(self) -> list[Form]:
        """Of every item."""
        return self._survey.forms

    @property
    def class_names(self) -> list[str]:
        """Of every item, each of which must have one."""
        names = self._survey.class_names
        if None in names:
            raise NlapError(f"{self.title(names.index(None))} has no label. Give it one.")
        return cast(list[str], names)

    @cached_property
    def classes(self) -> Classes:
        """The classes, and which of them is 1."""
        return Classes.of(self.class_names, self.positive)

    @cached_property
    def is_rectangular(self) -> bool:
        """Whether any matrix is. The square ones among them then have two modes too."""
        return any(form.shape[0] != form.shape[1] for form in self.forms)

    @cached_property
    def has_labels(self) -> bool:
        """Whether any item has one."""
        return any(self._survey.class_names)

    @cached_property
    def has_signals(self) -> bool:
        """Whether the first item has one."""
        return self.item(0, labelled=False).signal is not None

    @cached_property
    def feature_count(self) -> int | None:
        """How many features a row of the first item has."""
        features = self.item(0, labelled=False).features
        return None if features is None or features.ndim == 0 else features.shape[-1]

    def fingerprint(self) -> int:
        """A checksum of every byte and every label, to notice a run repeated on other data."""
        return self._survey.checksum

    def fingerprint_in_format_2(self) -> int:
        """As a `result.json` of that format has it: of the length and two matrices."""
        content = b""
        for index in (0, len(self) - 1):
            matrix = self.item(index, labelled=False).matrix
            content += np.concatenate(_arrays_of(matrix)).astype(float).tobytes()
        return zlib.crc32(content, len(self))


class WithTestSet(Items):
    """One set, and after it another that is its test."""

    is_on_disk = True

    def __init__(self, training: Items, test: Items) -> None:
        self.sets = (training, test)
        self.notes = [*training.notes, f"the test is a set of its own, of {len(test):,}"]
        self.reading = training.reading
        self.may_leave_features = training.may_leave_features
        self.groups = training.groups
        self.own_test = len(test)
        self.feature_names = training.feature_names
        self.classes = training.classes
        if not test.has_labels:
            raise NlapError("data.test_path has no labels. It needs its own, as data.path has.")
        trained_on = {_hash_of_matrix(training, index) for index in range(len(training))}
        copies = sum(_hash_of_matrix(test, index) in trained_on for index in range(len(test)))
        if copies:
            warnings.warn(
                f"{copies:,} of the {len(test):,} matrices of data.test_path are in data.path too, "
                "which makes the test's figures too good.",
                NumericalWarning,
                stacklevel=2,
            )
        if training.positive is not None:  # Every other class is then 0, also a new one.
            counts = dict.fromkeys(test.class_names, 0) | training.classes.counts
            self.classes = replace(training.classes, counts=counts)

    def __len__(self) -> int:
        return sum(map(len, self.sets))

    def _locate(self, index: int) -> tuple[Items, int]:
        training, test = self.sets
        return (training, index) if index < len(training) else (test, index - len(training))

    def as_given(self, index: int) -> tuple[Item, str | None]:
        items, place = self._locate(index)
        item, name = items.as_given(place)
        if item.features is not None and self.feature_names not in (None, items.feature_names):
            assert self.feature_names is not None
            features = named_features(item.features, items.feature_names, self.feature_names)
            item = item._replace(features=features)
        return item, name

    def title(self, index: int) -> str:
        items, place = self._locate(index)
        return items.title(place)


def named_features(
    features: np.ndarray, given: Sequence[str] | None, wanted: Sequence[str]
) -> np.ndarray:
    """The wanted columns, in their order. A kind of vertex that a set lacks is in no row."""
    if given is not None and any(name.startswith(KIND) for name in given):
        lacking = [name for name in wanted if name.startswith(KIND) and name not in given]
        unseen = [name for name in given if name.startswith(KIND) and name not in wanted]
        if unseen and any(name.startswith(KIND) for name in wanted):
            message = f"The model was not trained on {unseen[0]}, so such a vertex has no kind."
            warnings.warn(message, NumericalWarning, stacklevel=1)
        features = np.pad(features, [(0, 0), (0, len(lacking))])
        given = [*given, *lacking]
    try:
        return features[:, columns_for(wanted, given, features.shape[-1])]
    except NlapError as error:
        raise NlapError(f"The data's features do not fit the model: {error}") from error


def _arrays_of(matrix: HostMatrix) -> list[np.ndarray]:
    """Those that it is stored in."""
    if isinstance(matrix, np.ndarray):
        return [matrix]
    return [matrix.indptr, matrix.indices, matrix.data]


def _checksum(item: Item, class_name: str | None, checksum: int) -> int:
    matrix, _, signal, features = item
    checksum = zlib.crc32(ascii((class_name, matrix.shape, matrix.dtype.str)).encode(), checksum)
    for array in (*_arrays_of(matrix), signal, features):
        if array is not None:
            checksum = zlib.crc32(np.ascontiguousarray(array).data, checksum)
    return checksum


def _hash_of_matrix(items: Items, index: int) -> int:
    """Of 64 bits. Among the pairs of two large sets, a CRC's 32 would agree by chance."""
    item, _ = items.as_given(index)
    contents = [array.tobytes() for array in _arrays_of(item.matrix)]
    return hash((item.matrix.shape, *contents))


def _may_list_edges(matrix: HostMatrix) -> bool:
    return isinstance(matrix, np.ndarray) and matrix.dtype.kind in "iu" and 2 in matrix.shape


def split_into_parts(given: object) -> list[Any]:
    """The `PARTS` of an item or a batch. What is not given is None, and nothing else may be."""
    if is_geometric(given):
        graph: Any = given
        if hasattr(graph, "to_data_list"):  # A loader's batch cannot tell if features are wanted.
            return [graph.to_data_list(), graph.y, None, None]
        if graph.y is not None and as_array(graph.y).size != 1:
            raise NlapError("a graph's y must be one label, of the whole graph. Set that.")
        return [graph, graph.y, None, graph.x]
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
    if is_geometric(given):
        return not hasattr(given, "to_data_list")
    return getattr(given, "ndim", None) == 2 or hasattr(given, "adjacency")


def read_options(reading: Mapping[str, Any]) -> "ReadOptions":
    """The reading flags of `nlap find`, checked."""
    from nlap_torch.readers.options import ReadOptions  # Few runs need the readers.

    try:
        return replace(ReadOptions(**reading), whole=True)
    except TypeError as error:
        raise NlapError(f"reading takes the reading flags of nlap find: {error}") from error


def read_matrix(data: object, reading: Mapping[str, Any]) -> tuple[HostMatrix, "Network"]:
    """The matrix of a file or a graph, with its values and its diagonal; and all that was read."""
    from nlap_torch.readers.read import read

    options = read_options(reading)
    try:
        network = read(data, options)
    except NlapError as error:
        error.details = [*error.details, _FLAGS_IN_TRAINING]
        raise
    matrix = network.rectangle
    if network.diagonal is not None and network.diagonal.any():
        on_diagonal = sparse.diags_array if sparse.issparse(matrix) else np.diag
        matrix = matrix + on_diagonal(network.diagonal)
    return matrix, network


def on_host(matrix: object) -> HostMatrix:
    """One real matrix as it is solved, and so dense unless it is large."""
    return written_out(as_held(matrix))


def written_out(held: HostMatrix) -> HostMatrix:
    """A small sparse matrix as a dense one. Any other stays as it is."""
    return held.toarray() if not isinstance(held, np.ndarray) and _is_written_out(held) else held


def _is_written_out(held: HostMatrix) -> bool:
    return isinstance(held, np.ndarray) or math.prod(held.shape) <= _MOST_CELLS_WRITTEN_OUT


def as_held(matrix: object) -> HostMatrix:
    """One real matrix from torch, NumPy or SciPy, or from a file or a graph."""
    if is_geometric(matrix):
        matrix = geometric_matrix(matrix)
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
    return _canonical(held if isinstance(held, sparse.csr_array) else sparse.csr_array(held))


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
