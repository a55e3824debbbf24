"""Vectors over one side of a symmetric matrix, or over the rows and then the columns of a table."""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

Product = Callable[[Tensor], Tensor]


def by_side(x: Tensor, sides: Sequence[int]) -> Sequence[Tensor]:
    """The rows' and the columns' parts of a vector, or all of it."""
    return (x,) if len(sides) == 1 else x.split(list(sides), -1)


def joined(pieces: Sequence[Tensor]) -> Tensor:
    """The inverse of `by_side`."""
    return pieces[0] if len(pieces) == 1 else torch.cat(list(pieces), -1)


def noise_unit(sides: Sequence[int]) -> float:
    """√n, or (mn)^¼: what brings the entries of Ŷ to variance 1."""
    return (sides[0] * sides[-1]) ** 0.25


def balanced(image: Tensor, sides: Sequence[int]) -> Tensor:
    """A product with Ŷ, with each side brought to variance 1. One mode is there already."""
    if len(sides) == 1:
        return image
    row_count, column_count = sides
    rows, columns = by_side(image, sides)
    unit = noise_unit(sides)
    rows = rows * (unit / math.sqrt(column_count))
    columns = columns * (unit / math.sqrt(row_count))
    return joined([rows, columns])
