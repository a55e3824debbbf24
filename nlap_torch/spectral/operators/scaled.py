"""S·M·S, where the diagonal matrix S holds a scale s for each row."""

from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from torch import Tensor

from nlap_torch.sigma.sides import Product, by_side
from nlap_torch.spectral.operators.base import Operator
from nlap_torch.spectral.operators.stored import Stored


@dataclass(frozen=True)
class Scaled(Operator):
    """For a sparse M. It is never formed: its product is s∘M(s∘x).

    Attributes:
        entries: Those of M, and then s.
        template: An operator with M's pattern. Its own entries are not used.
    """

    template: Operator

    @property
    def sides(self) -> tuple[int, ...]:
        return self.template.sides

    def tensors(self) -> tuple[Tensor | None, ...]:
        return self.entries, *self.template.tensors()[1:]

    def with_tensors(self, entries: Tensor, *pattern: Any) -> Self:
        template = self.template.with_tensors(self.template.entries, *pattern)
        return replace(self, entries=entries, template=template)

    def unpacked(self) -> tuple[Operator, Tensor]:
        """M and s."""
        n = sum(self.sides)
        return self.template.with_tensors(self.entries[:-n]), self.entries[-n:]

    def __call__(self, x: Tensor) -> Tensor:
        matrix, scale = self.unpacked()
        return scale * matrix(scale * x)

    def fast(self, x: Tensor) -> Tensor:
        matrix, scale = self.unpacked()
        return matrix.fast(scale * x).mul_(scale)

    def faster(self) -> Product:
        matrix, scale = self.unpacked()
        product = matrix.faster()
        return lambda x: product(scale * x).mul_(scale)

    def tangent(self, d_entries: Tensor, x: Tensor) -> Tensor:
        matrix, scale = self.unpacked()
        d_matrix, d_scale = self.with_tensors(d_entries).unpacked()
        return d_scale * matrix(scale * x) + scale * (d_matrix(scale * x) + matrix(d_scale * x))

    def outer(self, left: Tensor, right: Tensor) -> Tensor:
        matrix, scale = self.unpacked()
        by_scale = left * matrix(scale * right) + right * matrix(scale * left)
        return torch.cat([matrix.outer(scale * left, scale * right), by_scale.sum((0, 1))])

    def dense(self) -> Tensor:
        matrix, scale = self.unpacked()
        return scale[:, None] * matrix.dense() * scale


def scaled(matrix: Operator, scale: Tensor) -> Operator:
    """S·M·S, for scales (batch, n). A stored matrix is scaled outright, as the kernels need it."""
    if not isinstance(matrix, Stored):
        return Scaled(torch.cat([matrix.entries, scale.flatten()]), matrix)
    matrix = matrix.gathered()
    scales = by_side(scale, matrix.sides)
    # With the scales multiplied first, a symmetric matrix stays so exactly.
    return matrix.with_tensors(matrix.entries * (scales[0][..., None] * scales[-1][..., None, :]))
