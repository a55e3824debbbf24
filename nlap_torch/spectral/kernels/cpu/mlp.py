"""An MLP on an even grid, interpolated at the degrees, and the gradient in its weights.

The weights are one flat vector: for each layer its matrix (outputs, inputs), and then its bias.
`sizes` has the number of channels at the input and after each layer. Arrays of activations are
(layer, channel, point), so that every inner loop runs over the points.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from nlap_torch.jit import kernel
from nlap_torch.sigma.mlp import MLP
from nlap_torch.spectral.derivative import Context
from nlap_torch.spectral.kernels.cpu.vectors import unpadded_dot
from nlap_torch.spectral.kernels.grid import on_grid

# Beyond this, tanh is ±1 in float64.
_SATURATED = 20.0
# e^(2x) − 1 comes from a Taylor series of so many terms at a small argument, doubled so often.
_TERMS = 9
_DOUBLINGS = 8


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


class OnGrid(torch.autograd.Function):
    """`grid.on_grid`, given the MLP's `flat` weights first. The quantiles get no gradient."""

    @staticmethod
    def forward(
        ctx: Context, flat: Tensor, x: Tensor, quantiles: Tensor, mlp: MLP, points: int
    ) -> tuple[Tensor, Tensor]:
        ctx.save_for_backward(flat, x, quantiles)
        levels = quantiles.double().numpy()
        low = float(levels[0])
        high = float(levels[-1])
        activations = np.empty((len(mlp.sizes), mlp.width, points))
        activations[0, 0] = low + (high - low) / (points - 1) * np.arange(points)
        network_forward(flat.double().numpy(), mlp.sizes, mlp.activation == "relu", activations)

        inputs = x.numpy().ravel()
        at_x = np.empty_like(inputs)
        at_levels = np.empty_like(levels)
        interpolate(activations[-1, 0], low, high, inputs, at_x)
        interpolate(activations[-1, 0], low, high, levels, at_levels)
        edge, edge_weights = _bulk_edge(at_levels)
        ctx.kept = _Pass(mlp, low, high, activations, edge_weights)
        diagonal = torch.from_numpy(at_x.reshape(x.shape))
        return diagonal, torch.tensor(edge, dtype=x.dtype, device=x.device)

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
            x=inputs.numpy().ravel(),
            by_out=by_out,
            by_value=gradients[-1, 0],
            by_x=by_input,
        )
        return by_input

    by_diagonal, by_edge = grads
    by_x = pull_back(x, by_diagonal.numpy().ravel())
    pull_back(quantiles, by_edge.item() * kept.edge_weights)
    by_flat = np.empty(len(flat))
    network_backward(
        flat=flat.double().numpy(),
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


@kernel(allocates=False)
def network_forward(
    flat: np.ndarray, sizes: np.ndarray, is_relu: bool, activations: np.ndarray
) -> None:
    """From the points in `activations[0, 0]`, fill in each layer's input, and lastly the output."""
    layers = len(sizes) - 1
    points = activations.shape[2]
    weights = 0
    for layer in range(layers):
        inputs = sizes[layer]
        outputs = sizes[layer + 1]
        biases = weights + inputs * outputs
        for row in range(outputs):
            out = activations[layer + 1, row]
            bias = flat[biases + row]
            for point in range(points):
                out[point] = bias
            for column in range(inputs):
                _add_scaled(flat[weights + row * inputs + column], activations[layer, column], out)
            if layer < layers - 1:
                _activate(out, is_relu)
        weights = biases + outputs


@kernel(allocates=False)
def network_backward(
    flat: np.ndarray,
    sizes: np.ndarray,
    is_relu: bool,
    activations: np.ndarray,
    gradients: np.ndarray,
    by_flat: np.ndarray,
) -> None:
    """Fill `by_flat`. `gradients` is like `activations`, and zero but for the one in the output."""
    points = activations.shape[2]
    end = len(flat)
    for layer in range(len(sizes) - 2, -1, -1):
        inputs = sizes[layer]
        outputs = sizes[layer + 1]
        biases = end - outputs
        weights = biases - inputs * outputs
        for row in range(outputs):
            by_out = gradients[layer + 1, row]
            by_bias = 0.0
            for point in range(points):
                by_bias += by_out[point]
            by_flat[biases + row] = by_bias
            for column in range(inputs):
                at = weights + row * inputs + column
                by_flat[at] = unpadded_dot(by_out, activations[layer, column])
                _add_scaled(flat[at], by_out, gradients[layer, column])
        for column in range(inputs):
            _multiply_by_slope(gradients[layer, column], activations[layer, column], is_relu)
        end = weights


@kernel(allocates=False, inner=True)
def _add_scaled(a: float, x: np.ndarray, y: np.ndarray) -> None:
    for i in range(len(x)):
        y[i] += a * x[i]


@kernel(allocates=False, inner=True)
def _activate(x: np.ndarray, is_relu: bool) -> None:
    """The comparisons let NaN through."""
    if is_relu:
        for i in range(len(x)):
            x[i] = 0.0 if x[i] < 0 else x[i]
    else:
        for i in range(len(x)):
            x[i] = _tanh(x[i])


@kernel(allocates=False, inner=True)
def _tanh(x: float) -> float:
    """Right to 1e-15. The C library's cannot be vectorised, and would take most of the pass."""
    size = _SATURATED if abs(x) > _SATURATED else abs(x)
    small = size * (2 / 2**_DOUBLINGS)
    series = 1.0
    for term in range(_TERMS, 1, -1):
        series = 1 + series * small * (1 / term)
    excess = series * small
    for _ in range(_DOUBLINGS):
        excess *= excess + 2
    positive = excess / (excess + 2)
    return -positive if x < 0 else positive


@kernel(allocates=False, inner=True)
def _multiply_by_slope(gradient: np.ndarray, activated: np.ndarray, is_relu: bool) -> None:
    for i in range(len(gradient)):
        of_relu = 1.0 if activated[i] > 0 else 0.0
        gradient[i] *= of_relu if is_relu else 1 - activated[i] * activated[i]


@kernel(allocates=False)
def interpolate(
    values: np.ndarray, low: float, high: float, x: np.ndarray, out: np.ndarray
) -> None:
    """Write the value at each x, on a grid from `low` to `high`, and constant outside it."""
    cells = len(values) - 1
    rate = cells / (high - low)
    for i in range(len(x)):
        cell, fraction = _locate((x[i] - low) * rate, cells)
        out[i] = values[cell] + fraction * (values[cell + 1] - values[cell])


@kernel(allocates=False)
def interpolate_backward(
    values: np.ndarray,
    low: float,
    high: float,
    x: np.ndarray,
    by_out: np.ndarray,
    by_value: np.ndarray,
    by_x: np.ndarray,
) -> None:
    """From the gradient in the output, add to the one in `values`, and write the one in x."""
    cells = len(values) - 1
    rate = cells / (high - low)
    for i in range(len(x)):
        cell, fraction = _locate((x[i] - low) * rate, cells)
        by_value[cell] += (1 - fraction) * by_out[i]
        by_value[cell + 1] += fraction * by_out[i]
        inside = 1.0 if low <= x[i] <= high else 0.0
        by_x[i] = inside * by_out[i] * rate * (values[cell + 1] - values[cell])


@kernel(allocates=False, inner=True)
def _locate(position: float, cells: int) -> tuple[int, float]:
    """A cell of the grid and how far along it. NaN stays NaN, in a valid cell."""
    cell = int(min(position, cells - 1)) if position > 0 else 0
    fraction = position - cell
    if fraction < 0:
        fraction = 0.0
    elif fraction > 1:
        fraction = 1.0
    return cell, fraction
