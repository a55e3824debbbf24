"""The nonlinearities that have a formula."""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import Parameter

from nlap_torch.errors import NlapError
from nlap_torch.sigma.base import Nonlinearity, Numbers, array, floating, lookup, numbers
from nlap_torch.sigma.curve import Curve, step_curve, table_curve, tanh_curve, zshape_curve


class Zero(Nonlinearity):
    """σ = 0, which is plain PCA."""

    family = "zero"

    def forward(self, x: Tensor) -> Tensor:
        return torch.zeros_like(floating(x))

    def curve(self) -> Curve:
        return Curve(np.zeros_like, 0.0)


class Tanh(Nonlinearity):
    """σ(x) = a·tanh(bx)."""

    family = "tanh"
    saved = ("a", "b")

    def __init__(self, a: float = 1.0, b: float = 1.0) -> None:
        super().__init__()
        self.a, self.b = Parameter(numbers("a", a, 0)), Parameter(numbers("b", b, 0))

    def forward(self, x: Tensor) -> Tensor:
        x = floating(x)
        return self.a.to(x) * torch.tanh(self.b.to(x) * x)

    def curve(self) -> Curve:
        return tanh_curve(self.a.item(), self.b.item())


class ZShape(Nonlinearity):
    """σ(x) = b·clip((x − c)/a, 0, 1): a ramp of width a and height b that starts at c."""

    family = "zshape"
    saved = ("a", "b", "c")

    def __init__(self, a: float = 4.0, b: float = 2.0, c: float = -2.0) -> None:
        super().__init__()
        self.a, self.b = Parameter(numbers("a", a, 0)), Parameter(numbers("b", b, 0))
        self.c = Parameter(numbers("c", c, 0))
        if a <= 0:
            raise NlapError(f"The Z shape's width a must be positive; got {a}.")

    def forward(self, x: Tensor) -> Tensor:
        x = floating(x)
        return self.b.to(x) * ((x - self.c.to(x)) / self.a.to(x).abs()).clamp(0, 1)

    def arguments(self) -> dict[str, Any]:
        return super().arguments() | {"a": abs(self.a.item())}

    def curve(self) -> Curve:
        return zshape_curve(**self.arguments())


class Step(Nonlinearity):
    """σ(x) = values[j], where j knots are at or below x.

    A loss on data is flat in the knots, so data trains the values. Descent on β* moves both.
    """

    family = "step"
    saved = ("knots", "values")

    def __init__(self, knots: Numbers, values: Numbers) -> None:
        super().__init__()
        self.knots = Parameter(_increasing("knots", knots))
        self.values = Parameter(numbers("values", values, 1))
        if len(self.values) != len(self.knots) + 1:
            raise NlapError(
                f"A step function with {len(self.knots)} knots needs {len(self.knots) + 1} "
                f"values; got {len(self.values)}."
            )

    @classmethod
    def start(cls, knots: int) -> "Step":
        """A plain rising one, to train."""
        return cls(np.linspace(-2, 3, knots), np.linspace(-1, 1, knots + 1))

    def forward(self, x: Tensor) -> Tensor:
        x = floating(x)
        knots = self.knots.detach().to(x).sort().values
        steps = lookup(self.values.to(x), torch.bucketize(x.contiguous(), knots, right=True))
        return torch.where(x.isnan(), x.detach(), steps)

    def arguments(self) -> dict[str, Any]:
        knots, values = np.sort(array(self.knots)), array(self.values)
        # Knots that training or tuning has pushed together enclose no x.
        last = np.diff(knots, append=np.inf) > 0
        return {"knots": knots[last].tolist(), "values": values[np.append(True, last)].tolist()}

    def curve(self) -> Curve:
        return step_curve(np.sort(array(self.knots)), array(self.values))


class Table(Nonlinearity):
    """Linear between the points (x, y) and constant outside. Training moves y."""

    family = "table"
    saved = ("x", "y")
    x: Tensor

    def __init__(self, x: Numbers, y: Numbers) -> None:
        super().__init__()
        self.register_buffer("x", _increasing("x", x))
        self.y = Parameter(numbers("y", y, 1))
        if len(self.x) != len(self.y) or len(self.x) < 2:
            raise NlapError(
                f"A table needs as many y as x, and two or more; got {len(self.x)} x and "
                f"{len(self.y)} y."
            )

    @classmethod
    def start(cls, knots: int) -> "Table":
        """A plain rising one, to train."""
        x = np.linspace(-4, 5, knots)
        return cls(x, np.tanh(x / 2))

    def arguments(self) -> dict[str, Any]:
        return {"y": self.y.tolist(), "x": self.x.tolist()}

    def forward(self, x: Tensor) -> Tensor:
        x = floating(x)
        knots, heights = self.x.to(x), self.y.to(x)
        cell = torch.bucketize(x.detach().contiguous(), knots[1:-1], right=True)
        widths = knots.diff().clamp_min(torch.finfo(x.dtype).tiny)
        along = ((x - lookup(knots, cell)) / lookup(widths, cell)).clamp(0, 1)
        return torch.lerp(lookup(heights, cell), lookup(heights, cell + 1), along)

    def curve(self) -> Curve:
        return table_curve(array(self.x), array(self.y))


class Spline(Nonlinearity):
    """A quadratic spline on [low, high], monotone and bounded whatever its parameters.

    Its slope is linear between exp(log_slopes) at evenly spaced knots, and σ(high) = 0.
    """

    family = "spline"
    saved = ("log_slopes", "low", "high")

    def __init__(self, log_slopes: Numbers, low: float = -4.0, high: float = 5.0) -> None:
        super().__init__()
        self.log_slopes = Parameter(numbers("log_slopes", log_slopes, 1))
        self.low, self.high = float(numbers("low", low, 0)), float(numbers("high", high, 0))
        if len(self.log_slopes) < 2 or low >= high:
            raise NlapError("A spline needs two or more log_slopes, and low below high.")

    @classmethod
    def start(cls, knots: int) -> "Spline":
        """A plain rising one, to train."""
        return cls(np.full(knots, -1.5))

    def forward(self, x: Tensor) -> Tensor:
        x = floating(x)
        # Knots are counted from the top, so that σ is a sum of small terms where it is near 0.
        slopes = self.log_slopes.exp().flip(0).to(x)
        cells = len(slopes) - 1
        width = (self.high - self.low) / cells
        depth = ((self.high - x) / width).clamp(0, cells)
        cell = depth.detach().nan_to_num().long().clamp_max(cells - 1)
        along = depth - cell
        drops = (slopes[1:] + slopes[:-1]) / 2
        inside = along * (lookup(slopes, cell) + along / 2 * lookup(slopes.diff(), cell))
        return -width * (lookup(drops.cumsum(0) - drops, cell) + inside)

    def arguments(self) -> dict[str, Any]:
        return super().arguments() | {"low": self.low, "high": self.high}

    def curve(self) -> Curve:
        frozen = Spline(**self.arguments())
        kinks = np.linspace(self.low, self.high, len(self.log_slopes))
        return Curve(lambda x: -frozen.numpy(x), 0.0, kinks)


def _increasing(name: str, values: Numbers) -> Tensor:
    tensor = numbers(name, values, 1)
    if (tensor.diff() <= 0).any():
        raise NlapError(f"σ's parameter {name} must be strictly increasing. Sort it.")
    return tensor
