"""`grid.on_grid` and its derivative in the CPU's kernels."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from nlap_torch.sigma.mlp import MLP
from nlap_torch.spectral.derivative import Context
from nlap_torch.spectral.kernels.cpu import network
from nlap_torch.spectral.kernels.cpu.interpolation import interpolate, interpolate_backward
from nlap_torch.training.grid import on_grid


def on_grid_in_kernels(
    mlp: MLP, points: int, x: Tensor, quantiles: Tensor
) -> tuple[Tensor, Tensor]:
    """The quantiles get no gradient."""
    return _InKernels.apply(mlp.flat, x, quantiles, mlp, points)


class _Pass(NamedTuple):
    """What the forward pass leaves for the backward one. The network runs in float64."""

    mlp: MLP
    low: float
    high: float
    activations: np.ndarray
    # The edge's gradient in σ at each quantile.
    edge_weights: np.ndarray

    @property
    def values(self) -> np.ndarray:
        """The output at each point of the grid."""
        return self.activations[-1, 0]


class _InKernels(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Context, flat: Tensor, x: Tensor, quantiles: Tensor, mlp: MLP, points: int
    ) -> tuple[Tensor, Tensor]:
        ctx.save_for_backward(flat, x, quantiles)
        levels = _as_doubles(quantiles)
        low = float(levels[0])
        high = float(levels[-1])
        activations = np.empty((len(mlp.sizes), mlp.width, points))
        activations[0, 0] = low + (high - low) / (points - 1) * np.arange(points)
        network.forward(_as_doubles(flat), mlp.sizes, mlp.activation == "relu", activations)

        def at(inputs: np.ndarray) -> np.ndarray:
            out = np.empty_like(inputs)
            interpolate(activations[-1, 0], low, high, inputs, out)
            return out

        at_x = at(_as_array(x)).reshape(x.shape)
        edge, edge_weights = _bulk_edge(at(levels))
        ctx.kept = _Pass(mlp, low, high, activations, edge_weights)
        return torch.from_numpy(at_x), torch.tensor(edge, dtype=x.dtype, device=x.device)

    @staticmethod
    def backward(ctx: Context, *grads: Tensor) -> tuple[Tensor | None, ...]:
        if torch.is_grad_enabled():  # A higher derivative is wanted, which torch's version has.
            by_flat, by_x = _backward_in_torch(ctx, grads)
        else:
            by_flat, by_x = _backward_in_kernels(ctx, grads)
        return by_flat, by_x, None, None, None


def _bulk_edge(at_quantiles: np.ndarray) -> tuple[float, np.ndarray]:
    """`grid.bulk_edge`, and its gradient."""
    highest = at_quantiles.max()
    weights = np.exp(2 * (at_quantiles - highest))
    total = weights.sum()
    return highest + math.log(total) / 2, weights / total


def _backward_in_kernels(ctx: Context, grads: Sequence[Tensor]) -> tuple[Tensor, Tensor | None]:
    flat, x, quantiles = ctx.saved_tensors
    kept: _Pass = ctx.kept
    gradients = np.zeros(kept.activations.shape)

    def pull_back(inputs: Tensor, by_out: np.ndarray) -> np.ndarray:
        """Add to the gradient in the grid's values, and return the one in the inputs."""
        by_input = np.empty_like(by_out)
        interpolate_backward(
            values=kept.values,
            low=kept.low,
            high=kept.high,
            x=_as_array(inputs),
            by_out=by_out,
            by_value=gradients[-1, 0],
            by_x=by_input,
        )
        return by_input

    by_diagonal, by_edge = grads
    by_x = pull_back(x, _as_array(by_diagonal))
    pull_back(quantiles, by_edge.item() * kept.edge_weights)
    by_flat = np.empty(len(flat))
    network.backward(
        flat=_as_doubles(flat),
        sizes=kept.mlp.sizes,
        is_relu=kept.mlp.activation == "relu",
        activations=kept.activations,
        gradients=gradients,
        by_flat=by_flat,
    )
    by_degrees = torch.from_numpy(by_x).view(x.shape) if x.requires_grad else None
    return torch.from_numpy(by_flat), by_degrees


def _backward_in_torch(
    ctx: Context, grads: Sequence[Tensor]
) -> tuple[Tensor | None, Tensor | None]:
    flat, x, quantiles = ctx.saved_tensors
    outputs = on_grid(ctx.kept.mlp, len(ctx.kept.values), x, quantiles)
    wanted = [tensor for tensor in (flat, x) if tensor.requires_grad]
    found = torch.autograd.grad(outputs, wanted, grads, create_graph=True)
    by_flat = found[0] if flat.requires_grad else None
    by_x = found[-1] if x.requires_grad else None
    return by_flat, by_x


def _as_array(tensor: Tensor) -> np.ndarray:
    """Autograd is off inside a function's own passes, so the tensor need not be detached."""
    return tensor.numpy().ravel()


def _as_doubles(tensor: Tensor) -> np.ndarray:
    return tensor.numpy().astype(float, copy=False)
