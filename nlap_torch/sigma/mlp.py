"""σ as a multi-layer perceptron."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from nlap_torch.errors import NlapError, require_choice
from nlap_torch.sigma.base import Nonlinearity, floating, numbers

_ACTIVATIONS = {"tanh": torch.tanh, "relu": torch.relu}


class MLP(Nonlinearity):
    """`layers` affine maps with `width` channels, and an activation between each two.

    `init="torch"` is `nn.Linear`'s default, under which a deep σ starts almost constant.
    `init="orthogonal"` keeps the input's variation alive through the layers, and starts σ rising.
    `weights` and `biases` restore a saved network.
    """

    family = "mlp"
    saved = ("layers", "width", "activation", "weights", "biases")

    def __init__(
        self,
        layers: int = 8,
        width: int = 20,
        activation: str = "tanh",
        init: str = "orthogonal",
        weights: Sequence[Any] | None = None,
        biases: Sequence[Any] | None = None,
    ) -> None:
        super().__init__()
        require_choice("activation", activation, _ACTIVATIONS)
        require_choice("init", init, ("orthogonal", "torch"))
        if not (type(layers) is type(width) is int and layers >= 1 and width >= 1):
            raise NlapError("An MLP's layers and width must be whole numbers, 1 or more.")
        self.width, self.activation = width, activation
        if weights is None:
            weights, biases = _initial(layers, width, init)
        matrices = [numbers("weights", weight, 2) for weight in weights]
        vectors = [numbers("biases", bias, 1) for bias in biases or ()]
        found = [tuple(p.shape) for p in (*matrices, *vectors)]
        shapes = _shapes(min(layers, len(found) + 1), width)
        if found != shapes + [shape[:1] for shape in shapes]:
            raise NlapError(f"The weights and biases do not fit {layers} layers of {width}.")
        self.sizes = np.array([1, *(rows for rows, _ in shapes)])
        # One tensor, because at this size optimizers and checkpoints cost by the tensor.
        parts = [p.flatten() for layer in zip(matrices, vectors, strict=True) for p in layer]
        self.flat = nn.Parameter(torch.cat(parts))

    @classmethod
    def start(cls, layers: int, width: int, activation: str, init: str) -> "MLP":
        """A random one, to train."""
        return cls(layers, width, activation, init)

    def _layers(self, flat: Tensor) -> list[tuple[Tensor, Tensor]]:
        shapes = _shapes(len(self.sizes) - 1, self.width)
        parts = iter(
            flat.split([size for rows, columns in shapes for size in (rows * columns, rows)])
        )
        return [(next(parts).view(shape), next(parts)) for shape in shapes]

    def forward(self, x: Tensor) -> Tensor:
        hidden = floating(x).reshape(-1, 1)
        for depth, (weight, bias) in enumerate(self._layers(self.flat.to(hidden))):
            if depth:
                hidden = _ACTIVATIONS[self.activation](hidden)
            hidden = nn.functional.linear(hidden, weight, bias)
        return hidden.view(x.shape)

    def arguments(self) -> dict[str, Any]:
        layers = self._layers(self.flat.detach())
        return {
            "layers": len(layers),
            "width": self.width,
            "activation": self.activation,
            "weights": [weight.tolist() for weight, _ in layers],
            "biases": [bias.tolist() for _, bias in layers],
        }


def _shapes(layers: int, width: int) -> list[tuple[int, ...]]:
    return [(rows, columns) for columns, rows in pairwise([1, *[width] * (layers - 1), 1])]


@torch.no_grad()
def _initial(layers: int, width: int, init: str) -> tuple[list[Tensor], list[Tensor]]:
    maps = [nn.Linear(columns, rows) for rows, columns in _shapes(layers, width)]
    weights, biases = [m.weight for m in maps], [m.bias for m in maps]
    if init == "orthogonal":
        for weight in weights:
            nn.init.orthogonal_(weight)
        if layers > 1:
            # Read the output along the direction in which the last features move with x.
            weights[-1].copy_(torch.linalg.multi_dot([*weights[-2::-1], torch.eye(1)]).T)
        else:
            weights[0].abs_()
    return list(weights), list(biases)
