"""Batches from a user's own Dataset of labelled matrices."""

import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple, Protocol

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from nlap_torch.ensembles.drawing import upload
from nlap_torch.ensembles.models import generator
from nlap_torch.errors import NlapError
from nlap_torch.spectral.operators.checks import check_values
from nlap_torch.training.batch import Batch
from nlap_torch.training.sources import Batching, Placement, RandomStream, Source, Split

# The centre and the scale come from at most this many matrices, so a large set is not read whole.
_MATRICES_FOR_SCALE = 256
# A matrix of pure noise has the signal 0, which must stay 0 when signals are normalised.
_SMALLEST_NORM = 1e-12


class LabelledMatrices(Protocol):
    """A torch Dataset, a list or the like, of (matrix, label) or (matrix, label, signal)."""

    def __len__(self) -> int: ...

    def __getitem__(self, index: int, /) -> Sequence[Tensor | ArrayLike]: ...


@dataclass(frozen=True)
class Standardization:
    """The map (entry − centre) / scale from the user's units to the theory's.

    In the theory's units noise has mean 0 and variance 1/n, or 1/√(mn) in an m × n matrix. The
    default changes nothing.
    """

    centre: float = 0.0
    scale: float = 1.0

    def __call__(self, matrices: np.ndarray, dtype: np.dtype) -> np.ndarray:
        # Doubles are centred before they are rounded, or a large offset would take their digits.
        if matrices.dtype != np.float64:
            matrices = matrices.astype(dtype, copy=False)
        return ((matrices - self.centre) / self.scale).astype(dtype, copy=False)


class _HostBatch(NamedTuple):
    matrices: np.ndarray
    labels: np.ndarray
    signals: np.ndarray | None


def dataset_fingerprint(dataset: LabelledMatrices) -> int:
    """A checksum of the length and two matrices, to notice a run being resumed on other data."""
    first, last = _first_and_last(dataset)
    return zlib.crc32(first.tobytes() + last.tobytes(), len(dataset))


class DatasetSource(Source):
    """Batches gathered, standardised and checked on the host, and then moved to the device.

    Without a `standardization`, one is fitted to the noise among the training matrices.
    """

    def __init__(
        self,
        batching: Batching,
        dataset: LabelledMatrices,
        placement: Placement,
        standardization: Standardization | None,
    ) -> None:
        sides = _sides_of(dataset)
        super().__init__(batching, len(dataset), sides, placement)
        self.dataset = dataset
        self._indices = _assign_to_splits(len(dataset), batching)
        first = self._load(self._indices[Split.TRAIN][:1], standardization or Standardization())
        self.has_signals = first.signals is not None
        self.standardization = standardization or self._fit_standardization()

    def check_memory(self) -> None:
        """Nothing is kept beyond the Dataset, which the user holds already."""

    def batch(self, split: Split, epoch: int, step: int) -> Batch:
        indices = self._indices[split]
        if split == Split.TRAIN:
            indices = indices[self._shuffle(epoch, len(indices))]
        if split != Split.TEST:
            indices = indices[self.placement.rank :: self.placement.world_size]
        loaded = self._load(indices[self._positions(split, step)], self.standardization)
        return Batch(
            operator=self._operator(self._on_device(loaded.matrices)),
            label=self._on_device(loaded.labels),
            signal=None if loaded.signals is None else self._on_device(loaded.signals),
        )

    def _on_device(self, array: np.ndarray) -> Tensor:
        return upload(array, self.placement.device)

    def _fit_standardization(self) -> Standardization:
        means = []
        variances = []
        for entries in islice(self._training_noise(), _MATRICES_FOR_SCALE):
            means.append(entries.mean())
            variances.append(entries.var())
        # The variance of all the entries together: within the matrices, and between them.
        variance = np.mean(variances) + np.var(means) if means else 0.0
        scale = math.sqrt(math.sqrt(math.prod(self.shape)) * variance)
        if not scale > 0:
            raise NlapError(
                "The training split has no varying matrix with label 0 to take a scale from. "
                "Add some, or scale the matrices yourself and set data.standardize=false."
            )
        return Standardization(centre=float(np.mean(means)), scale=scale)

    def _training_noise(self) -> Iterator[np.ndarray]:
        """The entries of each training matrix with label 0, less a symmetric one's diagonal."""
        counted = ~np.eye(self.sides[0], dtype=bool) if len(self.sides) == 1 else slice(None)
        for index in self._indices[Split.TRAIN]:
            matrix, label = self.dataset[int(index)][:2]
            if label == 0:
                self._load(np.array([index]), Standardization())  # This refuses a bad one by name.
                yield _as_array(matrix).astype(float)[counted]

    def _load(self, indices: np.ndarray, standardization: Standardization) -> _HostBatch:
        """These items of the Dataset, checked, with signals of norm 1."""
        try:
            loaded = self._stack(indices, standardization)
        except (TypeError, ValueError, RuntimeError) as error:
            raise NlapError(
                "Each item must be (matrix, label) or (matrix, label, signal), all of one "
                f"size: {error}"
            ) from error
        self._check_labels(loaded.labels, indices)
        self._check_matrices(loaded.matrices, indices)
        if loaded.signals is None:
            return loaded
        norms = np.linalg.norm(loaded.signals, axis=-1, keepdims=True)
        return loaded._replace(signals=loaded.signals / norms.clip(min=_SMALLEST_NORM))

    def _stack(self, indices: np.ndarray, standardization: Standardization) -> _HostBatch:
        dtype = np.dtype(f"f{self.placement.dtype.itemsize}")
        count = len(indices)
        items = [self.dataset[int(index)] for index in indices]
        stacked = [np.stack([_as_array(x) for x in part]) for part in zip(*items, strict=True)]
        matrices, labels, *further = stacked
        return _HostBatch(
            matrices=standardization(matrices, dtype).reshape(count, *self.shape),
            labels=labels.reshape(count).astype(dtype),
            signals=further[0].reshape(count, sum(self.sides)).astype(dtype) if further else None,
        )

    def _check_labels(self, labels: np.ndarray, indices: np.ndarray) -> None:
        mislabelled = indices[~np.isin(labels, (0, 1))]
        if len(mislabelled):
            index = int(mislabelled[0])
            label: object = self.dataset[index][1]
            raise NlapError(f"Matrix {index} of the data has label {label}. Use 0 or 1.")

    def _check_matrices(self, matrices: np.ndarray, indices: np.ndarray) -> None:
        """All at once, and one by one only to name the culprit."""
        try:
            check_values(self._operator(torch.from_numpy(matrices)))
        except NlapError as error:
            if len(indices) > 1:
                for place in range(len(indices)):
                    self._check_matrices(matrices[place : place + 1], indices[place : place + 1])
            raise NlapError(f"Matrix {indices[0]} of the data: {error}") from error


def _first_and_last(dataset: LabelledMatrices) -> tuple[np.ndarray, np.ndarray]:
    """Two matrices, in doubles. Reading them shows that this is a Dataset at all."""
    try:
        last_index = len(dataset) - 1
        first = _as_array(dataset[0][0]).astype(float)
        last = _as_array(dataset[last_index][0]).astype(float)
    except (TypeError, ValueError, LookupError, NotImplementedError) as error:
        raise NlapError(
            f"The Dataset needs a length, and items (matrix, label) by index: {error}"
        ) from error
    return first, last


def _sides_of(dataset: LabelledMatrices) -> tuple[int, ...]:
    """Square matrices are taken to be symmetric."""
    first, _ = _first_and_last(dataset)
    if first.ndim != 2:
        raise NlapError(f"Each item must start with a matrix; got shape {first.shape}.")
    rows, columns = first.shape
    return (rows,) if rows == columns else (rows, columns)


def _assign_to_splits(samples: int, batching: Batching) -> dict[Split, np.ndarray]:
    """The indices of each split's items, chosen at random."""
    shuffled = generator((RandomStream.SPLIT, batching.seed)).permutation(samples)
    sizes = batching.split_sizes(samples)
    boundaries = np.cumsum([sizes[Split.TRAIN], sizes[Split.VALIDATION]])
    return dict(zip(Split, np.split(shuffled, boundaries), strict=True))


def _as_array(value: Tensor | ArrayLike) -> np.ndarray:
    if not isinstance(value, Tensor):
        return np.asarray(value)
    if value.dtype == torch.bfloat16:  # NumPy has no such type.
        value = value.float()
    return value.numpy(force=True)
