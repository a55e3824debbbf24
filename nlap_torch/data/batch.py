"""One batch of labelled matrices: all of one shape, or in parts that each are."""

import copy
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
import torch
from torch import Tensor

from nlap_torch.ensembles.models import Ensemble
from nlap_torch.sigma.fitted import Units
from nlap_torch.sigma.sides import noise_unit
from nlap_torch.spectral.builder import Entries, degrees_of
from nlap_torch.spectral.operators.base import Operator
from nlap_torch.spectral.operators.stored import Stored
from nlap_torch.transfer import upload


class Batch:
    """Matrices of one shape, in the theory's units. It unpacks as (matrix, label, signal).

    Attributes:
        operator: The matrices, or one sparse matrix. It may point into a whole data set, and so
            save a copy.
        label: 0 for noise and 1 for a planted signal, (batch,). None if only predicting.
        signal: The planted unit vectors, (batch, vertices), where they are known.
        degrees: The row sums, (batch, vertices). They are NaN where `invalid` is true.
        features: Each row's features in the user's units, (batch, vertices, d), if there are any.
        ensemble: The model that drew the matrices, if one did.
        units: Those that the matrices were converted from, if they were.
        invalid: What `require_valid` would refuse, (batch,), if that was left on the device.
    """

    def __init__(
        self,
        operator: Operator,
        label: Tensor | None,
        signal: Tensor | None = None,
        degrees: Tensor | None = None,
        ensemble: Ensemble | None = None,
        units: Units | None = None,
        features: Tensor | None = None,
    ) -> None:
        self.operator = operator
        self.label = label
        self.signal = signal
        self.degrees = degrees_of(operator) if degrees is None else degrees
        self.ensemble = ensemble
        self.units = units
        self.features = features
        self.invalid: Tensor | None = None

    @property
    def matrix(self) -> Tensor | Operator:
        """The matrices as one tensor, (batch, rows, columns). A sparse one stays an operator."""
        is_dense = isinstance(self.operator, Stored)
        return self.operator.gathered().entries if is_dense else self.operator

    def __getitem__(self, index: int | slice) -> Any:
        return tuple(self)[index]

    def __iter__(self) -> Iterator[Tensor | Operator | None]:
        return iter((self.matrix, self.label, self.signal))

    @property
    def parts(self) -> "Sequence[Batch]":
        """It is its only part."""
        return (self,)

    @property
    def noise_unit(self) -> float:
        """√n, or (mn)^¼."""
        return noise_unit(self.operator.sides)

    def joined(self, by_part: Sequence[Tensor]) -> Tensor:
        """One value for each matrix, from those of the parts in their order."""
        return by_part[0]

    @property
    def entries(self) -> Entries:
        """What the builder takes."""
        return Entries(self.operator, self.degrees, self.features)

    def by_part(self, values: Tensor) -> Sequence[Tensor]:
        """The inverse of `joined`."""
        return (values,)

    def spread(self, by_part: Sequence[Tensor]) -> Tensor:
        """What broadcasts to the batch, from one number for each part."""
        return by_part[0]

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

        operator = self.operator.gathered()
        return Batch(
            operator=operator.with_tensors(*map(moved, operator.tensors())),
            label=moved(self.label),
            signal=moved(self.signal),
            degrees=moved(self.degrees),
            ensemble=self.ensemble,
            units=self.units,
            features=moved(self.features),
        )


class MixedBatch:
    """Matrices of several shapes, or several sparse ones. It unpacks as a `Batch` does, to lists.

    Args:
        parts: A `Batch` for each shape, and for each sparse matrix.
        places: For each matrix in the batch's own order, where it is among those of all the parts.
    """

    ensemble = None

    def __init__(self, parts: Sequence[Batch], places: Tensor) -> None:
        self.parts = parts
        self.places = places
        self.units = parts[0].units
        counts = [len(part.degrees) for part in parts]
        part_numbers = np.repeat(np.arange(len(parts)), counts)
        self._part_of_each = upload(part_numbers, places.device)[places]
        labels = [part.label for part in parts if part.label is not None]
        self.label = self.joined(labels) if labels else None
        units = np.repeat([part.noise_unit for part in parts], counts)
        self.noise_unit = upload(units, places.device, parts[0].degrees.dtype)[places]

    @property
    def matrix(self) -> list[Tensor | Operator]:
        """Each matrix by itself."""
        return self._listed([part.matrix for part in self.parts])

    @property
    def signal(self) -> list[Tensor] | None:
        """Each signal by itself, where they are known."""
        signals = [part.signal for part in self.parts if part.signal is not None]
        return self._listed(signals) if signals else None

    @property
    def features(self) -> list[Tensor] | None:
        """Each matrix's by themselves, if there are any."""
        features = [part.features for part in self.parts if part.features is not None]
        return self._listed(features) if features else None

    def _listed(self, by_part: Sequence[Any]) -> list[Any]:
        each = [one for part in by_part for one in (part if isinstance(part, Tensor) else [part])]
        return [each[place] for place in self.places.tolist()]

    def __getitem__(self, index: int | slice) -> Any:
        return tuple(self)[index]

    def __iter__(self) -> Iterator[object]:
        return iter((self.matrix, self.label, self.signal))

    def joined(self, by_part: Sequence[Tensor]) -> Tensor:
        """One value for each matrix, from those of the parts in their order."""
        return torch.cat(list(by_part)).index_select(0, self.places)

    def by_part(self, values: Tensor) -> Sequence[Tensor]:
        """The inverse of `joined`."""
        in_order_of_parts = values.index_select(0, self.places.argsort())
        return in_order_of_parts.split([len(part.degrees) for part in self.parts])

    def spread(self, by_part: Sequence[Tensor]) -> Tensor:
        """One value for each matrix, from one number for each part."""
        return torch.stack(list(by_part)).index_select(0, self._part_of_each)

    def to(self, device: torch.device, **options: Any) -> "MixedBatch":
        """The batch on a device, with the options of `Tensor.to`. Lightning calls this."""
        if self.places.device == device:
            return self
        parts = [part.to(device, **options) for part in self.parts]
        return MixedBatch(parts, self.places.to(device, **options))


AnyBatch: TypeAlias = Batch | MixedBatch


def from_parts(parts: Sequence[Batch], members: Sequence[Sequence[int]]) -> AnyBatch:
    """One batch, in which each part's matrices stand at the positions that `members` lists."""
    if len(parts) == 1:
        return parts[0]
    by_size = sorted(range(len(parts)), key=lambda part: parts[part].operator.sides)
    places = np.concatenate([members[part] for part in by_size]).argsort()
    return MixedBatch([parts[part] for part in by_size], upload(places, parts[0].degrees.device))
