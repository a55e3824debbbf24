"""One batch of matrices, in the theory's units."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from nlap_torch.ensembles.models import Ensemble
from nlap_torch.sigma.fitted import Units
from nlap_torch.sigma.sides import noise_unit
from nlap_torch.spectral.builder import Entries
from nlap_torch.spectral.operators.base import Operator
from nlap_torch.spectral.operators.stored import Stored
from nlap_torch.transfer import upload


class Batch:
    """It unpacks as (matrix, label, signal): tensors, or lists if it has several parts.

    Attributes:
        parts: The matrices of each shape, and each sparse one, with their degrees and any row
            features. They may point into a whole data set, and so save a copy.
        label: 0 for noise and 1 for a planted signal, (batch,). None if only predicting.
        signals: For each part the planted unit vectors, (count, vertices), where they are known.
        places: With several parts, where each matrix of the batch is among those of all the parts.
        ensemble: The model that drew the matrices, if one did.
        units: Those that the matrices were converted from, if they were.
        invalid: How many of them are unfit, if that is still to be read from a device. Their
            degrees are NaN.
        noise_unit: √n, or (mn)^¼. With several parts it is a tensor, (batch,).
        hardest: The part that fewest solvers serve: a sparse one, or else the largest.
        kind: Batches of one kind can share a solver.
        places_in_set: If it points into a fixed set, which of that set's matrices it holds.
    """

    def __init__(
        self,
        parts: Sequence[Entries],
        label: Tensor | None,
        signals: Sequence[Tensor] | None = None,
        *,
        places: Tensor | None = None,
        ensemble: Ensemble | None = None,
        units: Units | None = None,
        invalid: Tensor | None = None,
    ) -> None:
        self.parts = parts
        self.label = label
        self.signals = signals
        self.places = places
        self.ensemble = ensemble
        self.units = units
        self.invalid = invalid
        self.hardest = parts[0] if places is None else max(parts, key=_difficulty)
        matrix = self.hardest.matrix
        self.device = matrix.entries.device
        self.kind = (type(matrix), matrix.sides, matrix.entries.dtype, self.device)
        is_in_a_set = places is None and isinstance(matrix, Stored)
        self.places_in_set: Tensor | None = matrix.tensors()[1] if is_in_a_set else None
        self.noise_unit: float | Tensor = noise_unit(matrix.sides)
        if places is not None:
            part_numbers = np.repeat(np.arange(len(parts)), self._counts)
            self._part_of_each = upload(part_numbers, self.device)[places]
            of_parts = np.array([noise_unit(part.matrix.sides) for part in parts])
            self.noise_unit = upload(of_parts, self.device, matrix.entries.dtype)[
                self._part_of_each
            ]

    @property
    def _counts(self) -> list[int]:
        return [len(part.degrees) for part in self.parts]

    @property
    def operators(self) -> list[Operator]:
        """The matrices of each part."""
        return [part.matrix for part in self.parts]

    @property
    def matrix(self) -> Any:
        """(batch, rows, columns). A sparse matrix stays an operator."""
        return self.unpacked(
            [one.gathered().entries if isinstance(one, Stored) else one for one in self.operators]
        )

    @property
    def signal(self) -> Any:
        """(batch, vertices), or None."""
        return self.unpacked(self.signals or [None])

    @property
    def features(self) -> Any:
        """(batch, vertices, d) in the user's units, or None."""
        return self.unpacked([part.features for part in self.parts])

    @property
    def degrees(self) -> Any:
        """The row sums, (batch, vertices)."""
        return self.unpacked([part.degrees for part in self.parts])

    def unpacked(self, by_part: Sequence[Any]) -> Any:
        """Something for each matrix, from that of each part: as it is, or as a list."""
        if self.places is None or by_part[0] is None:
            return by_part[0]
        each = [one for part in by_part for one in (part if isinstance(part, Tensor) else [part])]
        return [each[place] for place in self.places.tolist()]

    def __getitem__(self, index: int | slice) -> Any:
        return tuple(self)[index]

    def __iter__(self) -> Iterator[Any]:
        return iter((self.matrix, self.label, self.signal))

    def joined(self, by_part: Sequence[Tensor]) -> Tensor:
        """One value for each matrix, from those of the parts in their order."""
        if self.places is None:
            return by_part[0]
        return torch.cat(list(by_part)).index_select(0, self.places)

    def by_part(self, values: Tensor) -> Sequence[Tensor]:
        """The inverse of `joined`."""
        if self.places is None:
            return [values]
        return values.index_select(0, self.places.argsort()).split(self._counts)

    def spread(self, by_part: Sequence[Tensor]) -> Tensor:
        """One value for each matrix, from one number for each of several parts."""
        return torch.stack(list(by_part)).index_select(0, self._part_of_each)

    def gathered(self) -> "Batch":
        """The same with its own matrices only, and no longer pointing into a data set."""
        parts = [part._replace(matrix=part.matrix.gathered()) for part in self.parts]
        return self._with(parts, self.label, self.signals, self.places, self.invalid)

    def to(
        self, device: torch.device | str | torch.dtype, dtype: torch.dtype | None = None, **_: bool
    ) -> "Batch":
        """The batch on a device, or in a precision. No upload blocks, whatever is asked for."""
        if isinstance(device, torch.dtype):
            return self.to(self.device, device)
        target = torch.device(device)
        if self.device == target and dtype is None:
            return self

        def moved(tensor: Any) -> Any:
            if tensor is None:
                return None
            return upload(tensor, target, dtype if tensor.is_floating_point() else None)

        parts = []
        for matrix, degrees, features in self.gathered().parts:
            matrix = matrix.with_tensors(*map(moved, matrix.tensors()))
            parts.append(Entries(matrix, moved(degrees), moved(features)))
        signals = self.signals and list(map(moved, self.signals))
        return self._with(
            parts, moved(self.label), signals, moved(self.places), moved(self.invalid)
        )

    def _with(
        self,
        parts: Sequence[Entries],
        label: Tensor | None,
        signals: Sequence[Tensor] | None,
        places: Tensor | None,
        invalid: Tensor | None,
    ) -> "Batch":
        kept: dict[str, Any] = {"ensemble": self.ensemble, "units": self.units}
        return Batch(parts, label, signals, places=places, invalid=invalid, **kept)


def _difficulty(part: Entries) -> tuple[bool, int]:
    return not isinstance(part.matrix, Stored), sum(part.matrix.sides)
