"""The nonlinearities that have a formula."""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import Parameter

from nlap_torch.errors import NlapError
from nlap_torch.sigma.base import Nonlinearity, Numbers, array, floating, lookup, number, numbers
from nlap_torch.sigma.curve import Curve, step_curve, table_curve, tanh_curve, zshape_curve


class Zero(Nonlinearity):
    """σ = 0, which is plain PCA."""

    family = "zero"

    def forward(self, x: Tensor) -> Tensor:
        return torch.zeros_like(floating(x))

    def curve(self) -> Curve:
        return Curve(gap=np.zeros_like, sup=0.0)


class Tanh(Nonlinearity):
    """σ(x) = a·tanh(bx). Training moves both parameters.

    Args:
        a: The height: σ runs from −a to a.
        b: The steepness, per standard deviation of the degrees.
    """

    family = "tanh"
    saved = ("a", "b")

    def __init__(self, a: float = 1.0, b: float = 1.0) -> None:
        super().__init__()
        self.a = Parameter(numbers("a", a, ndim=0))
        self.b = Parameter(numbers("b", b, ndim=0))

    def forward(self, x: Tensor) -> Tensor:
        x = floating(x)
        return self.a.to(x) * torch.tanh(self.b.to(x) * x)

    def curve(self) -> Curve:
        return tanh_curve(self.a.item(), self.b.item())


class ZShape(Nonlinearity):
    """σ(x) = b·clip((x − c)/a, 0, 1), a ramp. Training moves all three parameters.

    Args:
        a: The ramp's width, in standard deviations of the degrees. Positive.
        b: Its height.
        c: The degree at which it starts.
    """

    family = "zshape"
    saved = ("a", "b", "c")

    def __init__(self, a: float = 4.0, b: float = 2.0, c: float = -2.0) -> None:
        super().__init__()
        self.a = Parameter(numbers("a", a, ndim=0))
        self.b = Parameter(numbers("b", b, ndim=0))
        self.c = Parameter(numbers("c", c, ndim=0))
        if a <= 0:
            raise NlapError(f"The Z shape's width a must be positive; got {a}.")

    def forward(self, x: Tensor) -> Tensor:
        x = floating(x)
        width = self.a.to(x).abs()  # Training may carry it through zero.
        along = ((x - self.c.to(x)) / width).clamp(0, 1)
        return self.b.to(x) * along

    def arguments(self) -> dict[str, Any]:
        return super().arguments() | {"a": abs(self.a.item())}

    def curve(self) -> Curve:
        return zshape_curve(**self.arguments())


class Step(Nonlinearity):
    """A step function: σ(x) = values[j], where j knots are at or below x.

    A loss on data is flat in the knots, so data trains the values. Descent on β* moves both.

    Args:
        knots: The k degrees at which σ jumps, strictly increasing.
        values: Its k + 1 levels, from left to right.
    """

    family = "step"
    saved = ("knots", "values")

    def __init__(self, knots: Numbers, values: Numbers) -> None:
        super().__init__()
        self.knots = Parameter(_increasing("knots", knots))
        self.values = Parameter(numbers("values", values, ndim=1))
        if len(self.values) != len(self.knots) + 1:
            raise NlapError(
                f"A step function with {len(self.knots)} knots needs {len(self.knots) + 1} "
                f"values; got {len(self.values)}."
            )

    @classmethod
    def start(cls, knots: int) -> "Step":
        """A plain rising one to train, with this many knots."""
        return cls(np.linspace(-2, 3, knots), np.linspace(-1, 1, knots + 1))

    def forward(self, x: Tensor) -> Tensor:
        x = floating(x)
        knots = self.knots.detach().to(x).sort().values
        level = torch.bucketize(x.contiguous(), knots, right=True)
        # NaN falls in a bucket like any number, and must come out as NaN all the same.
        return torch.where(x.isnan(), x.detach(), lookup(self.values.to(x), level))

    def arguments(self) -> dict[str, Any]:
        knots = np.sort(array(self.knots))
        values = array(self.values)
        # Knots that training or tuning has pushed together enclose no x, so only the last stays.
        kept = np.diff(knots, append=np.inf) > 0
        return {"knots": knots[kept].tolist(), "values": values[np.append(True, kept)].tolist()}

    def curve(self) -> Curve:
        return step_curve(np.sort(array(self.knots)), array(self.values))


class Table(Nonlinearity):
    """Linear between given points, and constant outside them. Training moves the heights.

    Args:
        x: Two or more degrees, strictly increasing.
        y: σ at each of them.
    """

    family = "table"
    saved = ("x", "y")
    x: Tensor

    def __init__(self, x: Numbers, y: Numbers) -> None:
        super().__init__()
        self.register_buffer("x", _increasing("x", x))
        self.y = Parameter(numbers("y", y, ndim=1))
        if len(self.x) != len(self.y) or len(self.x) < 2:
            raise NlapError(
                f"A table needs as many y as x, and two or more; got {len(self.x)} x and "
                f"{len(self.y)} y."
            )

    @classmethod
    def start(cls, knots: int) -> "Table":
        """A plain rising one to train, with this many points."""
        x = np.linspace(-4, 5, knots)
        return cls(x, np.tanh(x / 2))

    def forward(self, x: Tensor) -> Tensor:
        x = floating(x)
        knots = self.x.to(x)
        heights = self.y.to(x)
        cell = torch.bucketize(x.detach().contiguous(), knots[1:-1], right=True)
        # Knots that differ in float64 may be equal in the precision of x.
        widths = knots.diff().clamp_min(torch.finfo(x.dtype).tiny)
        along = ((x - lookup(knots, cell)) / lookup(widths, cell)).clamp(0, 1)
        return torch.lerp(lookup(heights, cell), lookup(heights, cell + 1), along)

    def arguments(self) -> dict[str, Any]:
        return {"y": self.y.tolist(), "x": self.x.tolist()}

    def curve(self) -> Curve:
        return table_curve(array(self.x), array(self.y))


class Spline(Nonlinearity):
    """A quadratic spline that is monotone and bounded whatever its parameters.

    Its slope is linear between evenly spaced knots. It is constant outside them, and σ(high) = 0.

    Args:
        log_slopes: The log of its slope at each of two or more knots. Training moves these.
        low: The first knot, in standard deviations of the degrees.
        high: The last knot.
    """

    family = "spline"
    saved = ("log_slopes", "low", "high")

    def __init__(self, log_slopes: Numbers, low: float = -4.0, high: float = 5.0) -> None:
        super().__init__()
        self.log_slopes = Parameter(numbers("log_slopes", log_slopes, ndim=1))
        self.low = number("low", low)
        self.high = number("high", high)
        if len(self.log_slopes) < 2 or low >= high:
            raise NlapError("A spline needs two or more log_slopes, and low below high.")

    @classmethod
    def start(cls, knots: int) -> "Spline":
        """A plain rising one to train, with this many knots."""
        return cls(np.full(knots, -1.5))

    def forward(self, x: Tensor) -> Tensor:
        x = floating(x)
        # Knots are counted from the top, so that σ is a sum of small terms where it is near 0.
        slopes = self.log_slopes.exp().flip(0).to(x)
        cells = len(slopes) - 1
        width = (self.high - self.low) / cells
        position = ((self.high - x) / width).clamp(0, cells)
        cell = position.detach().nan_to_num().long().clamp_max(cells - 1)
        along = position - cell
        drops = (slopes[1:] + slopes[:-1]) / 2
        drop_before = lookup(drops.cumsum(0) - drops, cell)
        drop_within = along * (lookup(slopes, cell) + along / 2 * lookup(slopes.diff(), cell))
        return -width * (drop_before + drop_within)

    def arguments(self) -> dict[str, Any]:
        return super().arguments() | {"low": self.low, "high": self.high}

    def curve(self) -> Curve:
        frozen = Spline(**self.arguments())
        kinks = np.linspace(self.low, self.high, len(self.log_slopes))
        return Curve(gap=lambda x: -frozen.numpy(x), sup=0.0, kinks=kinks)


def _increasing(name: str, values: Numbers) -> Tensor:
    tensor = numbers(name, values, ndim=1)
    if (tensor.diff() <= 0).any():
        raise NlapError(f"σ's parameter {name} must be strictly increasing. Sort it.")
    return tensor
