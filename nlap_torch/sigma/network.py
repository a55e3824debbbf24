"""A small graph network that gives each row a shift and a scale."""

import math
from collections.abc import Sequence
from numbers import Integral
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor
from torch.nn import Parameter
from torch.nn.functional import linear, silu

from nlap_torch.errors import NlapError
from nlap_torch.sigma.feature_names import default_names
from nlap_torch.sigma.feature_units import FieldWithUnits, as_names
from nlap_torch.sigma.field import FieldInput, FieldOutput, MatrixProduct
from nlap_torch.sigma.sides import balanced

# The field stays where a standard normal degree would, which is where σ is learned.
_LARGEST_FIELD = 3.0
_LARGEST_LOG_SCALE = 2.0
_LARGEST_COMMON_LOG_SCALE = 0.5
# In these units the shift learns more slowly than the scale, and the density's weight faster. They
# are part of what a stored field means.
_FIELD_UNIT = 0.3
_DENSITY_UNIT = 4.0
# Beside its features, a row has its degree, its matrix's size, and a mark if it is a column.
_OWN_INPUTS = 3
# The arrays that a file holds.
_ARRAYS = (
    "centre",
    "scale",
    "log_sizes",
    "input_weights",
    "input_biases",
    "layer_weights",
    "layer_biases",
    "output_weights",
    "field_bias",
    "density_weight",
)


class NetworkField(FieldWithUnits):
    """Learns a spectral operator, S·Ŷ·S + diag σ(x), whose top eigenvalues tell the classes apart.

    A row's state starts from its degree, its matrix's size and any features. Each layer adds a
    function of that state and of the other rows' states, summed with the matrix's entries as
    weights. The last state gives the row's field x and its scale. A learned function of the mean
    degree scales the whole matrix. Field and scale start at 0 and 1, which is the matrix itself.

    It serves any n: a size beyond those of the training set counts as the nearest of them. It does
    not depend on the order of the rows. The theory does not cover it.

    Args:
        layers: The rounds of message passing. With 0, only a row's own inputs count.
        width: The number of channels in a row's state.
        features: How many features a row has, or their names. By default it takes those of the
            first matrices that it meets. They may be in any units.
        seed: For the starting weights.

    Raises:
        NlapError: If an argument is out of range, or two features have the same name.

    >>> import nlap_torch as nl
    >>> learner = nl.SigmaLearner(field=nl.NetworkField(layers=2), eigenvalues=4)
    >>> learner(nl.Communities(degree=4).sample(50, beta=[0, 1.3]).matrix).shape
    torch.Size([2])
    """

    family = "network"
    saved = ("layers", "width", "names", *_ARRAYS)
    first_format = 4
    # The least and the greatest log n in a sample of the training set. Both are 0 for an ensemble.
    log_sizes: Tensor

    def __init__(
        self,
        layers: int = 3,
        width: int = 32,
        *,
        features: int | Sequence[str] | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__()
        if not all(isinstance(count, Integral) for count in (layers, width, seed)):
            raise NlapError("layers, width and seed must be whole numbers.")
        if layers < 0 or width < 1 or seed < 0:
            raise NlapError("layers and seed must be 0 or more, and width 1 or more.")
        self.layers = layers = int(layers)
        self.width = width = int(width)
        self.seed = seed
        self.input_weights = Parameter(torch.zeros(width, _OWN_INPUTS, dtype=torch.float64))
        rng = np.random.default_rng(seed)
        self.input_biases = Parameter(_uniform(rng, (width,), inputs=_OWN_INPUTS))
        self.layer_weights = Parameter(_uniform(rng, (layers, width, 2 * width), inputs=2 * width))
        self.layer_biases = Parameter(_uniform(rng, (layers, width), inputs=2 * width))
        # DDP would wait for the gradient of a parameter with no entries.
        self.layer_weights.requires_grad_(layers > 0)
        self.layer_biases.requires_grad_(layers > 0)
        self.output_weights = Parameter(torch.zeros(2, width, dtype=torch.float64))
        self.field_bias = Parameter(torch.zeros(1, dtype=torch.float64))
        self.density_weight = Parameter(torch.zeros(1, dtype=torch.float64))
        self.register_buffer("log_sizes", torch.zeros(2, dtype=torch.float64))
        self._name_features(())
        self._awaits_features = True
        if features is not None:
            count = features if isinstance(features, Integral) else np.size(features)
            self.take_features(as_names(features) if count else ())

    def forward(
        self, product: MatrixProduct, degrees: Tensor, features: Tensor | None
    ) -> FieldOutput:
        (output,) = self.on_each([FieldInput(product, degrees, features)])
        return output

    def on_each(self, inputs: Sequence[FieldInput]) -> list[FieldOutput]:
        """The rows of all the matrices go through the network together. Only products are apart."""
        rows = self._rows(inputs)
        state = silu(linear(rows, self.input_weights.to(rows), self.input_biases.to(rows)))
        layers = zip(self.layer_weights.to(rows), self.layer_biases.to(rows), strict=True)
        for weights, biases in layers:
            # Hubs receive far more than others, which asinh keeps within reach.
            received = _products(inputs, state).asinh()
            state = state + silu(linear(torch.cat([state, received], 1), weights, biases))
        for_field, for_scale = linear(state, self.output_weights.to(rows)).T
        fields = _bounded(_FIELD_UNIT * (for_field + self.field_bias.to(rows)), _LARGEST_FIELD)
        scales = map(self._scales, _by_input(for_scale, inputs), inputs)
        return list(zip(_by_input(fields, inputs), scales, strict=True))

    def _scales(self, outputs: Tensor, given: FieldInput) -> Tensor:
        """A factor for each row, relative to the others, and one for the matrix's density.

        A common factor that the whole network set would drift to its bound on real graphs.
        """
        of_rows = _bounded(outputs - outputs.mean(1, keepdim=True), _LARGEST_LOG_SCALE)
        density = given.degrees.mean(1, keepdim=True).asinh()
        common = _DENSITY_UNIT * self.density_weight.to(outputs) * density
        return (of_rows + _bounded(common, _LARGEST_COMMON_LOG_SCALE)).exp()

    def _rows(self, inputs: Sequence[FieldInput]) -> Tensor:
        """What the network is given of each row, (rows, inputs)."""
        if inputs[0].product.prior is not None:
            raise NlapError("A NetworkField takes no prior. Leave it out, or make it a feature.")
        degrees = torch.cat([one.degrees.flatten() for one in inputs])
        log_size, is_column = torch.cat([_size_and_side(one) for one in inputs]).T
        low, high = self.log_sizes.to(degrees)
        size = log_size.clamp(low, high) - (low + high) / 2
        rows = torch.stack([degrees.asinh(), size, is_column], 1)
        self._settle_features(inputs[0].features)
        if not self.takes_features:
            return rows
        features = torch.cat([self._checked(one.features).flatten(0, -2) for one in inputs])
        return torch.cat([rows, self.standardized(features, rows.dtype)], 1)

    def fit_sizes(self, sizes: Sequence[int]) -> None:
        """Take their range, unless it has learned on other sizes already."""
        if sizes and not self.log_sizes.any():
            ends = [math.log(min(sizes)), math.log(max(sizes))]
            self.log_sizes.copy_(self.log_sizes.new_tensor(ends))

    def take_features(self, names: Sequence[str]) -> None:
        """Settle which features it has. The parameter stays the one that an optimizer holds."""
        inputs = _OWN_INPUTS + len(names)
        rng = np.random.default_rng([self.seed, 1])
        device = self.input_weights.device
        with torch.inference_mode(False):
            drawn = _uniform(rng, (self.width, inputs), inputs)
            self.input_weights.data = drawn.to(self.input_weights)
            self._name_features(names)
            self.centre = self.centre.to(device)
            self.scale = self.scale.to(device)
        self.takes_features = bool(names)
        self._awaits_features = False

    def _settle_features(self, first: Tensor | np.ndarray | None) -> None:
        if not self._awaits_features:
            return
        if (
            first is not None
            and torch.distributed.is_available()
            and torch.distributed.is_initialized()
        ):
            raise NlapError(
                "With several processes a NetworkField must be told of its features. Give it "
                f"features={first.shape[-1]}."
            )
        self.take_features(() if first is None else default_names(first.shape[-1]))

    def fit_units(self, rows: np.ndarray, names: Sequence[str] | None = None) -> None:
        self._settle_features(rows)
        super().fit_units(rows, names)

    def arguments(self) -> dict[str, object]:
        arrays = {name: getattr(self, name).tolist() for name in _ARRAYS}
        return {"layers": self.layers, "width": self.width, "names": list(self.names), **arrays}

    @classmethod
    def restore(cls, arguments: dict[str, Any]) -> Self:
        if (arguments["layers"], arguments["width"]) != (
            len(arguments["layer_biases"]),
            len(arguments["input_biases"]),
        ):
            raise NlapError("the network's layers and width do not fit its weights.")
        field = cls(arguments["layers"], arguments["width"], features=arguments["names"])
        field._load_arrays({name: arguments[name] for name in _ARRAYS})
        return field


def _uniform(rng: np.random.Generator, shape: tuple[int, ...], inputs: int) -> Tensor:
    """As `nn.Linear` starts, for so many inputs."""
    return torch.from_numpy(rng.uniform(-1, 1, shape) / math.sqrt(inputs))


def _size_and_side(given: FieldInput) -> Tensor:
    """For each row, the log of its matrix's n, and 1 if it is a table's column: (rows, 2)."""
    sides = given.product.sides
    marks = given.degrees.new_zeros(*given.degrees.shape, 2)
    marks[..., 0] = math.log(sum(sides))
    marks[..., sides[0] :, 1] = 1
    return marks.flatten(0, -2)


def _bounded(x: Tensor, bound: float) -> Tensor:
    return bound * (x / bound).tanh()


def _by_input(of_rows: Tensor, inputs: Sequence[FieldInput]) -> list[Tensor]:
    """From (rows, ...) to (batch, n, ...) for each input."""
    pieces = of_rows.split([one.degrees.numel() for one in inputs])
    return [
        piece.unflatten(0, one.degrees.shape) for piece, one in zip(pieces, inputs, strict=True)
    ]


def _products(inputs: Sequence[FieldInput], state: Tensor) -> Tensor:
    """Each matrix times its own rows' states, (rows, width)."""
    images = []
    for own, (product, _, _) in zip(_by_input(state, inputs), inputs, strict=True):
        assert product.on_several is not None
        images.append(balanced(product.on_several(own.mT), product.sides).mT.flatten(0, 1))
    return torch.cat(images)
