"""One batch of labelled matrices, whoever made it."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from nlap_torch.errors import NlapError
from nlap_torch.spectral.builder import degrees_of
from nlap_torch.spectral.operators.checks import asymmetry, check_form, check_values
from nlap_torch.spectral.operators.stored import Dense, Stored, TwoMode


class Batch:
    """Unpacks as (matrix, label, signal). Inside, it may point into a data set without a copy.

    `ensemble` is the model that drew it, if one did.
    """

    def __init__(
        self,
        operator: Stored,
        label: Any,
        signal: Tensor | None = None,
        degrees: Tensor | None = None,
        ensemble: Any = None,
    ) -> None:
        self.operator, self.label, self.signal, self.ensemble = operator, label, signal, ensemble
        self.degrees = degrees_of(operator) if degrees is None else degrees

    def __getitem__(self, item: Any) -> Any:
        return (self.operator.gathered().entries, self.label, self.signal)[item]

    def __iter__(self) -> Iterator[Any]:
        return iter(self[:])

    def to(self, device: torch.device, **options: Any) -> "Batch":
        """On a device. Lightning calls this."""
        if self.degrees.device == device:
            return self
        label, signal, degrees, *tensors = (
            t if t is None else t.to(device, **options)
            for t in (self.label, self.signal, self.degrees, *self.operator.gathered().tensors())
        )
        return Batch(self.operator.over(*tensors), label, signal, degrees, self.ensemble)


def as_batch(items: Any, two_mode: bool = False, labelled: bool = True) -> Batch:
    """Check what a user's DataLoader gave: (matrix, label[, signal]), or a mapping of those."""
    if isinstance(items, Batch):
        return items
    if isinstance(items, Mapping):
        items = [items.get(name) for name in ("matrix", "label", "signal")]
    given: list[Any] = list(items) if isinstance(items, list | tuple) else [items]
    padded: list[Any] = [*given, None, None]
    matrix, label, signal = padded[:3]
    check_form(matrix, square=False)
    if matrix.ndim != 3 or matrix.layout != torch.strided:
        raise NlapError(
            f"A batch's matrices must be dense, (batch, n, n); got {tuple(matrix.shape)}."
        )
    operator = (TwoMode if two_mode or matrix.shape[1] != matrix.shape[2] else Dense)(matrix)
    if not labelled:
        label = signal = None
    elif not isinstance(label, Tensor) or label.numel() != len(matrix):
        raise NlapError(
            "A batch must be (matrix, label) or (matrix, label, signal), one label each."
        )
    else:
        label = label.flatten().to(matrix)
    if signal is not None:
        if not isinstance(signal, Tensor) or signal.shape != (len(matrix), sum(operator.sides)):
            raise NlapError("A batch's signals need one row for each matrix, one entry per vertex.")
        signal = torch.nn.functional.normalize(signal.to(matrix), dim=-1)
    batch = Batch(operator, label, signal)
    if matrix.is_cpu:
        require_sound(batch)
        return batch
    # Looking would make the host wait. NaN degrees trip the one check that a step makes anyway.
    sound = asymmetry(matrix.detach()) <= 0 if operator.explicit else batch.degrees[:, 0].isfinite()
    if label is not None:
        sound &= label * (1 - label) == 0
    batch.degrees = torch.where(sound[:, None], batch.degrees, torch.nan)
    return batch


def require_sound(batch: Batch) -> None:
    """Refuse matrices that are not finite and symmetric, and labels other than 0 and 1."""
    check_values(batch.operator.over(batch.operator.entries.detach()))
    if batch.label is not None and not np.isin(batch.label.cpu().numpy(), (0, 1)).all():
        raise NlapError("Labels must be 0 (noise) or 1 (signal).")
