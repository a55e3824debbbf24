"""σ as a multi-layer perceptron."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from nlap_torch.errors import NlapError, require_choice
from nlap_torch.sigma.base import Nonlinearity, Numbers, floating, numbers

ACTIVATIONS = {"tanh": torch.tanh, "relu": torch.relu}
INITS = ("orthogonal", "torch")


class _Affine(NamedTuple):
    weight: Tensor
    bias: Tensor


class _Shape(NamedTuple):
    outputs: int
    inputs: int


class MLP(Nonlinearity):
    """σ as a multi-layer perceptron, from one number to one number.

    Args:
        layers: The number of affine maps. There is an activation between each two.
        width: The number of channels between them.
        activation: "tanh" or "relu".
        init: "orthogonal" keeps the input's variation alive through the layers, and starts σ
            rising. Under "torch", which is `nn.Linear`'s default, a deep one starts almost flat.
        weights: Each layer's matrix (outputs, inputs), to restore a saved network.
        biases: Each layer's bias (outputs,), with `weights`.
    """

    family = "mlp"
    saved = ("layers", "width", "activation", "weights", "biases")

    def __init__(
        self,
        layers: int = 8,
        width: int = 20,
        activation: str = "tanh",
        init: str = "orthogonal",
        weights: Sequence[Sequence[Numbers] | Tensor] | None = None,
        biases: Sequence[Numbers] | None = None,
    ) -> None:
        super().__init__()
        require_choice("activation", activation, ACTIVATIONS)
        require_choice("init", init, INITS)
        if not all(type(count) is int and count >= 1 for count in (layers, width)):
            raise NlapError("An MLP's layers and width must be whole numbers, 1 or more.")
        self.width = width
        self.activation = activation
        if weights is None:
            weights, biases = _initial(layers, width, init)
        maps = _checked(weights, biases or (), layers, width)
        # The number of channels at the input and after each layer.
        self.sizes = np.array([1, *(len(layer.bias) for layer in maps)])
        # One tensor, because at this size optimizers and checkpoints cost by the tensor.
        self.flat = nn.Parameter(torch.cat([part.flatten() for layer in maps for part in layer]))

    @classmethod
    def start(cls, layers: int, width: int, activation: str, init: str) -> "MLP":
        """A random one to train. The arguments are the constructor's."""
        return cls(layers, width, activation, init)

    def forward(self, x: Tensor) -> Tensor:
        hidden = floating(x).reshape(-1, 1)
        first, *others = self._unpacked(self.flat.to(hidden))
        hidden = nn.functional.linear(hidden, first.weight, first.bias)
        for layer in others:
            hidden = ACTIVATIONS[self.activation](hidden)
            hidden = nn.functional.linear(hidden, layer.weight, layer.bias)
        return hidden.view(x.shape)

    def arguments(self) -> dict[str, Any]:
        maps = self._unpacked(self.flat.detach())
        return {
            "layers": len(maps),
            "width": self.width,
            "activation": self.activation,
            "weights": [layer.weight.tolist() for layer in maps],
            "biases": [layer.bias.tolist() for layer in maps],
        }

    def _unpacked(self, flat: Tensor) -> list[_Affine]:
        shapes = _shapes(len(self.sizes) - 1, self.width)
        lengths = []
        for shape in shapes:
            lengths += [shape.outputs * shape.inputs, shape.outputs]
        pieces = flat.split(lengths)
        return [
            _Affine(weight.view(shape.outputs, shape.inputs), bias)
            for shape, weight, bias in zip(shapes, pieces[::2], pieces[1::2], strict=True)
        ]


def _shapes(layers: int, width: int) -> list[_Shape]:
    channels = [1] + [width] * (layers - 1) + [1]
    return [_Shape(outputs, inputs) for inputs, outputs in pairwise(channels)]


def _checked(
    weights: Sequence[object], biases: Sequence[object], layers: int, width: int
) -> list[_Affine]:
    matrices = [numbers("weights", weight, ndim=2) for weight in weights]
    vectors = [numbers("biases", bias, ndim=1) for bias in biases]
    misfit = NlapError(f"The weights and biases do not fit {layers} layers of {width}.")
    # The counts come first, since a file may claim more layers than memory could list.
    if not len(matrices) == len(vectors) == layers:
        raise misfit
    for matrix, vector, shape in zip(matrices, vectors, _shapes(layers, width), strict=True):
        if tuple(matrix.shape) != shape or len(vector) != shape.outputs:
            raise misfit
    return list(map(_Affine, matrices, vectors))


@torch.no_grad()
def _initial(layers: int, width: int, init: str) -> tuple[list[Tensor], list[Tensor]]:
    """Random weights and biases."""
    maps = [nn.Linear(shape.inputs, shape.outputs) for shape in _shapes(layers, width)]
    weights: list[Tensor] = [layer.weight for layer in maps]
    if init == "orthogonal":
        _make_orthogonal_and_rising(weights)
    return weights, [layer.bias for layer in maps]


def _make_orthogonal_and_rising(weights: Sequence[Tensor]) -> None:
    for weight in weights:
        nn.init.orthogonal_(weight)
    *earlier, last = weights
    if not earlier:
        last.abs_()
        return
    # Read the output along the direction in which the last features move with x.
    direction = torch.linalg.multi_dot([*reversed(earlier), torch.eye(1)])
    last.copy_(direction.T)
