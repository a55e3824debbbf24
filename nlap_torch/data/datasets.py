"""Batches from a user's own matrices, which may differ in size, and be dense or sparse."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from nlap_torch.data.batch import AnyBatch, Batch, from_parts
from nlap_torch.data.items import HostMatrix, Item, Items
from nlap_torch.data.sources import Batching, Placement, RandomStream, Source, Split
from nlap_torch.ensembles.models import generator
from nlap_torch.errors import NlapError
from nlap_torch.sigma.feature_names import columns_for
from nlap_torch.sigma.fitted import Units
from nlap_torch.spectral.operators.base import Operator
from nlap_torch.spectral.operators.checks import check_values
from nlap_torch.spectral.operators.sparse import Sparse
from nlap_torch.spectral.operators.stored import Dense, TwoMode
from nlap_torch.spectral.units import converted
from nlap_torch.transfer import upload

# A matrix of pure noise has the signal 0, which must stay 0 when signals are normalised.
_SMALLEST_NORM = 1e-12
# A stored entry of a sparse matrix takes about as much memory in a step as so many dense ones.
_COST_OF_A_SPARSE_ENTRY = 8


class DatasetSource(Source):
    """Batches gathered, converted and checked on the host, and then moved to the device.

    Matrices of like size are put in the same batch, where they need little padding.

    Args:
        batching: How the matrices are split and batched.
        items: The matrices.
        placement: Where the batches go.
        two_mode: Take even square matrices as rows against columns.
        units: What to convert the matrices from, if anything.
    """

    def __init__(
        self,
        batching: Batching,
        items: Items,
        placement: Placement,
        two_mode: bool = False,
        units: Units | None = None,
    ) -> None:
        forms = set(items.forms)
        costs = [form.stored * (_COST_OF_A_SPARSE_ENTRY if form.is_sparse else 1) for form in forms]
        super().__init__(batching, len(items), max(costs), placement)
        self.items = items
        self.two_mode = two_mode or items.is_rectangular
        self.units = units
        self._feature_columns = list(range(items.feature_count or 0))
        shapes = {form.shape for form in forms}
        self.sides = self._sides(*shapes) if len(shapes) == 1 else None
        self.has_sparse = any(form.is_sparse for form in forms)
        self._indices = _assign_to_splits(len(items), batching)
        self._passes: dict[Split, tuple[int, list[np.ndarray]]] = {}

    def _sides(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return shape if self.two_mode else shape[:1]

    def give_features(self, trained: Sequence[str]) -> None:
        """Just those that a model was trained on, in its order."""
        if self.items.feature_count is None:
            raise NlapError(
                f"This σ needs {len(trained)} features for each row, and the data has none. Add "
                "`features` (N, n, d) to an .npz, or to a Dataset's items as mappings."
            )
        try:
            names = self.items.feature_names
            self._feature_columns = columns_for(trained, names, self.items.feature_count)
        except NlapError as error:
            raise NlapError(f"The data's features do not fit the model: {error}") from error

    def leave_features(self) -> None:
        """For a model that takes none."""
        self._feature_columns = []

    def check_memory(self) -> None:
        """Nothing is kept beyond the Dataset, which the user holds already."""

    def check_usable(self, split: Split) -> None:
        if not self.items.has_labels:
            raise NlapError(
                "These matrices have no labels, so they can only be predicted on. Give each 0 "
                "(noise) or 1 (signal): as items (matrix, label), as `labels` in an .npz, or in "
                "data.labels, which for a folder is a table of file and label."
            )
        super().check_usable(split)

    def training_items(self) -> Iterator[Item]:
        """The whole training split, checked, in an order that the seed alone decides."""
        for index in self._indices[Split.TRAIN]:
            item = self.items[index]
            self._operator([item.matrix], [index], units=None)
            self._labels([item], [index])
            features = self._features([item], [index], sum(self._sides(item.matrix.shape)))
            yield item._replace(features=None if features is None else features[0])

    def leading_matrices(self, count: int) -> list[Operator]:
        """The first few, on the host and in the user's units."""
        indices = islice(range(len(self.items)), count)
        return [self._operator([self.items[index].matrix], [index], None) for index in indices]

    def batch(self, split: Split, epoch: int, step: int) -> AnyBatch:
        epoch = epoch if split == Split.TRAIN else 0
        if split not in self._passes or self._passes[split][0] != epoch:
            self._passes[split] = (epoch, self._plan(split, epoch))
        _, batches = self._passes[split]
        return self._load(batches[step], labelled=True)

    def prediction_steps(self) -> int:
        return math.ceil(len(self.items) / self.batch_size)

    def prediction_batches(self) -> Iterator[AnyBatch]:
        """Every matrix, in the user's order."""
        indices = np.arange(len(self.items))
        for first in range(0, len(indices), self.batch_size):
            yield self._load(indices[first : first + self.batch_size], labelled=False)

    def _plan(self, split: Split, epoch: int) -> list[np.ndarray]:
        """The indices of each batch in one pass."""
        indices = self._indices[split]
        if split == Split.TRAIN:
            indices = indices[self._shuffle(epoch, len(indices))]
        if split != Split.TEST:
            indices = indices[self.placement.rank :: self.placement.world_size]
        indices = indices[: self.sizes[split]]
        if self.sides is None:
            indices = np.array(sorted(indices, key=lambda index: self.items.forms[index].shape))
        batches = [indices[self._positions(split, step)] for step in range(self.steps(split))]
        if self.sides is None and split == Split.TRAIN:
            order = generator((RandomStream.BATCH_ORDER, self.seed, epoch)).permutation(
                len(batches)
            )
            batches = [batches[place] for place in order]
        return batches

    def _load(self, indices: np.ndarray, labelled: bool) -> AnyBatch:
        items = [self.items[index] for index in indices]
        groups = defaultdict(list)
        for position, item in enumerate(items):
            is_dense = isinstance(item.matrix, np.ndarray)
            groups[item.matrix.shape if is_dense else position].append(position)
        parts = [
            self._part([items[position] for position in group], indices[group].tolist(), labelled)
            for group in groups.values()
        ]
        return from_parts(parts, list(groups.values()))

    def _part(self, items: Sequence[Item], indices: Sequence[int], labelled: bool) -> Batch:
        on_host = self._operator([item.matrix for item in items], indices, self.units)
        tensors = [None if tensor is None else tensor.numpy() for tensor in on_host.tensors()]
        operator = on_host.with_tensors(*map(self._on_device, tensors))
        features = self._on_device(self._features(items, indices, sum(operator.sides)))
        if not labelled:
            return Batch(operator, label=None, features=features, units=self.units)
        return Batch(
            operator=operator,
            label=self._on_device(self._labels(items, indices)),
            signal=self._on_device(self._signals(items, indices, sum(operator.sides))),
            features=features,
            units=self.units,
        )

    def _on_device(self, array: np.ndarray | None) -> Tensor | None:
        return None if array is None else upload(array, self.placement.device)

    @property
    def _dtype(self) -> np.dtype:
        return np.dtype(f"f{self.placement.dtype.itemsize}")

    def _operator(
        self, matrices: Sequence[HostMatrix], indices: Sequence[int], units: Units | None
    ) -> Operator:
        """Dense matrices of one shape, or one sparse matrix: converted and checked, on the host."""
        first = matrices[0]
        if not self.two_mode and first.shape[0] != first.shape[1]:
            raise NlapError(f"{self.items.title(indices[0])} has changed its shape between reads.")
        if not isinstance(first, np.ndarray):
            operator = self._sparse_operator(first)
            self._check(operator, indices)
            return converted(operator, units)
        entries = torch.from_numpy(self._stacked(matrices, units))
        dense = TwoMode(entries) if self.two_mode else Dense(entries)
        self._check(dense, indices)
        return dense

    def _stacked(self, matrices: Sequence[HostMatrix], units: Units | None) -> np.ndarray:
        stacked = np.stack(matrices)
        # Doubles are centred before they are rounded, or a large offset would take their digits.
        if stacked.dtype != np.float64:
            stacked = stacked.astype(self._dtype, copy=False)
        with np.errstate(over="ignore"):  # What overflows is refused by name.
            if units is not None:
                centre, scale = units.at(stacked.shape[1:])
                stacked -= centre
                stacked /= scale
            return stacked.astype(self._dtype, order="C", copy=False)

    def _sparse_operator(self, matrix: sparse.csr_array) -> Sparse:
        split = matrix.shape[0] if self.two_mode else 0
        if self.two_mode:
            matrix = sparse.block_array([[None, matrix], [matrix.T, None]], format="csr")
        return Sparse.from_scipy(matrix, torch.from_numpy(matrix.data.astype(self._dtype)), split)

    def _check(self, matrices: Operator, indices: Sequence[int]) -> None:
        """All at once, and one by one only to name the culprit."""
        try:
            check_values(matrices)
        except NlapError as error:
            if len(indices) > 1:
                for place, index in enumerate(indices):
                    self._check(matrices.with_tensors(matrices.entries[place : place + 1]), [index])
            raise NlapError(f"{self.items.title(indices[0])}: {error}") from error

    def _labels(self, items: Sequence[Item], indices: Sequence[int]) -> np.ndarray:
        for item, index in zip(items, indices, strict=True):
            if item.label not in (0, 1):
                label = "no label" if item.label is None else f"label {item.label:g}"
                raise NlapError(f"{self.items.title(index)} has {label}. Use 0 or 1.")
        return np.array([item.label for item in items], self._dtype)

    def _signals(
        self, items: Sequence[Item], indices: Sequence[int], vertices: int
    ) -> np.ndarray | None:
        """At norm 1."""
        if not self.items.has_signals:
            return None
        for item, index in zip(items, indices, strict=True):
            if item.signal is None or len(item.signal) != vertices:
                raise NlapError(f"{self.items.title(index)} needs a signal of {vertices} entries.")
        signals = np.array([item.signal for item in items], self._dtype)
        return signals / np.linalg.norm(signals, axis=-1, keepdims=True).clip(min=_SMALLEST_NORM)

    def _features(
        self, items: Sequence[Item], indices: Sequence[int], vertices: int
    ) -> np.ndarray | None:
        """In float64, since they may have a large offset until the field centres them."""
        if not self._feature_columns:
            return None
        shape = (vertices, self.items.feature_count)
        for item, index in zip(items, indices, strict=True):
            if item.features is None or item.features.shape != shape:
                raise NlapError(f"{self.items.title(index)} needs features of shape {shape}.")
            if not np.isfinite(item.features[:, self._feature_columns]).all():
                raise NlapError(
                    f"{self.items.title(index)} has NaN or infinity among its features. Replace it."
                )
        return np.array([item.features for item in items])[..., self._feature_columns]


def _assign_to_splits(samples: int, batching: Batching) -> dict[Split, np.ndarray]:
    """The indices of each split's items, chosen at random."""
    shuffled = generator((RandomStream.SPLIT, batching.seed)).permutation(samples)
    sizes = batching.split_sizes(samples)
    boundaries = np.cumsum([sizes[Split.TRAIN], sizes[Split.VALIDATION]])
    return dict(zip(Split, np.split(shuffled, boundaries), strict=True))
