"""Batches from a user's own matrices, which may differ in size, and be dense or sparse."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import torch

from nlap_torch.data.batch import Batch
from nlap_torch.data.collate import collate
from nlap_torch.data.items import Item, Items
from nlap_torch.data.sources import Batching, Placement, RandomStream, Source, Split
from nlap_torch.ensembles.models import generator
from nlap_torch.errors import NlapError
from nlap_torch.sigma.feature_names import columns_for
from nlap_torch.sigma.fitted import Units
from nlap_torch.spectral.operators.base import Operator

# A stored entry of a sparse matrix takes about as much memory in a step as so many dense ones.
_COST_OF_A_SPARSE_ENTRY = 8


class DatasetSource(Source):
    """Batches that are collated on the host, and then moved to the device.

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
            item = self._item(index)
            self._check(item, index)
            yield item

    def leading_matrices(self, count: int) -> list[Operator]:
        """The first few, on the host and in the user's units."""
        indices = range(min(count, len(self.items)))
        return self._collate(list(map(self._item, indices)), indices, False, None).operators

    def _check(self, item: Item, index: int) -> None:
        """Check an item whose units are not known yet. At size 1, float32 holds any entries."""
        stored = item.matrix if isinstance(item.matrix, np.ndarray) else item.matrix.data
        size = np.nan_to_num(np.abs(stored.astype(float))).max(initial=0)
        self._collate([item], [index], True, Units(centre=0.0, scale=size or 1.0))

    def batch(self, split: Split, epoch: int, step: int) -> Batch:
        epoch = epoch if split == Split.TRAIN else 0
        if split not in self._passes or self._passes[split][0] != epoch:
            self._passes[split] = (epoch, self._plan(split, epoch))
        _, batches = self._passes[split]
        return self._load(batches[step], labelled=True)

    def prediction_steps(self) -> int:
        return math.ceil(len(self.items) / self.batch_size)

    def prediction_batches(self) -> Iterator[Batch]:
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

    def _load(self, indices: np.ndarray, labelled: bool) -> Batch:
        items = [self._item(index) for index in indices]
        batch = self._collate(items, indices.tolist(), labelled, self.units)
        return batch.to(self.placement.device)

    def _item(self, index: int) -> Item:
        """With just the features that are wanted."""
        item = self.items[index]
        if not self.two_mode and item.matrix.shape[0] != item.matrix.shape[1]:
            raise NlapError(f"{self.items.title(index)} has changed its shape between reads.")
        if not self._feature_columns:
            return item._replace(features=None)
        shape = (sum(self._sides(item.matrix.shape)), self.items.feature_count)
        if item.features is None or item.features.shape != shape:
            raise NlapError(f"{self.items.title(index)} needs features of shape {shape}.")
        return item._replace(features=item.features[:, self._feature_columns])

    def _collate(
        self, items: Sequence[Item], indices: Sequence[int], labelled: bool, units: Units | None
    ) -> Batch:
        """All at once, and one by one only to name a culprit."""
        matrices, labels, signals, features = map(list, zip(*items, strict=True))
        if labelled and None in labels:
            unlabelled = self.items.title(indices[labels.index(None)])
            raise NlapError(f"{unlabelled} has no label. Give it 0 (noise) or 1 (signal).")
        given = {
            "matrix": matrices,
            "label": torch.from_numpy(np.array(labels, float)),
            "signal": signals if self.items.has_signals else None,
            "features": features if self._feature_columns else None,
        }
        try:
            return collate(given, self.two_mode, labelled, units, self.placement.dtype)
        except NlapError as error:
            for item, index in zip(items, indices, strict=True):
                if len(items) == 1:
                    raise NlapError(f"{self.items.title(index)}: {error}") from error
                self._collate([item], [index], labelled, units)
            raise


def _assign_to_splits(samples: int, batching: Batching) -> dict[Split, np.ndarray]:
    """The indices of each split's items, chosen at random."""
    shuffled = generator((RandomStream.SPLIT, batching.seed)).permutation(samples)
    sizes = batching.split_sizes(samples)
    boundaries = np.cumsum([sizes[Split.TRAIN], sizes[Split.VALIDATION]])
    return dict(zip(Split, np.split(shuffled, boundaries), strict=True))
