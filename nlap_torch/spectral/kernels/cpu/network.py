"""An MLP at a few dozen points, and the gradient in its weights.

The weights are one flat vector: for each layer its matrix (outputs, inputs), and then its bias.
`sizes` has the number of channels at the input and after each layer. Arrays of activations are
(layer, channel, point), so that every inner loop runs over the points.
"""

import numpy as np

from nlap_torch.jit import kernel

# Beyond this, tanh is ±1 in float64.
_SATURATED = 20.0
# e^(2x) − 1 comes from a Taylor series of so many terms at a small argument, doubled so often.
_TERMS = 9
_DOUBLINGS = 8


@kernel(allocates=False)
def forward(flat: np.ndarray, sizes: np.ndarray, is_relu: bool, activations: np.ndarray) -> None:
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
def backward(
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
                by_flat[at] = _dot(by_out, activations[layer, column])
                _add_scaled(flat[at], by_out, gradients[layer, column])
        for column in range(inputs):
            _multiply_by_slope(gradients[layer, column], activations[layer, column], is_relu)
        end = weights


@kernel(allocates=False, inner=True)
def _add_scaled(a: float, x: np.ndarray, y: np.ndarray) -> None:
    for i in range(len(x)):
        y[i] += a * x[i]


@kernel(allocates=False, inner=True)
def _dot(x: np.ndarray, y: np.ndarray) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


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
