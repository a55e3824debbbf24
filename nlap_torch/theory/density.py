"""The limiting eigenvalue density, semicircle ⊞ σ(N(0, 1)).

With G the Stieltjes transform of σ(g), the equation ω + G(ω) = z has one root in the upper half
plane, and the density at z = x + i0 is Im ω/π. Newton's method follows that root as z comes down
to the real axis.
"""

from typing import Any

import numpy as np
from scipy.special import ndtr

from nlap_torch.errors import NlapError
from nlap_torch.theory.quadrature import ORDER, Quadrature, gaussian, panels

_HEIGHTS = (1.0, 0.2, 0.03, 3e-3, 1e-4, 1e-6, 1e-9, 1e-13)
_POINTS_PER_PASS = 1024


def density(sigma: Any, x: Any) -> Any:
    """The density of the σ-Laplacian's eigenvalues at each x, as n → ∞. A sparse signal leaves it be.

    >>> (np.pi * density(lambda x: 0, [0.0, 1.2, 3.0])).round(6).tolist()
    [1.0, 0.8, 0.0]
    """
    points = np.asarray(x, dtype=float)
    if not np.isfinite(points).all():
        raise NlapError("x holds NaN or infinity. Give finite points.")
    transform = _Transform(Quadrature(getattr(sigma, "last", sigma)))
    flat = points.ravel()
    parts = np.array_split(flat, len(flat) // _POINTS_PER_PASS + 1)
    return np.concatenate([_descend(transform, part) for part in parts]).reshape(points.shape)[()]


class _Transform:
    """G and G′ in two forms: quadrature, and an exact transform for ω too near the axis for that."""

    def __init__(self, quadrature: Quadrature) -> None:
        curve, edges = quadrature.curve, quadrature.rule().edges
        edges = np.union1d(edges[np.abs(edges) < 7], np.arange(-7, 7.1, 0.5))
        nodes, weights = panels(edges)
        values = curve(nodes)
        self.atoms, merged = np.unique(values, return_inverse=True)
        self.masses = np.bincount(merged, weights * gaussian(nodes))
        low, high = values[::ORDER], values[ORDER - 1 :: ORDER]
        # Panels too light to show in the result do not ask for the exact form.
        heavy = np.diff(ndtr(edges)) > 1e-6 * np.sqrt(np.abs(high - low))
        self.centres, self.spans = ((low + high) / 2)[heavy], (high - low)[heavy]
        # The exact form spreads each of many thin cells evenly between its values of σ.
        cuts = np.union1d(edges, np.arange(-7, 7, 0.01))
        self.low, self.high = curve(cuts[:-1] + 1e-13), curve(cuts[1:] - 1e-13)
        self.cell_masses = np.diff(ndtr(cuts))

    def unresolved(self, omega: np.ndarray) -> np.ndarray:
        """Whether ω is so near a panel that its nodes show as separate poles."""
        return (np.abs(omega[:, None] - self.centres) < 0.6 * self.spans).any(1)

    def __call__(self, omega: np.ndarray, exact: np.ndarray) -> np.ndarray:
        out = np.empty((2, len(omega)), complex)
        poles = 1 / (omega[~exact, None] - self.atoms)
        out[:, ~exact] = poles @ self.masses, -(poles * poles) @ self.masses
        if exact.any():
            left, right = omega[exact, None] - self.low, omega[exact, None] - self.high
            middle = 2 / (left + right)
            ratio = (self.high - self.low) * middle
            # Away from a cell, log(left/right)/width has a series that avoids cancellation.
            terms = middle * (1 + ratio * ratio / 12)
            near = np.abs(ratio) > 0.02
            terms[near] = np.log(left[near] / right[near]) / (left[near] - right[near]).real
            out[:, exact] = terms @ self.cell_masses, -(1 / (left * right)) @ self.cell_masses
        return out


def _descend(transform: _Transform, x: np.ndarray) -> np.ndarray:
    omega, exact = x + 1.6j, np.zeros(len(x), bool)
    for height in _HEIGHTS:
        live = np.arange(len(x))
        for _ in range(200):
            exact[live] |= transform.unresolved(omega[live])
            value, slope = transform(omega[live], exact[live])
            error = omega[live] + value - (x[live] + 1j * height)
            step = error / (1 + slope)
            # Never move further than the distance to the axis, so as to stay on the right branch.
            falling = np.maximum(step.imag / (omega[live].imag - height / 2), 1e-300)
            sideways = np.abs(step.real) / (2 * omega[live].imag + 1e-3)
            omega[live] -= step / np.maximum(1, np.maximum(falling / 0.99, sideways))
            live = live[np.abs(error) > max(height, 1e-11)]
            if not len(live):
                break
    if len(live):
        raise NlapError(f"The density did not converge at x = {x[live[0]]!r}. Move that point.")
    return np.where(omega.imag > 1e-9, omega.imag / np.pi, 0)
