"""Where batches come from. A batch depends on (seed, split, epoch, step, rank) and nothing else,
so a resumed run sees what the unbroken one would have seen.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import torch
from torch import Tensor

from nlap_torch.ensembles.drawing import empty
from nlap_torch.ensembles.models import Ensemble, generator
from nlap_torch.errors import NlapError
from nlap_torch.spectral.operators.stored import Dense, TwoMode
from nlap_torch.training.batch import Batch
from nlap_torch.training.memory import require_memory

TRAIN, VALIDATION, TEST = range(3)
# First entries of seeds, so that no two uses of one seed share a stream.
_MATRICES, _LABELS, _ORDER = range(101, 104)
_BATCH_SIZE, _BATCH_BYTES = 200, 512_000_000


@dataclass(frozen=True)
class Plan:
    """How data is split into training, validation and test, batched and shuffled."""

    split: Sequence[float]
    batch_size: int | None
    seed: int

    def __post_init__(self) -> None:
        if len(self.split) != 3 or min(self.split) <= 0 or abs(sum(self.split) - 1) > 1e-6:
            raise NlapError(
                "split gives shares for training, validation and test. Make them sum to 1."
            )
        if self.batch_size is not None and self.batch_size < 1:
            raise NlapError(f"batch_size must be 1 or more; got {self.batch_size}.")


@dataclass(frozen=True)
class Place:
    """Which process of how many is drawing, and onto what."""

    device: torch.device
    dtype: torch.dtype = torch.float32
    rank: int = 0
    world: int = 1


class Source:
    """Labelled matrices in three splits. Each rank gets an equal share of the first two."""

    def __init__(self, plan: Plan, total: int, sides: tuple[int, ...], place: Place) -> None:
        self.seed, self.sides, self.place = plan.seed, sides, place
        self.kind, self.cells = Dense if len(sides) == 1 else TwoMode, sides[0] * sides[-1]
        fitting = max(2, _BATCH_BYTES // (4 * self.cells))
        self.batch_size = plan.batch_size or min(_BATCH_SIZE, fitting)
        train, validation = (round(share * total) for share in plan.split[:2])
        self.totals = (train, validation, total - train - validation)
        self.sizes = (train // place.world, validation // place.world, self.totals[TEST])
        if min(self.sizes) < 1:
            raise NlapError(
                f"{total} samples leave a split empty: {self.sizes} for training, validation and "
                "test. Use more samples, or change data.split."
            )

    def steps(self, split: int) -> int:
        """Batches in one pass."""
        return math.ceil(self.sizes[split] / self.batch_size)

    def rows(self, split: int, step: int) -> slice:
        """A batch's positions within a pass."""
        size = self.batch_size
        return slice(step * size, min((step + 1) * size, self.sizes[split]))

    def order(self, epoch: int, size: int) -> np.ndarray:
        """An epoch's shuffle."""
        return generator((_ORDER, self.seed, epoch)).permutation(size)

    def batch(self, split: int, epoch: int, step: int) -> Batch:
        """One batch. Only the training split depends on the epoch."""
        raise NotImplementedError

    def stream(self, split: int) -> Iterator[Batch]:
        """One pass."""
        return (self.batch(split, 0, step) for step in range(self.steps(split)))


class Fresh(Source):
    """Matrices generated on the device at each step, so that memory follows the batch."""

    def __init__(
        self, plan: Plan, ensemble: Ensemble, size: Any, beta: float, samples: int, place: Place
    ) -> None:
        sides = ensemble.sides(size)
        if not all(isinstance(count, Integral) and count >= 2 for count in (*sides, samples)):
            raise NlapError("n, columns and samples must be whole numbers, 2 or more.")
        if not (beta > 0 and ensemble.realised_beta(size, beta) > 0):
            raise NlapError("beta·√n is below 1, so nothing is planted. Raise data.beta.")
        super().__init__(plan, samples, sides, place)
        self.ensemble, self.size, self.beta = ensemble, size, beta

    def check_memory(self) -> None:
        """Refuse what would not fit, before any of it is allocated."""
        count = 4 * min(self.batch_size, max(self.sizes))
        self._require(count, "A batch", "Lower data.batch_size or data.n.")

    def _require(self, count: int, what: str, remedy: str) -> None:
        size = count * self.cells * self.place.dtype.itemsize
        require_memory(size, self.place.device, what, remedy)

    def batch(self, split: int, epoch: int, step: int) -> Batch:
        rows, place = self.rows(split, step), self.place
        key = (self.seed, split, epoch if split == TRAIN else 0, step, place.rank)
        labels = self._labels(key, rows)
        matrix, signal, _ = self.ensemble.sample(
            self.size,
            labels * self.beta,
            seed=(_MATRICES, *key),
            device=place.device,
            dtype=place.dtype,
        )
        label = torch.from_numpy(labels).to(matrix)
        return Batch(self.kind(matrix), label, signal, ensemble=self.ensemble)

    def _labels(self, key: tuple[int, ...], rows: slice) -> np.ndarray:
        """Half of each batch is planted, which matters when batches are small."""
        return np.arange(rows.start, rows.stop) % 2


class Fixed(Fresh):
    """One set, drawn once and kept on the device. A batch is a list of indices into it.

    The test split is read once, so it is generated as it goes.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._stored: dict[int, tuple[Tensor, ...]] = {}
        self._shuffle = (-1, torch.empty(0))

    def check_memory(self) -> None:
        super().check_memory()
        # Processes on a CPU draw on the same memory.
        sharing = self.place.world if self.place.device.type == "cpu" else 1
        self._require(
            sharing * (self.sizes[TRAIN] + self.sizes[VALIDATION]),
            "The fixed data set",
            "Set data.fresh=true to generate each batch as it is needed, or lower data.samples.",
        )

    def batch(self, split: int, epoch: int, step: int) -> Batch:
        if split == TEST:
            return super().batch(split, epoch, step)
        if split not in self._stored:
            self._stored[split] = self._generate(split)
        matrix, *small = self._stored[split]
        rows = self.rows(split, step)
        if split == VALIDATION:
            label, signal, degrees = (part[rows] for part in small)
            return Batch(self.kind(matrix[rows]), label, signal, degrees, self.ensemble)
        if self._shuffle[0] != epoch:
            order = torch.from_numpy(self.order(epoch, len(matrix)))
            self._shuffle = epoch, order.to(matrix.device)
        index = self._shuffle[1][rows]
        label, signal, degrees = (part.index_select(0, index) for part in small)
        return Batch(self.kind(matrix, index), label, signal, degrees, self.ensemble)

    def _labels(self, key: tuple[int, ...], rows: slice) -> np.ndarray:
        """Fair coins, as in the paper."""
        return generator((_LABELS, *key)).integers(2, size=rows.stop - rows.start)

    def _generate(self, split: int) -> tuple[Tensor, ...]:
        sides, place = self.sides, self.place
        stored = tuple(
            empty((self.sizes[split], *shape), place.device, place.dtype)
            for shape in ((sides[0], sides[-1]), (), (sum(sides),), (sum(sides),))
        )
        for step in range(self.steps(split)):
            batch = super().batch(split, 0, step)
            for whole, part in zip(stored, (*batch, batch.degrees), strict=True):
                whole[self.rows(split, step)] = part
        return stored
