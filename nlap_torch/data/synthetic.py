"""Batches drawn from an ensemble: anew at each step, or once and kept.

A split is drawn in chunks, each from a seed of its own, and batches are cut from those. So its
matrices depend on neither the batch size nor the number of processes.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from nlap_torch.data.batch import Batch
from nlap_torch.data.sources import Batching, Placement, RandomStream, Source, Split
from nlap_torch.ensembles.drawing import empty
from nlap_torch.ensembles.models import Ensemble, generator
from nlap_torch.errors import NlapError
from nlap_torch.memory import available_bytes, require_memory
from nlap_torch.spectral.builder import Entries, degrees_of
from nlap_torch.spectral.operators.stored import Dense, Stored, TwoMode
from nlap_torch.transfer import upload

# A step is allowed this many times its batch's memory, for the temporaries of drawing and solving.
_WORKING_COPIES = 4
# A chunk has this many matrices, or fewer if they would have more than so many entries. Another
# number would give other matrices.
_CHUNK_MATRICES = 200
_CHUNK_ENTRIES = 16_000_000
# A process keeps up to so many bytes of fixed sets for later jobs. A set may take this share of the
# memory that is free when it is drawn.
SHARED_BYTES = 2_000_000_000
_SHARE_OF_FREE_MEMORY = 0.25
_HOST = torch.device("cpu")


@dataclass(frozen=True)
class Simulation:
    """What to draw: `samples` matrices of one size, about half with a signal of strength `beta`.

    A GPU's random numbers depend on its model, so only what is drawn in each epoch is drawn there.

    Runs of earlier releases go on as they began, with `by_batch`. Each batch of each process is
    then a chunk, and all are drawn on the device.
    """

    ensemble: Ensemble
    size: int | tuple[int, int]
    beta: float
    samples: int
    by_batch: bool = False

    def __post_init__(self) -> None:
        counts = (*self.ensemble.sides(self.size), self.samples)
        if not all(isinstance(count, Integral) and count >= 2 for count in counts):
            raise NlapError("n, columns and samples must be whole numbers, 2 or more.")
        if not (self.beta > 0 and self.ensemble.realised_beta(self.size, self.beta) > 0):
            raise NlapError("beta·√n is below 1, so nothing is planted. Raise data.beta.")


class _Chunk(NamedTuple):
    """All that a draw depends on. In this order, it is the seed of its random streams."""

    seed: int
    split: Split
    epoch: int
    number: int
    rank: int


class _Drawn(NamedTuple):
    matrices: Tensor
    labels: Tensor
    signals: Tensor
    features: Tensor  # With no columns, if the ensemble draws none.


class _WholeSplit(NamedTuple):
    """A whole split. Its degrees are kept too, which saves a pass over each batch."""

    matrices: Tensor
    labels: Tensor
    signals: Tensor
    degrees: Tensor
    features: Tensor | None

    def to(self, device: torch.device) -> "_WholeSplit":
        moved: list[Any] = [None if tensor is None else tensor.to(device) for tensor in self]
        return _WholeSplit(*moved)


class _SharedSet(NamedTuple):
    """The splits of a fixed set that have been drawn, on the host, and the bytes of all three."""

    splits: dict[Split, _WholeSplit]
    size: int


_shared_sets: dict[Hashable, _SharedSet] = {}


def _shared_splits(key: Hashable, size: int) -> dict[Split, _WholeSplit] | None:
    """Where a set is kept for a sweep's later jobs. None if there is no room for it.

    The newest sets give way. A sweep goes round its sets, so each of the oldest would go just
    before its next use. A set that is too large to keep clears them all, since it needs the room.
    """
    if key not in _shared_sets:
        while _shared_sets and size + sum(one.size for one in _shared_sets.values()) > SHARED_BYTES:
            _shared_sets.popitem()
        if size > min(SHARED_BYTES, _SHARE_OF_FREE_MEMORY * available_bytes(_HOST)):
            return None
        _shared_sets[key] = _SharedSet({}, size)
    return _shared_sets[key].splits


def forget_shared_sets() -> None:
    """Free them, once a sweep has ended."""
    _shared_sets.clear()


class SyntheticSource(Source):
    """Matrices drawn from an ensemble."""

    sides: tuple[int, ...]

    def __init__(self, batching: Batching, simulation: Simulation, placement: Placement) -> None:
        self.sides = simulation.ensemble.sides(simulation.size)
        self.shape = (self.sides[0], self.sides[-1])
        super().__init__(batching, simulation.samples, math.prod(self.shape), placement)
        self.check_sizes()
        self.simulation = simulation
        self._chunk_size = max(1, min(_CHUNK_MATRICES, _CHUNK_ENTRIES // math.prod(self.shape)))
        self._latest: tuple[_Chunk, _Drawn] | None = None  # The next batch may need it too.

    @abstractmethod
    def _labels(self, chunk: _Chunk, positions: slice) -> np.ndarray:
        """Which of a chunk's matrices get a signal, as 0 and 1. They lie here in their split."""

    def check_memory(self) -> None:
        largest_batch = min(self.batch_size, max(self.sizes.values()))
        self._require_room(
            _WORKING_COPIES * largest_batch, "A batch", "Lower data.batch_size or data.n."
        )

    def batches_to_fit(self, most: int) -> Iterator[Batch]:
        return (self._cut(Split.TRAIN, step) for step in self._steps_to_fit(most))

    def _steps_to_fit(self, most: int) -> range:
        return range(min(self.steps(Split.TRAIN), math.ceil(most / self.batch_size)))

    def _require_room(self, matrices: int, what: str, remedy: str) -> None:
        size = matrices * math.prod(self.shape) * self.placement.dtype.itemsize
        require_memory(size, self.placement.device, what, remedy)

    def _cut(self, split: Split, step: int, on_host: bool = True) -> Batch:
        """A batch of a split that is the same in each epoch."""
        return self._cut_where_drawn(split, step, on_host).to(self.placement.device)

    def _cut_where_drawn(self, split: Split, step: int, on_host: bool = True) -> Batch:
        if self.simulation.by_batch:
            return self._own_chunk(split, epoch=0, step=step)
        positions = self._positions(split, step)
        # The processes take consecutive stretches of a split that they divide.
        offset = 0 if split == Split.TEST else self.placement.rank * self.sizes[split]
        start = offset + positions.start
        stop = offset + positions.stop
        pieces = []
        for number in range(start // self._chunk_size, math.ceil(stop / self._chunk_size)):
            first = number * self._chunk_size
            wanted = slice(max(start - first, 0), stop - first)
            pieces.append([tensor[wanted] for tensor in self._chunk(split, number, on_host)])
        joined = pieces[0] if len(pieces) == 1 else map(torch.cat, zip(*pieces, strict=True))
        return self._as_batch(_Drawn(*joined))

    def _chunk(self, split: Split, number: int, on_host: bool) -> _Drawn:
        chunk = _Chunk(self.seed, split, epoch=0, number=number, rank=0)
        if self._latest is None or self._latest[0] != chunk:
            first = number * self._chunk_size
            end = min(first + self._chunk_size, self.batching.split_sizes(self.samples)[split])
            self._latest = (chunk, self._draw(chunk, slice(first, end), on_host))
        return self._latest[1]

    def _own_chunk(self, split: Split, epoch: int, step: int) -> Batch:
        """A batch that is drawn by itself, on the device."""
        chunk = _Chunk(self.seed, split, epoch, number=step, rank=self.placement.rank)
        return self._as_batch(self._draw(chunk, self._positions(split, step), on_host=False))

    def _draw(self, chunk: _Chunk, positions: slice, on_host: bool) -> _Drawn:
        labels = self._labels(chunk, positions)
        device = _HOST if on_host else self.placement.device
        sample = self.simulation.ensemble.sample(
            self.simulation.size,
            labels * self.simulation.beta,
            seed=(RandomStream.MATRICES, *chunk),
            device=device,
            dtype=self.placement.dtype,
        )
        features = sample.features
        if features is None:
            features = sample.signal.new_empty(*sample.signal.shape, 0)
        matrices = sample.matrix
        return _Drawn(matrices, upload(labels, device, matrices.dtype), sample.signal, features)

    def _as_batch(self, drawn: _Drawn) -> Batch:
        matrix = self._operator(drawn.matrices)
        features = drawn.features if self.simulation.ensemble.has_features else None
        part = Entries(matrix, degrees_of(matrix), features)
        return Batch([part], drawn.labels, [drawn.signals], ensemble=self.simulation.ensemble)

    def _operator(self, matrices: Tensor, index: Tensor | None = None) -> Stored:
        """`matrices[index]`, without a copy."""
        return Dense(matrices, index) if len(self.sides) == 1 else TwoMode(matrices, index)


class FreshSource(SyntheticSource):
    """Each batch is drawn when it is needed and then dropped, so memory follows the batch size."""

    def batch(self, split: Split, epoch: int, step: int) -> Batch:
        if split == Split.TRAIN:
            return self._own_chunk(split, epoch, step)
        return self._cut(split, step, on_host=split == Split.TEST)

    def _labels(self, chunk: _Chunk, positions: slice) -> np.ndarray:
        """Half of each batch is planted, which matters when batches are small."""
        return np.arange(positions.start, positions.stop) % 2


class FixedSource(SyntheticSource):
    """One data set, drawn once and kept on the device. A training batch is indices into it.

    Sources whose ensembles have the same `shared_as` draw equal sets only once, if there is room.
    """

    def __init__(
        self,
        batching: Batching,
        simulation: Simulation,
        placement: Placement,
        shared_as: str | None = None,
    ) -> None:
        super().__init__(batching, simulation, placement)
        self._stored: dict[Split, _WholeSplit] = {}
        self._shuffled_epoch: int | None = None
        self._shuffled = torch.empty(0)
        self._shared = None
        if shared_as is not None and not simulation.by_batch:
            drawing = (shared_as, simulation.size, simulation.beta, self.seed)
            key = (*drawing, *self.sizes.values(), placement.dtype, placement.rank)
            of_rows = sum(self.sides) * (2 + simulation.ensemble.feature_count)
            bytes_each = (math.prod(self.shape) + of_rows + 1) * placement.dtype.itemsize
            self._shared = _shared_splits(key, self.samples * bytes_each)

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
        if split == Split.TEST and self._shared is None:  # One run reads it only once.
            return self._cut(split, step)
        return self._batch_in_order(split, step)

    def batches_to_fit(self, most: int) -> Iterator[Batch]:
        if Split.TRAIN not in self._stored:
            return super().batches_to_fit(most)
        return (self._batch_in_order(Split.TRAIN, step) for step in self._steps_to_fit(most))

    def _labels(self, chunk: _Chunk, positions: slice) -> np.ndarray:
        """Fair coins, as in the paper."""
        coins = generator((RandomStream.LABELS, *chunk))
        return coins.integers(2, size=positions.stop - positions.start)

    def _training_batch(self, epoch: int, step: int) -> Batch:
        stored = self._whole(Split.TRAIN)
        if self._shuffled_epoch != epoch:
            order = self._shuffle(epoch, self.sizes[Split.TRAIN])
            self._shuffled = upload(order, stored.matrices.device)
            self._shuffled_epoch = epoch
        index = self._shuffled[self._positions(Split.TRAIN, step)]
        matrix = self._operator(stored.matrices, index)
        return self._from_stored(stored, matrix, lambda rows: rows.index_select(0, index))

    def _batch_in_order(self, split: Split, step: int) -> Batch:
        positions = self._positions(split, step)
        stored = self._whole(split)
        matrix = self._operator(stored.matrices[positions])
        batch = self._from_stored(stored, matrix, lambda rows: rows[positions])
        return batch.to(self.placement.device)

    def _from_stored(
        self, stored: _WholeSplit, matrix: Stored, take: Callable[[Tensor], Tensor]
    ) -> Batch:
        features = None if stored.features is None else take(stored.features)
        part = Entries(matrix, take(stored.degrees), features)
        signals = [take(stored.signals)]
        return Batch([part], take(stored.labels), signals, ensemble=self.simulation.ensemble)

    def _whole(self, split: Split) -> _WholeSplit:
        """The test split stays on the host, since no room was asked for it on a device."""
        if split not in self._stored:
            device = _HOST if split == Split.TEST else self.placement.device
            shared = self._shared
            if shared is not None and split not in shared:
                shared[split] = self._draw_whole(split, _HOST)
            whole = self._draw_whole(split, device) if shared is None else shared[split]
            self._stored[split] = whole.to(device)
        return self._stored[split]

    def _draw_whole(self, split: Split, device: torch.device) -> _WholeSplit:
        def allocate(*shape: int) -> Tensor:
            return empty((self.sizes[split], *shape), device, self.placement.dtype)

        vertices = sum(self.sides)
        feature_count = self.simulation.ensemble.feature_count
        stored = _WholeSplit(
            matrices=allocate(*self.shape),
            labels=allocate(),
            signals=allocate(vertices),
            degrees=allocate(vertices),
            features=allocate(vertices, feature_count) if feature_count else None,
        )
        for step in range(self.steps(split)):
            batch = self._cut_where_drawn(split, step).to(device)
            positions = self._positions(split, step)
            drawn = (*batch, batch.parts[0].degrees, batch.features)
            for whole, rows in zip(stored, drawn, strict=True):
                if whole is not None:
                    whole[positions] = rows
        return stored
