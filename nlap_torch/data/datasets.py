"""Batches from a user's own matrices, which may differ in size, and be dense or sparse."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import cast

import numpy as np
import torch

from nlap_torch.data import splits
from nlap_torch.data.batch import Batch
from nlap_torch.data.classes import class_name
from nlap_torch.data.collate import collate
from nlap_torch.data.items import Form, Item, Items, named_features
from nlap_torch.data.sources import Batching, Placement, RandomStream, Source, Split
from nlap_torch.ensembles.models import generator
from nlap_torch.errors import NlapError
from nlap_torch.sigma.feature_names import KIND
from nlap_torch.sigma.fitted import Units
from nlap_torch.spectral.operators.base import Operator

# A stored entry of a sparse matrix takes about as much memory in a step as so many dense ones.
_COST_OF_A_SPARSE_ENTRY = 8
# A batch that mixes sizes is made of runs of so many matrices of like size.
_RUN_OF_LIKE_SIZE = 4


class DatasetSource(Source):
    """Batches that are collated on the host, and then moved to the device.

    Matrices of like size are put in the same batch, where they need little padding. A network
    that saw one size at each step would learn less well, so for it `mixes_sizes` is set.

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
        costs = [_cost(form, batching.is_stratified) for form in forms]
        super().__init__(batching, len(items), max(costs), placement)
        self.items = items
        self.two_mode = two_mode or items.is_rectangular
        self.units = units
        self.mixes_sizes = False
        self._gives_features = bool(items.feature_count)
        self._feature_names: Sequence[str] | None = None
        shapes = {form.shape for form in forms}
        self.sides = self._sides(*shapes) if len(shapes) == 1 else None
        self.has_sparse = any(form.is_sparse for form in forms)
        self._passes: dict[Split, tuple[int, list[np.ndarray]]] = {}

    def _sides(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return shape if self.two_mode else shape[:1]

    def give_features(self, trained: Sequence[str]) -> None:
        """Just those that a model was trained on, in its order."""
        if self.items.feature_count is None and trained[0].startswith(KIND):
            raise NlapError(
                "This model needs the kind of each vertex, and the data has none. Give the graphs "
                "as a TUDataset with node labels, as its training set was."
            )
        if self.items.feature_count is None:
            raise NlapError(
                f"This σ needs {len(trained)} features for each row, and the data has none. Add "
                "`features` (N, n, d) to an .npz, or to a Dataset's items as mappings."
            )
        self._feature_names = trained
        self._item(0, labelled=False)  # It refuses features that do not fit.

    def leave_features(self) -> None:
        """For a model that takes none."""
        self._gives_features = False

    @cached_property
    def labels(self) -> np.ndarray:
        """Each matrix's, 0 or 1."""
        items = self.items
        labels = np.array([name == items.classes.positive for name in items.class_names], int)
        for index in range(len(items) - items.own_test, len(items)):
            if items.class_names[index] not in items.classes.counts:
                items.item(index, labelled=True)  # It refuses a class that training has not seen.
        return labels

    @cached_property
    def groups(self) -> np.ndarray | None:
        """A number for each matrix's group, if they have groups. A test set of its own has none."""
        if self.items.groups is None:
            return None
        names = group_names(self.items)
        return np.unique(names, return_inverse=True)[1]

    @cached_property
    def indices(self) -> splits.Splits:
        """Those of each split's matrices, in a random order."""
        if not (self.batching.is_stratified and self.items.has_labels):
            return splits.at_random(len(self.items), self.batching)
        return splits.stratified(self.labels, self.groups, self.batching, self.items.own_test)

    def _whole_sizes(self) -> dict[Split, int]:
        return {split: len(indices) for split, indices in self.indices.items()}

    def check_items(self) -> None:
        """Refuse any matrix that is unfit, so that no training is lost to it."""
        for indices in self._in_batches(np.arange(len(self.items))):
            items = [self._item(index, labelled=False) for index in indices]
            self._collate(items, indices.tolist(), False, self.units)

    def check_memory(self) -> None:
        """Nothing is kept beyond the Dataset, which the user holds already."""

    def check_usable(self, split: Split) -> None:
        if not self.items.has_labels:
            raise NlapError(
                "These matrices have no labels, so they can only be predicted on. Give each its "
                "class: as items (matrix, label), as `labels` in their file, by a subfolder for "
                "each class, or in data.labels, which for a folder is a table of file and label."
            )
        super().check_usable(split)

    def training_items(self) -> Iterator[Item]:
        """The whole training split, checked, in an order that the seed alone decides."""
        for index in self.indices[Split.TRAIN]:
            item = self._item(index, labelled=True)
            self._check(item, index)
            yield item

    def leading_matrices(self, count: int) -> list[Operator]:
        """The first few, on the host and in the user's units."""
        indices = range(min(count, len(self.items)))
        items = [self._item(index, labelled=False) for index in indices]
        return self._collate(items, indices, False, None).operators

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

    def order(self, split: Split) -> np.ndarray:
        """The indices of a held-out split's matrices, as its batches bring them."""
        return np.concatenate(self._plan(split, epoch=0))

    def batches_to_fit(self, most: int) -> Iterator[Batch]:
        """The same matrices in every process, and at any batch size."""
        batches = self._in_batches(self.indices[Split.TRAIN][:most])
        return (self._load(indices, labelled=True) for indices in batches)

    def _in_batches(self, indices: np.ndarray) -> list[np.ndarray]:
        """Those of like size together."""
        return _cut(self._by_size(indices) if self.sides is None else indices, self.batch_size)

    def _by_size(self, indices: np.ndarray) -> np.ndarray:
        return np.array(sorted(indices, key=lambda index: self.items.forms[index].shape))

    def prediction_steps(self) -> int:
        return math.ceil(len(self.items) / self.batch_size)

    def prediction_batches(self) -> Iterator[Batch]:
        """Every matrix, in the user's order."""
        indices = np.arange(len(self.items))
        for first in range(0, len(indices), self.batch_size):
            yield self._load(indices[first : first + self.batch_size], labelled=False)

    def _plan(self, split: Split, epoch: int) -> list[np.ndarray]:
        """The indices of each batch in one pass."""
        indices = self.indices[split]
        if split == Split.TRAIN:
            indices = indices[self._shuffle(epoch, len(indices))]
        if split != Split.TEST:
            indices = indices[self.placement.rank :: self.placement.world_size]
        indices = indices[: self.sizes[split]]
        if self.sides is not None or split != Split.TRAIN:
            return self._in_batches(indices)
        length = _RUN_OF_LIKE_SIZE if self.mixes_sizes else self.batch_size
        runs = _cut(self._by_size(indices), length)
        order = generator((RandomStream.BATCH_ORDER, self.seed, epoch)).permutation(len(runs))
        runs = [runs[place] for place in order]
        return _cut(np.concatenate(runs), self.batch_size) if self.mixes_sizes else runs

    def _load(self, indices: np.ndarray, labelled: bool) -> Batch:
        items = [self._item(index, labelled) for index in indices]
        batch = self._collate(items, indices.tolist(), labelled, self.units)
        return batch.to(self.placement.device)

    def _item(self, index: int, labelled: bool) -> Item:
        """With just the features that are wanted."""
        item = self.items.item(index, labelled)
        if not self.two_mode and item.matrix.shape[0] != item.matrix.shape[1]:
            raise NlapError(f"{self.items.title(index)} has changed its shape between reads.")
        if not self._gives_features:
            return item._replace(features=None)
        shape = (sum(self._sides(item.matrix.shape)), self.items.feature_count)
        if item.features is None or item.features.shape != shape:
            raise NlapError(f"{self.items.title(index)} needs features of shape {shape}.")
        if self._feature_names is None:
            return item
        features = named_features(item.features, self.items.feature_names, self._feature_names)
        return item._replace(features=features)

    def _collate(
        self, items: Sequence[Item], indices: Sequence[int], labelled: bool, units: Units | None
    ) -> Batch:
        """All at once, and one by one only to name a culprit."""
        matrices, labels, signals, features = map(list, zip(*items, strict=True))
        given = {
            "matrix": matrices,
            "label": torch.from_numpy(np.array(labels, float)),
            "signal": signals if self.items.has_signals else None,
            "features": features if self._gives_features else None,
        }
        try:
            return collate(given, self.two_mode, labelled, units, self.placement.dtype)
        except NlapError as error:
            for item, index in zip(items, indices, strict=True):
                if len(items) == 1:
                    raise NlapError(f"{self.items.title(index)}: {error}") from error
                self._collate([item], [index], labelled, units)
            raise


def _cut(indices: np.ndarray, length: int) -> list[np.ndarray]:
    return [indices[start : start + length] for start in range(0, len(indices), length)]


def _cost(form: Form, counts_writing_out: bool) -> int:
    """Its memory in a step, in dense entries. One that is written out is copied several times."""
    is_dear = form.came_sparse if counts_writing_out else form.is_sparse
    return form.stored * (_COST_OF_A_SPARSE_ENTRY if is_dear else 1)


def group_names(items: Items) -> list[str]:
    """Of all items but those of a test set of its own."""
    assert items.groups is not None
    if len(items.groups) != len(items) - items.own_test:
        raise NlapError(f"groups has {len(items.groups):,} entries. Give one for each matrix.")
    names = [class_name(group) for group in items.groups]
    if None in names:
        raise NlapError(f"{items.title(names.index(None))} has no group. Give it one.")
    return cast(list[str], names)
