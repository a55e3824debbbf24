"""An MLP evaluated on a grid and interpolated. σ has one variable, so few points serve a batch.

In torch that is some eighty tiny operations a step, which on a CPU cost as much as the eigenvalues.
So the CPU has the same computation, and its derivative, in NumPy and two small kernels.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from nlap_torch.sigma.base import lookup
from nlap_torch.sigma.mlp import MLP
from nlap_torch.spectral.derivative import Context
from nlap_torch.spectral.eager import is_eager
from nlap_torch.spectral.kernels.cpu.interpolation import interpolate, interpolate_backward


def on_grid(mlp: MLP, points: int, x: Tensor, quantiles: Tensor) -> tuple[Tensor, Tensor]:
    """σ(x) and σ(quantiles), from a grid that spans the quantiles, and constant outside it."""
    if x.is_cpu and is_eager():
        return _InNumPy.apply(mlp.flat, x, quantiles.to(x.dtype), mlp, points)
    return on_grid_in_torch(mlp, points, x, quantiles)


def on_grid_in_torch(mlp: MLP, points: int, x: Tensor, quantiles: Tensor) -> tuple[Tensor, Tensor]:
    """The same on any device."""
    low = quantiles[0]
    high = quantiles[-1]
    along = torch.linspace(0, 1, points, dtype=low.dtype, device=low.device)
    values = mlp(torch.lerp(low, high, along)).to(x)
    inputs = torch.cat([x.flatten(), quantiles.to(x)])
    position = (inputs - low) * ((points - 1) / (high - low))
    position = position.clamp(0, points - 1)
    cell = position.detach().nan_to_num().long().clamp_max_(points - 2)
    out = torch.addcmul(lookup(values, cell), position - cell, lookup(values.diff(), cell))
    return out[: x.numel()].view(x.shape), out[x.numel() :]


class _Layer(NamedTuple):
    """Views into a flat vector of parameters, or of their gradients."""

    weight: np.ndarray
    bias: np.ndarray


class _Network:
    """An MLP's pass over a grid, in NumPy and double precision."""

    def __init__(self, mlp: MLP, flat: Tensor, grid: np.ndarray) -> None:
        self.flat = _as_array(flat).astype(float, copy=False)
        self.sizes = mlp.sizes.tolist()
        self.is_relu = mlp.activation == "relu"
        self.layers = self._split(self.flat)
        # The input of each layer, and lastly the output, as (layer, channel, point).
        self.activations = np.zeros((len(self.sizes), max(self.sizes), len(grid)))
        self.activations[0, 0] = grid
        for depth, (weight, bias) in enumerate(self.layers):
            outputs, inputs = weight.shape
            out = weight @ self.activations[depth, :inputs] + bias[:, None]
            if depth < len(self.layers) - 1:
                out = np.maximum(out, 0) if self.is_relu else np.tanh(out)
            self.activations[depth + 1, :outputs] = out

    @property
    def values(self) -> np.ndarray:
        """The output at each point of the grid."""
        return self.activations[-1, 0]

    def backward(self, by_value: np.ndarray) -> np.ndarray:
        """The gradient in the flat parameters, from the one in `values`."""
        gradient = np.empty_like(self.flat)
        by_layer = self._split(gradient)
        slopes = self.activations > 0 if self.is_relu else 1 - self.activations * self.activations
        by_output = by_value[None]
        for depth in reversed(range(len(self.layers))):
            weight = self.layers[depth].weight
            inputs = weight.shape[1]
            np.dot(by_output, self.activations[depth, :inputs].T, out=by_layer[depth].weight)
            np.add.reduce(by_output, 1, out=by_layer[depth].bias)
            by_output = weight.T @ by_output * slopes[depth, :inputs]
        return gradient

    def _split(self, flat: np.ndarray) -> list[_Layer]:
        layers = []
        start = 0
        for inputs, outputs in pairwise(self.sizes):
            middle = start + inputs * outputs
            end = middle + outputs
            layers.append(_Layer(flat[start:middle].reshape(outputs, inputs), flat[middle:end]))
            start = end
        return layers


class _InNumPy(torch.autograd.Function):
    """`on_grid_in_torch` for the CPU. The quantiles get no gradient."""

    @staticmethod
    def forward(
        ctx: Context, flat: Tensor, x: Tensor, quantiles: Tensor, mlp: MLP, points: int
    ) -> tuple[Tensor, Tensor]:
        ctx.save_for_backward(flat, x, quantiles)
        ctx.mlp = mlp
        ctx.points = points
        ctx.low, ctx.high = _as_array(quantiles)[[0, -1]].tolist()
        ctx.network = _Network(mlp, flat, np.linspace(ctx.low, ctx.high, points))

        def at(inputs: Tensor) -> Tensor:
            out = x.new_empty(inputs.shape)
            interpolate(ctx.network.values, ctx.low, ctx.high, _as_array(inputs), _as_array(out))
            return out

        return at(x), at(quantiles)

    @staticmethod
    def backward(ctx: Context, *grads: Tensor) -> tuple[Tensor | None, ...]:
        if torch.is_grad_enabled():  # A higher derivative is wanted, which torch's version has.
            by_flat, by_x = _backward_in_torch(ctx, grads)
        else:
            by_flat, by_x = _backward_in_numpy(ctx, grads)
        return by_flat, by_x, None, None, None


def _backward_in_numpy(ctx: Context, grads: Sequence[Tensor]) -> tuple[Tensor, Tensor | None]:
    flat, x, quantiles = ctx.saved_tensors
    by_value = np.zeros(ctx.points)

    def pull_back(inputs: Tensor, grad: Tensor) -> np.ndarray:
        """Add to `by_value`, and return the gradient in the inputs."""
        by_out = _as_array(grad)
        by_input = np.empty_like(by_out)
        interpolate_backward(
            values=ctx.network.values,
            low=ctx.low,
            high=ctx.high,
            x=_as_array(inputs),
            by_out=by_out,
            by_value=by_value,
            by_x=by_input,
        )
        return by_input

    grad_at_x, grad_at_quantiles = grads
    by_x = pull_back(x, grad_at_x)
    pull_back(quantiles, grad_at_quantiles)
    by_flat = torch.from_numpy(ctx.network.backward(by_value)).to(flat.dtype)
    return by_flat, torch.from_numpy(by_x).view(x.shape) if x.requires_grad else None


def _backward_in_torch(
    ctx: Context, grads: Sequence[Tensor]
) -> tuple[Tensor | None, Tensor | None]:
    flat, x, quantiles = ctx.saved_tensors
    outputs = on_grid_in_torch(ctx.mlp, ctx.points, x, quantiles)
    wanted = [tensor for tensor in (flat, x) if tensor.requires_grad]
    found = torch.autograd.grad(outputs, wanted, grads, create_graph=True)
    by_flat = found[0] if flat.requires_grad else None
    by_x = found[-1] if x.requires_grad else None
    return by_flat, by_x


def _as_array(tensor: Tensor) -> np.ndarray:
    return tensor.detach().numpy().ravel()
