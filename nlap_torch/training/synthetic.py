"""Batches drawn from an ensemble: anew at each step, or once and kept."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from numbers import Integral
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from nlap_torch.ensembles.drawing import empty, upload
from nlap_torch.ensembles.models import Ensemble, generator
from nlap_torch.errors import NlapError
from nlap_torch.training.batch import Batch
from nlap_torch.training.memory import require_memory
from nlap_torch.training.sources import Batching, Placement, RandomStream, Source, Split

# A step is allowed this many times its batch's memory, for the temporaries of drawing and solving.
_WORKING_COPIES = 4


@dataclass(frozen=True)
class Simulation:
    """What to draw: `samples` matrices of one size, about half with a signal of strength `beta`.

    A GPU's random numbers depend on its model, so only what is drawn in each epoch is drawn there.
    Runs of earlier releases drew all there, and go on so, with `all_on_device`.
    """

    ensemble: Ensemble
    size: int | tuple[int, int]
    beta: float
    samples: int
    all_on_device: bool = False

    def __post_init__(self) -> None:
        counts = (*self.ensemble.sides(self.size), self.samples)
        if not all(isinstance(count, Integral) and count >= 2 for count in counts):
            raise NlapError("n, columns and samples must be whole numbers, 2 or more.")
        if not (self.beta > 0 and self.ensemble.realised_beta(self.size, self.beta) > 0):
            raise NlapError("beta·√n is below 1, so nothing is planted. Raise data.beta.")


class _BatchKey(NamedTuple):
    """All that a drawn batch depends on. In this order, it is the seed of its random streams."""

    seed: int
    split: Split
    epoch: int
    step: int
    rank: int


class _StoredSplit(NamedTuple):
    """A whole split. Its degrees are kept too, which saves a pass over each batch."""

    matrices: Tensor
    labels: Tensor
    signals: Tensor
    degrees: Tensor


class SyntheticSource(Source):
    """Matrices drawn from an ensemble."""

    def __init__(self, batching: Batching, simulation: Simulation, placement: Placement) -> None:
        sides = simulation.ensemble.sides(simulation.size)
        super().__init__(batching, simulation.samples, sides, placement)
        self.simulation = simulation

    @abstractmethod
    def _labels(self, key: _BatchKey) -> np.ndarray:
        """Which matrices of a batch get a signal, as 0 and 1."""

    def check_memory(self) -> None:
        largest_batch = min(self.batch_size, max(self.sizes.values()))
        self._require_room(
            _WORKING_COPIES * largest_batch, "A batch", "Lower data.batch_size or data.n."
        )

    def _require_room(self, matrices: int, what: str, remedy: str) -> None:
        size = matrices * math.prod(self.shape) * self.placement.dtype.itemsize
        require_memory(size, self.placement.device, what, remedy)

    def _draw(self, split: Split, epoch: int, step: int, is_fixed: bool = True) -> Batch:
        key = _BatchKey(
            seed=self.seed,
            split=split,
            epoch=epoch if split == Split.TRAIN else 0,
            step=step,
            rank=self.placement.rank,
        )
        labels = self._labels(key)
        ensemble = self.simulation.ensemble
        device = self.placement.device
        on_host = is_fixed and not self.simulation.all_on_device
        matrices, signals, _ = ensemble.sample(
            self.simulation.size,
            labels * self.simulation.beta,
            seed=(RandomStream.MATRICES, *key),
            device="cpu" if on_host else device,
            dtype=self.placement.dtype,
        )
        if on_host:
            matrices = upload(matrices.numpy(), device)
            signals = upload(signals.numpy(), device)
        return Batch(
            operator=self._operator(matrices),
            label=upload(labels, device, matrices.dtype),
            signal=signals,
            ensemble=ensemble,
        )


class FreshSource(SyntheticSource):
    """Each batch is drawn when it is needed and then dropped, so memory follows the batch size."""

    def batch(self, split: Split, epoch: int, step: int) -> Batch:
        return self._draw(split, epoch, step, is_fixed=split == Split.TEST)

    def _labels(self, key: _BatchKey) -> np.ndarray:
        """Half of each batch is planted, which matters when batches are small."""
        positions = self._positions(key.split, key.step)
        return np.arange(positions.start, positions.stop) % 2


class FixedSource(SyntheticSource):
    """One data set, drawn once and kept on the device. A training batch is indices into it."""

    def __init__(self, batching: Batching, simulation: Simulation, placement: Placement) -> None:
        super().__init__(batching, simulation, placement)
        self._stored: dict[Split, _StoredSplit] = {}
        self._shuffled_epoch: int | None = None
        self._shuffled = torch.empty(0)

    def check_memory(self) -> None:
        super().check_memory()
        matrices = self.sizes[Split.TRAIN] + self.sizes[Split.VALIDATION]
        if self.placement.device.type == "cpu":  # All the processes draw on the same memory.
            matrices *= self.placement.world_size
        self._require_room(
            matrices,
            "The fixed data set",
            "Set data.fresh=true to generate each batch as it is needed, or lower data.samples.",
        )

    def batch(self, split: Split, epoch: int, step: int) -> Batch:
        if split == Split.TRAIN:
            return self._training_batch(epoch, step)
        if split == Split.VALIDATION:
            return self._validation_batch(step)
        return self._draw(split, epoch, step)  # The test split is read once, so it is not kept.

    def _labels(self, key: _BatchKey) -> np.ndarray:
        """Fair coins, as in the paper."""
        positions = self._positions(key.split, key.step)
        coins = generator((RandomStream.LABELS, *key))
        return coins.integers(2, size=positions.stop - positions.start)

    def _training_batch(self, epoch: int, step: int) -> Batch:
        stored = self._whole(Split.TRAIN)
        if self._shuffled_epoch != epoch:
            order = self._shuffle(epoch, self.sizes[Split.TRAIN])
            self._shuffled = upload(order, stored.matrices.device)
            self._shuffled_epoch = epoch
        index = self._shuffled[self._positions(Split.TRAIN, step)]
        return Batch(
            operator=self._operator(stored.matrices, index),
            label=stored.labels.index_select(0, index),
            signal=stored.signals.index_select(0, index),
            degrees=stored.degrees.index_select(0, index),
            ensemble=self.simulation.ensemble,
        )

    def _validation_batch(self, step: int) -> Batch:
        stored = self._whole(Split.VALIDATION)
        positions = self._positions(Split.VALIDATION, step)
        return Batch(
            operator=self._operator(stored.matrices[positions]),
            label=stored.labels[positions],
            signal=stored.signals[positions],
            degrees=stored.degrees[positions],
            ensemble=self.simulation.ensemble,
        )

    def _whole(self, split: Split) -> _StoredSplit:
        if split not in self._stored:
            self._stored[split] = self._draw_whole(split)
        return self._stored[split]

    def _draw_whole(self, split: Split) -> _StoredSplit:
        def allocate(*shape: int) -> Tensor:
            return empty((self.sizes[split], *shape), self.placement.device, self.placement.dtype)

        vertices = sum(self.sides)
        stored = _StoredSplit(
            matrices=allocate(*self.shape),
            labels=allocate(),
            signals=allocate(vertices),
            degrees=allocate(vertices),
        )
        for step in range(self.steps(split)):
            batch = self._draw(split, epoch=0, step=step)
            assert batch.label is not None
            assert batch.signal is not None
            positions = self._positions(split, step)
            stored.matrices[positions] = batch.matrix
            stored.labels[positions] = batch.label
            stored.signals[positions] = batch.signal
            stored.degrees[positions] = batch.degrees
        return stored
