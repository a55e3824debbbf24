"""A field that learns from each row's features."""

import math
from collections.abc import Sequence
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor
from torch.nn import Parameter

from nlap_torch.errors import NlapError
from nlap_torch.sigma import messages
from nlap_torch.sigma.base import array
from nlap_torch.sigma.feature_units import FieldWithUnits, as_names
from nlap_torch.sigma.field import MatrixProduct
from nlap_torch.sigma.layers import Layers
from nlap_torch.sigma.messages import Hints
from nlap_torch.sigma.outline import FeatureUse
from nlap_torch.sigma.sides import by_side, joined

# At first every row leans a little to +1, and otherwise at random. With no lean at all there would
# be no direction, and with a strong one the features could not turn it.
_FIRST_LEAN = 0.5
_FIRST_LEAN_SPREAD = 0.3
# A sure sign needs a lean of 3 or so, where a log-weight is about 1. In this unit both learn alike.
# It is part of what a stored field means.
_LEAN_UNIT = 4.0
# Robust layers give an outlying row this log-weight, and this field.
_IGNORED = -6.0
# Keeps a field that is the same on every row from becoming NaN.
_LEAST_VARIANCE = 1e-12
# A feature's weight is averaged over so many standard normal rows.
_ROWS_FOR_WEIGHTS = 2000
# The arrays that a file holds.
_ARRAYS = (
    "centre",
    "scale",
    "linear",
    "hidden_weights",
    "hidden_biases",
    "output_weights",
    "usual_lean",
    "log_slope",
)


class FeatureWeights(NamedTuple):
    """How much one standard deviation of each feature moves a row. Each has shape (features,).

    A weight is the root mean square of the slope, with the sign of the mean slope. So a feature
    that matters only through its distance from some value has a weight too.

    Attributes:
        membership: For the log of how likely the row is to be in the block.
        sign: For its expected sign there, from −1 to 1.
    """

    membership: np.ndarray
    sign: np.ndarray

    def ranking(self) -> list[int]:
        """The features' places, from the one that weighs most."""
        return np.argsort(-np.hypot(self.membership, self.sign), kind="stable").tolist()


class FeatureField(Layers, FieldWithUnits):
    """Learns from a row's features how likely it is to be in the block, and which sign it leans to.

    A linear map and a small network give each row a weight ℓ and a mean sign m. The matrix is
    multiplied by about ℓ·m, in place of all ones, which gives x. σ then sees the row's
    log-likelihood ratio, log ℓ + log(cosh μx + m·sinh μx), standardised within the matrix.

    Args:
        features: How many features a row has, or their names. They may be in any units, since a
            learner fits each one's mean and standard deviation to its training set.
        depth: The number of products with the matrix before σ. Every layer uses the features.
        beta: The block is expected to have β√n rows. It matters little at depth 1.
        width: The number of units in the network. 0 leaves the linear map alone.
        seed: For the starting weights.

    Attributes:
        names: Of the features. By default they are `feature_0`, `feature_1` and so on.

    Raises:
        NlapError: If an argument is out of range, or two features have the same name.

    >>> import nlap_torch as nl
    >>> sample = nl.MarkedSubmatrix(features=3).sample(50, beta=[0, 2])
    >>> learner = nl.SigmaLearner(nl.Tanh(), field=nl.FeatureField(["age", "size", "rank"]))
    >>> learner(sample.matrix, sample.features).shape
    torch.Size([2])
    """

    family = "features"
    saved = ("names", "width", *_ARRAYS, *Layers.saved)
    first_format = 3
    takes_features = True

    def __init__(
        self,
        features: int | Sequence[str],
        depth: int = 1,
        beta: float = 1.0,
        *,
        width: int = 16,
        seed: int = 0,
    ) -> None:
        if not all(isinstance(count, Integral) for count in (depth, width)):
            raise NlapError("depth and width must be whole numbers.")
        if depth < 1 or width < 0:
            raise NlapError(f"Give depth ≥ 1 and width ≥ 0; got {depth} and {width}.")
        super().__init__([0.0] * (depth - 1), [0.0] * (depth - 1), beta)
        self._name_features(as_names(features))
        self.width = int(width)
        count = len(self.names)
        rng = np.random.default_rng(seed)

        def parameter(values: np.ndarray) -> Parameter:
            return Parameter(torch.from_numpy(values), requires_grad=values.size > 0)

        # Row 0 of a map is for the log-weight, and row 1 for the lean.
        leans = rng.normal(0, _FIRST_LEAN_SPREAD / math.sqrt(count), count) / _LEAN_UNIT
        self.linear = parameter(np.stack([np.zeros(count), leans]))
        self.hidden_weights = parameter(rng.normal(0, 1 / math.sqrt(count), (width, count)))
        self.hidden_biases = parameter(rng.normal(0, 1, width))
        self.output_weights = parameter(np.zeros((2, width)))
        self.usual_lean = parameter(np.array(_FIRST_LEAN / _LEAN_UNIT))
        self.log_slope = parameter(np.array(0.0))

    def forward(self, product: MatrixProduct, degrees: Tensor, features: Tensor | None) -> Tensor:
        if product.prior is not None:
            raise NlapError(
                "This σ learns its direction. Leave the prior out, or make it a feature."
            )
        hints = self.hints(self._checked(features), degrees.dtype)
        block = self._expected_block(product.sides, degrees)
        outliers = messages.cold_start(degrees, block).outliers if self.robust else None
        if outliers is not None:
            hints = hints._replace(log_weight=hints.log_weight.masked_fill(outliers, _IGNORED))

        state = messages.before_any_product(hints.lean, block)
        state = messages.step(product.balanced, state, block, hints=hints)
        state = self._through_layers(product, state, block, hints)
        field = self._last_ratio(state, block, hints)
        return field if outliers is None else field.masked_fill(outliers, _IGNORED)

    def _last_ratio(
        self, state: messages.Messages, block: messages.ExpectedBlock, hints: Hints
    ) -> Tensor:
        """At depth 1 the slope is learned outright, so that the field does not depend on β."""
        factor = self.log_slope.exp().to(state.field)
        fields = by_side(state.field, block.sides)
        ratios = []
        for field, shift, own in zip(fields, state.shifts, hints.by_side(block.sides), strict=True):
            slope = factor if self.depth == 1 else factor * messages.bounded_slope(shift, block)
            ratios.append(_standardised(own.log_ratio(slope * field)))
        return joined(ratios)

    def hints(self, features: Tensor, dtype: torch.dtype = torch.float64) -> Hints:
        """What rows with these features (..., n, d), in the user's units, are taken to be."""
        return self._of_standard(self.standardized(features, dtype))

    def _of_standard(self, features: Tensor) -> Hints:
        hidden = features @ self.hidden_weights.to(features).T + self.hidden_biases.to(features)
        outputs = features @ self.linear.to(features).T
        outputs = outputs + hidden.tanh() @ self.output_weights.to(features).T
        log_weight, lean = outputs.unbind(-1)
        return Hints(log_weight, _LEAN_UNIT * (lean + self.usual_lean.to(features)))

    def weights(self) -> FeatureWeights:
        """What has been learned, feature by feature.

        Returns:
            `membership` and `sign`, each with a weight for each of `names`.
        """
        draws = np.random.default_rng(0).standard_normal((_ROWS_FOR_WEIGHTS, len(self.names)))
        with torch.inference_mode(False), torch.enable_grad():
            field = self.expecting().cpu()
            rows = torch.from_numpy(draws).requires_grad_()
            hints = field._of_standard(rows)
            slopes = [
                array(torch.autograd.grad(output.sum(), rows, retain_graph=True)[0])
                for output in (hints.log_weight, hints.lean.tanh())
            ]
        signed = [np.copysign(np.sqrt((slope**2).mean(0)), slope.mean(0)) for slope in slopes]
        return FeatureWeights(*signed)

    def decaying_parameters(self) -> list[Parameter]:
        """The network's outputs. Their decay leaves to the linear map what that can do."""
        return [self.output_weights]

    def use_of_features(self) -> FeatureUse:
        on_cpu = self.expecting().cpu()

        @torch.no_grad()
        def hints(features: np.ndarray) -> np.ndarray:
            return array(torch.stack(on_cpu.hints(torch.from_numpy(features))))

        return FeatureUse(len(self.names), hints, slope=math.exp(on_cpu.log_slope.item()))

    def arguments(self) -> dict[str, object]:
        arrays = {name: getattr(self, name).tolist() for name in _ARRAYS}
        return {"names": list(self.names), "width": self.width, **arrays, **super().arguments()}

    @classmethod
    def restore(cls, arguments: dict[str, Any]) -> Self:
        depth = len(arguments["log_gains"]) + 1
        field = cls(arguments["names"], depth, arguments["beta"], width=arguments["width"])
        field._load_arrays({name: arguments[name] for name in (*_ARRAYS, "log_gains", "log_sizes")})
        return field.expecting(**{name: arguments.get(name) for name in cls.optional})


def _standardised(values: Tensor) -> Tensor:
    centred = values - values.mean(-1, keepdim=True)
    return centred * (centred.square().mean(-1, keepdim=True) + _LEAST_VARIANCE).rsqrt()
