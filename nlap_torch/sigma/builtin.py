"""The σ that have a name."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import lambertw

from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.deep import deepen
from nlap_torch.sigma.families import Table, Tanh, Zero


def _paper_tanh() -> Nonlinearity:
    """Ma and Kunisky's best a·tanh(bx) for the planted submatrix."""
    return Tanh(1.7097453417674016, 0.5838411662962409)


def _optimal() -> Nonlinearity:
    """−exp(β*² − β*·x) with β*² = W(1), clipped to where it matters."""
    floor = math.sqrt(lambertw(1).real)
    x = np.linspace(-1.75, 4.5, 201)
    return Table(x, -np.exp(floor**2 - floor * x))


def _deep() -> Nonlinearity:
    """That tanh after eleven layers, for a block just too small for PCA."""
    return deepen(_paper_tanh(), depth=12, beta=0.8)


BUILTIN: dict[str, Callable[[], Nonlinearity]] = {
    "zero": Zero,
    "paper_tanh": _paper_tanh,
    "optimal": _optimal,
    "deep": _deep,
}
