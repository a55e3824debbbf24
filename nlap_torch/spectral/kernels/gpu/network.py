"""An MLP at a few dozen points, and the gradient in its weights, in float64.

A program takes one point through all the layers. The weights are one flat vector: for each layer
its matrix (outputs, inputs), and then its bias. Vectors are padded with zeros to the tile's side.
"""

from typing import NamedTuple

import triton
import triton.language as tl

from nlap_torch.spectral.kernels.gpu import layout
from nlap_torch.spectral.kernels.gpu.definition import kernel

_TILE = tl.constexpr(layout.WIDEST_NETWORK)


class _Layer(NamedTuple):
    """Where a layer's weights are in the flat vector, and which of a tile's entries exist."""

    weights: tl.tensor
    is_weight: tl.tensor
    biases: tl.tensor
    is_bias: tl.tensor


@kernel
def forward(
    flat: tl.tensor,
    points: tl.tensor,
    activations: tl.tensor,
    values: tl.tensor,
    layers: tl.int32,
    width: tl.int32,
    is_relu: tl.int32,
) -> None:
    """Fill `values`, and keep each layer's input in `activations` (points, layers, tile)."""
    point = tl.program_id(0).to(tl.int64)
    channels = tl.arange(0, _TILE)
    x = tl.where(channels == 0, tl.load(points + point), 0.0)
    for depth in range(layers):
        tl.store(activations + (point * layers + depth) * _TILE + channels, x)
        layer = _layer_at(depth, layers, width)
        weights = tl.load(flat + layer.weights, layer.is_weight, other=0)
        x = tl.sum(weights * x[None, :], 1) + tl.load(flat + layer.biases, layer.is_bias, other=0)
        if depth < layers - 1:
            x = tl.where(is_relu != 0, tl.where(x < 0, 0.0, x), 1 - 2 / (tl.exp(2 * x) + 1))
    tl.store(values + point, tl.sum(x))


@kernel
def backward(
    flat: tl.tensor,
    activations: tl.tensor,
    by_values: tl.tensor,
    by_flat: tl.tensor,
    flat_size: tl.int64,
    layers: tl.int32,
    width: tl.int32,
    is_relu: tl.int32,
) -> None:
    """Fill `by_flat` (points, flat_size) with each point's own part of the gradient."""
    point = tl.program_id(0).to(tl.int64)
    channels = tl.arange(0, _TILE)
    own_part = by_flat + point * flat_size
    by_out = tl.where(channels == 0, tl.load(by_values + point), 0.0)
    for depth in range(layers - 1, -1, -1):
        x = tl.load(activations + (point * layers + depth) * _TILE + channels)
        layer = _layer_at(depth, layers, width)
        tl.store(own_part + layer.weights, by_out[:, None] * x[None, :], layer.is_weight)
        tl.store(own_part + layer.biases, by_out, layer.is_bias)
        weights = tl.load(flat + layer.weights, layer.is_weight, other=0)
        slopes = tl.where(is_relu != 0, (x > 0).to(tl.float64), 1 - x * x)
        by_out = tl.sum(weights * by_out[:, None], 0) * slopes


@triton.jit
def _layer_at(depth: tl.tensor, layers: tl.tensor, width: tl.tensor) -> _Layer:
    inputs = tl.where(depth == 0, 1, width)
    outputs = tl.where(depth == layers - 1, 1, width)
    first = tl.where(depth == 0, 0, 2 * width + (depth - 1) * (width + 1) * width)
    channels = tl.arange(0, _TILE)
    is_output = channels < outputs
    return _Layer(
        weights=first + channels[:, None] * inputs + channels[None, :],
        is_weight=is_output[:, None] & (channels < inputs)[None, :],
        biases=first + outputs * inputs + channels,
        is_bias=is_output,
    )
