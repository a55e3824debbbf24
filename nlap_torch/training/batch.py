"""One batch of labelled matrices, whoever made it."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from nlap_torch.ensembles.models import Ensemble
from nlap_torch.errors import NlapError
from nlap_torch.spectral.builder import degrees_of
from nlap_torch.spectral.operators.checks import asymmetry, check_form, check_values
from nlap_torch.spectral.operators.stored import Dense, Stored, TwoMode

# The parts of a user's batch: its keys if it is a mapping, and their order if it is a tuple.
_PARTS = ("matrix", "label", "signal")


class Batch:
    """Matrices with their labels. It unpacks and is indexed as the tuple (matrix, label, signal).

    Attributes:
        operator: The matrices. It may point into a whole data set, and so save a copy.
        label: 0 for noise and 1 for a planted signal, (batch,). None if only predicting.
        signal: The planted unit vectors, (batch, vertices), where they are known.
        degrees: The row sums, (batch, vertices). They are NaN where `unsound` is true.
        ensemble: The model that drew the matrices, if one did.
        unsound: What `require_sound` would refuse, (batch,), if that was left on the device.
    """

    def __init__(
        self,
        operator: Stored,
        label: Tensor | None,
        signal: Tensor | None = None,
        degrees: Tensor | None = None,
        ensemble: Ensemble | None = None,
    ) -> None:
        self.operator = operator
        self.label = label
        self.signal = signal
        self.degrees = degrees_of(operator) if degrees is None else degrees
        self.ensemble = ensemble
        self.unsound: Tensor | None = None

    @property
    def matrix(self) -> Tensor:
        """The matrices as one tensor, (batch, rows, columns)."""
        return self.operator.gathered().entries

    def __getitem__(self, index: int | slice) -> Tensor | tuple[Tensor | None, ...] | None:
        return tuple(self)[index]

    def __iter__(self) -> Iterator[Tensor | None]:
        return iter((self.matrix, self.label, self.signal))

    def gathered(self) -> "Batch":
        """The same with its own matrices only, and no longer pointing into a data set."""
        own = copy.copy(self)
        own.operator = self.operator.gathered()
        return own

    def to(self, device: torch.device, **options: Any) -> "Batch":
        """The batch on a device, with the options of `Tensor.to`. Lightning calls this."""
        if self.degrees.device == device:
            return self

        def moved(tensor: Tensor | None) -> Tensor | None:
            return None if tensor is None else tensor.to(device, **options)

        return Batch(
            operator=type(self.operator)(self.matrix.to(device, **options)),
            label=moved(self.label),
            signal=moved(self.signal),
            degrees=moved(self.degrees),
            ensemble=self.ensemble,
        )


def as_batch(items: object, two_mode: bool = False, labelled: bool = True) -> Batch:
    """Check what a user's DataLoader gave.

    Args:
        items: (matrix, label) or (matrix, label, signal), or a mapping with those keys.
        two_mode: Take even square matrices as rows against columns, and so not as symmetric.
        labelled: If false, the matrices alone will do, and labels and signals are dropped.
    """
    if isinstance(items, Batch):
        return items
    matrix, label, signal = _split_into_parts(items)
    operator = _as_operator(matrix, two_mode)
    if labelled:
        batch = Batch(operator, _as_labels(label, operator), _as_signals(signal, operator))
    else:
        batch = Batch(operator, label=None)
    if operator.entries.is_cpu:
        require_sound(batch)
    else:
        _mark_unsound(batch)
    return batch


def require_sound(batch: Batch) -> None:
    """Refuse matrices that are not finite and symmetric, and labels other than 0 and 1."""
    check_values(batch.operator.over(batch.operator.entries.detach()))
    if batch.label is not None and not np.isin(batch.label.cpu().numpy(), (0, 1)).all():
        raise NlapError("Labels must be 0 (noise) or 1 (signal).")


def _split_into_parts(items: object) -> list[Any]:
    """The matrix, the label and the signal, unchecked. What is not given is None."""
    if isinstance(items, Mapping):
        return [items.get(name) for name in _PARTS]
    given = items if isinstance(items, list | tuple) else [items]
    return [given[place] if place < len(given) else None for place in range(len(_PARTS))]


def _as_operator(matrix: Tensor, two_mode: bool) -> Stored:
    check_form(matrix, square=False)
    if matrix.ndim != 3 or matrix.layout != torch.strided:
        raise NlapError(
            f"A batch's matrices must be dense, (batch, n, n); got {tuple(matrix.shape)}."
        )
    rows, columns = matrix.shape[1:]
    return TwoMode(matrix) if two_mode or rows != columns else Dense(matrix)


def _as_labels(label: object, operator: Stored) -> Tensor:
    if not isinstance(label, Tensor) or label.numel() != len(operator.entries):
        raise NlapError(
            "A batch must be (matrix, label) or (matrix, label, signal), one label each."
        )
    return label.flatten().to(operator.entries)


def _as_signals(signal: object, operator: Stored) -> Tensor | None:
    if signal is None:
        return None
    shape = (len(operator.entries), sum(operator.sides))
    if not isinstance(signal, Tensor) or signal.shape != shape:
        raise NlapError("A batch's signals need one row for each matrix, one entry per vertex.")
    return torch.nn.functional.normalize(signal.to(operator.entries), dim=-1)


def _mark_unsound(batch: Batch) -> None:
    """Mark what `require_sound` would refuse, since reading a verdict would make the host wait.

    A step that waits anyway trips over the NaN degrees, and then calls `require_sound` for the
    message. One that does not counts the marks.
    """
    if isinstance(batch.operator, Dense):
        sound = asymmetry(batch.operator.entries.detach()) <= 0
    else:
        sound = batch.degrees[:, 0].isfinite()
    if batch.label is not None:
        sound &= (batch.label == 0) | (batch.label == 1)
    batch.unsound = ~sound
    batch.degrees = torch.where(sound[:, None], batch.degrees, torch.nan)
