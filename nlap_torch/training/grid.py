"""An MLP evaluated on a grid and interpolated. σ has one variable, so few points serve a batch.

In torch that is some eighty tiny operations a step, which on a CPU cost as much as the eigenvalues.
So the CPU has the same computation, and its derivative, in NumPy and two small kernels.
"""

from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor

from nlap_torch.sigma.base import lookup
from nlap_torch.sigma.mlp import MLP
from nlap_torch.spectral.derivative import is_transformed
from nlap_torch.spectral.kernels.cpu.interpolation import interpolate, interpolate_backward

# The flat weights, the layers' widths, and whether the activation is ReLU.
Network = tuple[np.ndarray, np.ndarray, bool]


def on_grid(mlp: MLP, points: int, x: Tensor, quantiles: Tensor) -> tuple[Tensor, Tensor]:
    """σ(x) and σ(quantiles), from a grid that spans the quantiles, and constant outside it."""
    if not x.is_cpu or is_transformed():
        return on_grid_in_torch(mlp, points, x, quantiles)
    return _Compiled.apply(mlp.flat, x, quantiles.to(x.dtype), mlp, points)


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
        ctx.mlp, ctx.points = mlp, points
        ctx.network = _numbers(flat).astype(float, copy=False), mlp.sizes, mlp.activation == "relu"
        ctx.ends = tuple(_numbers(quantiles)[[0, -1]].tolist())
        ctx.layers = _forward(ctx.network, np.linspace(ctx.ends[0], ctx.ends[1], points))
        outputs = x.new_empty(x.shape), x.new_empty(quantiles.shape)
        low, high = ctx.ends
        for at, out in zip((x, quantiles), outputs, strict=True):
            interpolate(ctx.layers[-1, 0], low, high, _numbers(at), _numbers(out))
        return outputs

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor | None, ...]:
        flat, x, quantiles = ctx.saved_tensors
        if torch.is_grad_enabled():  # A higher derivative is wanted, which torch's version has.
            wanted = [t for t in (flat, x) if t.requires_grad]
            outputs = on_grid_in_torch(ctx.mlp, ctx.points, x, quantiles)
            found = iter(torch.autograd.grad(outputs, wanted, grads, create_graph=True))
            return *(next(found) if t.requires_grad else None for t in (flat, x)), None, None, None
        values, by_value = ctx.layers[-1, 0], np.zeros(ctx.layers.shape[-1])
        by_input = [np.empty_like(_numbers(grad)) for grad in grads]
        low, high = ctx.ends
        for at, grad, by_x in zip((x, quantiles), grads, by_input, strict=True):
            interpolate_backward(values, low, high, _numbers(at), _numbers(grad), by_value, by_x)
        by_weight = torch.from_numpy(_backward(ctx.network, ctx.layers, by_value)).to(flat.dtype)
        by_degree = torch.from_numpy(by_input[0]).view(x.shape) if ctx.needs_input_grad[1] else None
        return by_weight, by_degree, None, None, None


def _numbers(tensor: Tensor) -> np.ndarray:
    return tensor.detach().numpy().ravel()


def _forward(network: Network, grid: np.ndarray) -> np.ndarray:
    """Every layer's activations, as (layer, channel, point)."""
    flat, sizes, relu = network
    layers = np.zeros((len(sizes), sizes.max(), len(grid)))
    layers[0, 0] = grid
    weights = _weights(flat, sizes)
    for depth, (weight, bias) in enumerate(weights):
        out = weight @ layers[depth, : weight.shape[1]] + bias[:, None]
        if depth < len(weights) - 1:
            out = np.maximum(out, 0) if relu else np.tanh(out)
        layers[depth + 1, : len(out)] = out
    return layers


def _weights(flat: np.ndarray, sizes: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Views of each layer's matrix and bias."""
    found, at = [], 0
    for inputs, outputs in pairwise(sizes.tolist()):
        end = at + inputs * outputs
        found.append((flat[at:end].reshape(outputs, inputs), flat[end : end + outputs]))
        at = end + outputs
    return found


def _backward(network: Network, layers: np.ndarray, by_value: np.ndarray) -> np.ndarray:
    flat, sizes, relu = network
    gradient, delta = np.empty_like(flat), by_value[None]
    slopes = layers > 0 if relu else 1 - layers * layers
    steps = zip(_weights(flat, sizes), _weights(gradient, sizes), layers, slopes, strict=False)
    for (weight, _), (by_weight, by_bias), source, slope in reversed(list(steps)):
        np.dot(delta, source[: weight.shape[1]].T, out=by_weight)
        np.add.reduce(delta, 1, out=by_bias)
        delta = weight.T @ delta * slope[: weight.shape[1]]
    return gradient
