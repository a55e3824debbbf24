"""NumPy's own normal numbers for a seed of SFC64, several times faster.

NumPy calls the generator through a pointer for each number, and branches on its random sign. Here
the generator's state stays in registers. The numbers have to stay NumPy's, or a stored run would
go on with other matrices. The method is Marsaglia and Tsang's ziggurat, with 256 layers.
"""

import math

import numpy as np
from numba.np.random import _constants as ziggurat

from nlap_torch.jit import kernel

State = tuple[np.uint64, np.uint64, np.uint64, np.uint64]

# Of each layer: the width of one step along it, the steps that lie wholly under the density, and
# the density at its far end. The bottom layer is number 0, and stands for the tail too.
_STEP = ziggurat.wi_double
_INNER_STEPS = ziggurat.ki_double.astype(np.int64)
_DENSITY = ziggurat.fi_double
_TAIL_START = ziggurat.ziggurat_nor_r
# A word's lowest 8 bits choose the layer, the next the sign, and the next 52 the step.
_SIGNED_STEP = np.concatenate([_STEP, -_STEP])
_STEP_MASK = 2**52 - 1


def standard_normals(seed: int, size: int) -> np.ndarray:
    """`Generator(SFC64(seed)).standard_normal(size)`, rounded to float32."""
    normals = np.empty(size, np.float32)
    _fill(np.random.SFC64(seed).state["state"]["state"], normals)
    return normals


@kernel(allocates=False)
def _fill(start: np.ndarray, out: np.ndarray) -> None:
    state = (start[0], start[1], start[2], start[3])
    filled = 0
    while filled < len(out):
        word, state = _next_word(state)
        bits = np.int64(word)
        layer = bits & 255
        steps = (bits >> 9) & _STEP_MASK
        x = steps * _SIGNED_STEP[bits & 511]
        if steps >= _INNER_STEPS[layer]:  # One draw in a hundred.
            if layer == 0:
                size, state = _from_the_tail(state)
                x = -size if steps & 256 else size
            else:
                share, state = _next_uniform(state)
                height = _DENSITY[layer] + share * (_DENSITY[layer - 1] - _DENSITY[layer])
                if height >= math.exp(-0.5 * x * x):
                    continue
        out[np.uintp(filled)] = x
        filled += 1


@kernel(allocates=False, inner=True)
def _from_the_tail(state: State) -> tuple[float, State]:
    """Marsaglia's rejection of exponential numbers."""
    while True:
        first, state = _next_uniform(state)
        second, state = _next_uniform(state)
        excess = -math.log1p(-first) / _TAIL_START
        if -2 * math.log1p(-second) > excess * excess:
            return _TAIL_START + excess, state


@kernel(allocates=False, inner=True)
def _next_uniform(state: State) -> tuple[float, State]:
    word, state = _next_word(state)
    return float(word >> np.uint64(11)) * 2.0**-53, state


@kernel(allocates=False, inner=True)
def _next_word(state: State) -> tuple[np.uint64, State]:
    """One step of Doty-Humphrey's SFC64."""
    a, b, c, counter = state
    word = a + b + counter
    rotated = (c << np.uint64(24)) | (c >> np.uint64(40))
    next_a = b ^ (b >> np.uint64(11))
    next_b = c + (c << np.uint64(3))
    return word, (next_a, next_b, rotated + word, counter + np.uint64(1))
