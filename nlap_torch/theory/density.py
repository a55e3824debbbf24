"""The limiting eigenvalue density, semicircle ⊞ σ(N(0, 1)).

With G the Stieltjes transform of σ(g), the equation ω + G(ω) = z has one root in the upper half
plane, and the density at z = x + i0 is Im ω/π. Newton's method follows that root as z comes down
to the real axis.
"""

from typing import Any

import numpy as np
from scipy.special import ndtr

from nlap_torch.ensembles.laws import as_law
from nlap_torch.errors import NlapError
from nlap_torch.theory.quadrature import ORDER, Quadrature, gaussian, panels
from nlap_torch.theory.state_evolution import split_layers

_LOWEST = 1e-13
_POINTS_PER_PASS = 256


def density(sigma: Any, x: Any) -> Any:
    """The density of the σ-Laplacian's eigenvalues at each x, as n → ∞, whatever β is.

    >>> (np.pi * density(lambda x: 0, [0.0, 1.2, 3.0])).round(6).tolist()
    [1.0, 0.8, 0.0]
    """
    points = np.asarray(x, dtype=float)
    if not np.isfinite(points).all():
        raise NlapError("x holds NaN or infinity. Give finite points.")
    transform = _Transform(Quadrature(split_layers(sigma, as_law("delta"))[0]))
    flat = points.ravel()
    parts = np.array_split(flat, len(flat) // _POINTS_PER_PASS + 1)
    return np.concatenate([_descend(transform, part) for part in parts]).reshape(points.shape)[()]


class _Transform:
    """G and G′ in two forms: quadrature, and an exact transform for ω near the axis."""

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
        # In real arithmetic, which is several times faster than complex division.
        across, up = omega.real[~exact, None] - self.atoms, omega.imag[~exact]
        inverse = across * across
        inverse += (up * up)[:, None]
        plain = np.reciprocal(inverse, out=inverse) @ self.masses
        across *= inverse
        out[0, ~exact] = across @ self.masses - 1j * up * plain
        across *= inverse
        inverse *= inverse
        out[1, ~exact] = (
            2 * up * (up * (inverse @ self.masses) + 1j * (across @ self.masses)) - plain
        )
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
    omega, heights, exact = x + 1.6j, np.ones(len(x)), np.zeros(len(x), bool)
    live = np.arange(len(x))
    for _ in range(1000):
        at, height = omega[live], heights[live]
        exact[live] |= transform.unresolved(at)
        value, slope = transform(at, exact[live])
        miss = at + value - x[live]
        error = np.abs(miss - 1j * height)
        # z comes down once ω has caught up with it, and faster when it is low already.
        lower = np.maximum(np.minimum(0.1 * height, height**2), _LOWEST)
        heights[live] = height = np.where(error < height, lower, height)
        step = (miss - 1j * height) / (1 + slope)
        # Never cross the axis or run along it, so as to stay on the right branch.
        falling = step.imag / (0.9999 * (at.imag - height / 2))
        sideways = np.abs(step.real) / (2 * at.imag + 1e-3)
        omega[live] -= step / np.maximum(1, np.maximum(falling, sideways))
        live = live[(height > _LOWEST) | (np.abs(miss) > 1e-11)]
        if not len(live):
            return np.where(omega.imag > 1e-9, omega.imag / np.pi, 0)
    raise NlapError(f"The density did not converge at x = {x[live[0]]!r}. Move that point.")
