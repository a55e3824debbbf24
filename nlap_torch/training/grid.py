"""An MLP evaluated on a grid and interpolated. σ has one variable, so few points serve a batch.

In torch that is some eighty tiny operations a step, which on a CPU cost as much as the eigenvalues.
So the CPU has the same computation, and its derivative, compiled.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from nlap_torch.jit import kernel
from nlap_torch.sigma.base import lookup
from nlap_torch.sigma.mlp import MLP


def on_grid(mlp: MLP, points: int, x: Tensor, quantiles: Tensor) -> tuple[Tensor, Tensor]:
    """σ(x) and σ(quantiles), from a grid that spans the quantiles, and constant outside it."""
    if not x.is_cpu:
        return on_grid_in_torch(mlp, points, x, quantiles)
    return _Compiled.apply(mlp.flat, x, quantiles, mlp, points)


def on_grid_in_torch(mlp: MLP, points: int, x: Tensor, quantiles: Tensor) -> tuple[Tensor, Tensor]:
    """The same on any device."""
    low, high = quantiles[0], quantiles[-1]
    along = torch.linspace(0, 1, points, dtype=low.dtype, device=low.device)
    values = mlp(torch.lerp(low, high, along)).to(x)
    position = (torch.cat([x.flatten(), quantiles.to(x)]) - low) * ((points - 1) / (high - low))
    position = position.clamp(0, points - 1)
    cell = position.detach().nan_to_num().long().clamp_max_(points - 2)
    out = torch.addcmul(lookup(values, cell), position - cell, lookup(values.diff(), cell))
    return out[: x.numel()].view(x.shape), out[x.numel() :]


class _Compiled(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, flat: Tensor, x: Tensor, quantiles: Tensor, mlp: MLP, points: int
    ) -> tuple[Tensor, Tensor]:
        ctx.save_for_backward(flat, x, quantiles)
        ctx.network = _numbers(flat).astype(float, copy=False), mlp.sizes, mlp.activation == "relu"
        ctx.ends = tuple(_numbers(quantiles)[[0, -1]].tolist())
        ctx.layers = _forward(*ctx.network, *ctx.ends, points)
        outputs = x.new_empty(x.shape), x.new_empty(quantiles.shape)
        for at, out in zip((x, quantiles), outputs, strict=True):
            _interpolate(ctx.layers[-1, 0], *ctx.ends, _numbers(at), _numbers(out))
        return outputs

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor | None, ...]:
        flat, x, quantiles = ctx.saved_tensors
        values, by_value = ctx.layers[-1, 0], np.zeros(ctx.layers.shape[-1])
        by_input = [
            _spread(values, *ctx.ends, _numbers(at), _numbers(grad), by_value)
            for at, grad in zip((x, quantiles), grads, strict=True)
        ]
        by_weight = torch.from_numpy(_backward(*ctx.network, ctx.layers, by_value)).to(flat.dtype)
        by_x = torch.from_numpy(by_input[0]).view(x.shape) if ctx.needs_input_grad[1] else None
        return by_weight, by_x, None, None, None


def _numbers(tensor: Tensor) -> np.ndarray:
    return tensor.detach().numpy().ravel()


@kernel()
def _forward(
    flat: np.ndarray, sizes: np.ndarray, relu: bool, low: float, high: float, points: int
) -> np.ndarray:
    """Every layer's activations, as (layer, channel, point)."""
    layers, at = np.zeros((len(sizes), sizes.max(), points)), 0
    layers[0, 0] = np.linspace(low, high, points)
    for depth in range(len(sizes) - 1):
        inputs, outputs = sizes[depth], sizes[depth + 1]
        for row in range(outputs):
            out = layers[depth + 1, row]
            out[:] = flat[at + outputs * inputs + row]
            for column in range(inputs):
                weight = flat[at + row * inputs + column]
                for point in range(points):
                    out[point] += weight * layers[depth, column, point]
            for point in range(points if depth < len(sizes) - 2 else 0):
                z = out[point]
                out[point] = z * (z > 0) if relu else 1 - 2 / (math.exp(2 * z) + 1)
        at += outputs * (inputs + 1)
    return layers


@kernel()
def _backward(
    flat: np.ndarray, sizes: np.ndarray, relu: bool, layers: np.ndarray, by_value: np.ndarray
) -> np.ndarray:
    gradient, deltas, at = np.empty_like(flat), np.zeros_like(layers), len(flat)
    deltas[-1, 0] = by_value
    for depth in range(len(sizes) - 2, -1, -1):
        inputs, outputs = sizes[depth], sizes[depth + 1]
        at -= outputs * (inputs + 1)
        for row in range(outputs):
            gradient[at + outputs * inputs + row] = deltas[depth + 1, row].sum()
        for column in range(inputs):
            source, delta = layers[depth, column], deltas[depth, column]
            for row in range(outputs):
                weight, total = flat[at + row * inputs + column], 0.0
                for point in range(len(source)):
                    total += deltas[depth + 1, row, point] * source[point]
                    delta[point] += deltas[depth + 1, row, point] * weight
                gradient[at + row * inputs + column] = total
            for point in range(len(source)):
                delta[point] *= (source[point] > 0) if relu else 1 - source[point] ** 2
    return gradient


@kernel(allocates=False)
def _locate(position: float, cells: int) -> tuple[int, float]:
    """A cell of the grid and how far along it. NaN stays NaN, in a valid cell."""
    cell = int(min(position, cells - 1)) if position > 0 else 0
    along = position - cell
    return cell, 0.0 if along < 0 else 1.0 if along > 1 else along


@kernel()
def _interpolate(
    values: np.ndarray, low: float, high: float, x: np.ndarray, out: np.ndarray
) -> None:
    rate = (len(values) - 1) / (high - low)
    for i in range(len(x)):
        cell, along = _locate((x[i] - low) * rate, len(values) - 1)
        out[i] = values[cell] + along * (values[cell + 1] - values[cell])


@kernel()
def _spread(
    values: np.ndarray,
    low: float,
    high: float,
    x: np.ndarray,
    grad: np.ndarray,
    by_value: np.ndarray,
) -> np.ndarray:
    """Add the gradient in the grid's values to `by_value`, and return the one in x."""
    rate, by_x = (len(values) - 1) / (high - low), np.empty_like(grad)
    for i in range(len(x)):
        cell, along = _locate((x[i] - low) * rate, len(values) - 1)
        by_value[cell] += (1 - along) * grad[i]
        by_value[cell + 1] += along * grad[i]
        by_x[i] = (low <= x[i] <= high) * grad[i] * rate * (values[cell + 1] - values[cell])
    return by_x
