"""What every source of batches shares: the three splits, the batch size and the shuffle.

A batch depends on the seed, the split, the epoch, the step and the rank, and on nothing else. So a
resumed run sees what the unbroken one would have seen, and no random state has to be saved.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
import torch

from nlap_torch.data.batch import Batch
from nlap_torch.ensembles.models import generator
from nlap_torch.errors import NlapError

# The paper's task, and the size and the split of the default run's data set.
ROWS = 100
BETA = 1.3
SAMPLES = 24_000
SPLIT = (0.75, 0.05, 0.2)
# Unless a batch size is given, a batch has this many matrices,
_USUAL_BATCH_SIZE = 200
# or as many as fit in this many bytes of float32,
_BATCH_BYTES = 512_000_000
# but always enough for one of each label.
_SMALLEST_BATCH_SIZE = 2
# How far the three fractions of a split may sum from 1, since they are typed as decimals.
_SPLIT_SUM_TOLERANCE = 1e-6


class Split(IntEnum):
    """A part of the data. The numbers go into seeds, so changing one changes the data."""

    TRAIN = 0
    VALIDATION = 1
    TEST = 2


class RandomStream(IntEnum):
    """The first entry of a seed, so that no two uses of the user's seed draw the same numbers."""

    MATRICES = 101
    LABELS = 102
    SHUFFLE = 103
    SPLIT = 104
    BATCH_ORDER = 105


def check_split(fractions: Sequence[float]) -> None:
    """Refuse anything but a fraction for each split, with a sum of 1."""
    if len(fractions) != len(Split) or min(fractions) < 0:
        raise NlapError(
            "split needs three fractions, none negative: for training, validation and test."
        )
    if abs(sum(fractions) - 1) > _SPLIT_SUM_TOLERANCE:
        raise NlapError(f"The fractions of split sum to {sum(fractions):g}. Make them sum to 1.")


def check_folds(folds: int | None, fold: int) -> None:
    """Refuse a fold that there is not."""
    if folds is None and fold:
        raise NlapError("fold needs the number of folds too. Give data.folds.")
    if folds is not None and not (folds >= 2 and 0 <= fold < folds):
        raise NlapError(
            f"folds must be 2 or more, and fold from 0 to folds − 1; got {folds}, {fold}."
        )


@dataclass(frozen=True)
class Batching:
    """How data is split into training, validation and test, batched and shuffled.

    Attributes:
        split: The three fractions. None leaves them to the kind and the size of the data.
        folds: Into how many parts a user's set is cut for cross-validation, if it is.
        fold: Which of those is held out, from 0.
        is_stratified: False keeps to the splits and batches of a model from before checkpoint
            format 4, which would otherwise be tested on what it was trained on.
    """

    split: Sequence[float] | None
    batch_size: int | None
    seed: int
    folds: int | None = None
    fold: int = 0
    is_stratified: bool = True

    def __post_init__(self) -> None:
        check_split(self.fractions)
        check_folds(self.folds, self.fold)
        if self.batch_size is not None and self.batch_size < 1:
            raise NlapError(f"batch_size must be 1 or more; got {self.batch_size}.")

    @property
    def fractions(self) -> Sequence[float]:
        """Those that were given, or else those of drawn data."""
        return SPLIT if self.split is None else self.split

    def split_sizes(self, samples: int) -> dict[Split, int]:
        """The number of matrices in each split. The test takes up the rounding."""
        train = round(self.fractions[Split.TRAIN] * samples)
        validation = min(round(self.fractions[Split.VALIDATION] * samples), samples - train)
        return {
            Split.TRAIN: train,
            Split.VALIDATION: validation,
            Split.TEST: samples - train - validation,
        }


@dataclass(frozen=True)
class Placement:
    """Where batches go: the device, the precision, and which process of how many."""

    device: torch.device
    dtype: torch.dtype = torch.float32
    rank: int = 0
    world_size: int = 1


class Source(ABC):
    """Labelled matrices in three splits, as one process sees them. A subclass gives `batch`.

    Args:
        batching: How they are split and batched.
        samples: How many there are.
        entries: How many numbers the largest of them holds.
        placement: Where the batches go.

    Attributes:
        sides: (n,) for symmetric matrices, or the numbers of rows and columns. None if they differ.
    """

    sides: tuple[int, ...] | None

    def __init__(
        self, batching: Batching, samples: int, entries: int, placement: Placement
    ) -> None:
        self.batching = batching
        self.seed = batching.seed
        self.samples = samples
        self.placement = placement
        self.batch_size = batching.batch_size or _default_batch_size(entries)

    @cached_property
    def sizes(self) -> dict[Split, int]:
        """This process's number of matrices in each split. Only the test is not divided."""
        sizes = self._whole_sizes()
        sizes[Split.TRAIN] //= self.placement.world_size
        sizes[Split.VALIDATION] //= self.placement.world_size
        return sizes

    def _whole_sizes(self) -> dict[Split, int]:
        return self.batching.split_sizes(self.samples)

    def check_sizes(self) -> None:
        """Refuse to leave a split empty that was given a fraction."""
        if any(self.batching.fractions[split] > 0 and not self.sizes[split] for split in Split):
            raise NlapError(
                f"{self.samples} samples leave a split empty: {tuple(self.sizes.values())} for "
                "training, validation and test. Use more samples, or change data.split."
            )

    def check_usable(self, split: Split) -> None:
        """Refuse a split that cannot be gone through. Only validation may be left out."""
        self.check_sizes()
        if not self.sizes[split] and split != Split.VALIDATION:
            purpose = "training" if split == Split.TRAIN else "the test"
            raise NlapError(f"split={self.batching.split} leaves nothing for {purpose}.")

    @abstractmethod
    def batch(self, split: Split, epoch: int, step: int) -> Batch:
        """One batch. Only the training split depends on the epoch."""

    @abstractmethod
    def check_memory(self) -> None:
        """Refuse what would not fit, before any of it is allocated."""

    def steps(self, split: Split) -> int:
        """The number of batches in one pass."""
        return math.ceil(self.sizes[split] / self.batch_size)

    def batches(self, split: Split, epoch: int = 0) -> Iterator[Batch]:
        """One pass."""
        return (self.batch(split, epoch, step) for step in range(self.steps(split)))

    @abstractmethod
    def batches_to_fit(self, most: int) -> Iterator[Batch]:
        """About so many training matrices, at random, for what is fitted and not learned."""

    def prediction_steps(self) -> int:
        """The number of batches in `prediction_batches`."""
        return self.steps(Split.TEST)

    def prediction_batches(self) -> Iterator[Batch]:
        """What `Trainer.predict` goes through."""
        return self.batches(Split.TEST)

    def _positions(self, split: Split, step: int) -> slice:
        """Where a batch lies within a pass."""
        start = step * self.batch_size
        return slice(start, min(start + self.batch_size, self.sizes[split]))

    def _shuffle(self, epoch: int, size: int) -> np.ndarray:
        return generator((RandomStream.SHUFFLE, self.seed, epoch)).permutation(size)


def _default_batch_size(entries: int) -> int:
    fitting = _BATCH_BYTES // (torch.float32.itemsize * max(entries, 1))
    return min(_USUAL_BATCH_SIZE, max(_SMALLEST_BATCH_SIZE, fitting))
