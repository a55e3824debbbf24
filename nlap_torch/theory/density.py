"""The limiting density of the eigenvalues, which is the free convolution semicircle ⊞ σ(g)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from nlap_torch.errors import NlapError
from nlap_torch.sigma.curve import Curve
from nlap_torch.sigma.functions import SigmaLike
from nlap_torch.theory.arguments import FloatOrArray, one_sided_outline, shaped_like
from nlap_torch.theory.quadrature import FIRST_NODES, LAST_NODES, Mesh, Quadrature

# The work is on arrays of points × nodes, and this bounds their size.
_POINTS_PER_PASS = 256

# g is followed this far each way, which leaves out 3e-12 of its mass.
_REACH = 7
_WIDEST_PANEL = 0.5
_WIDEST_CELL = 0.01
# σ is read this far inside a cell, so that a jump at the cell's end is left out of it.
_INSIDE_CELL = 1e-13
# ω sees a panel's nodes as separate poles if it is this near their centre, in units of their span.
_RESOLVED_WITHIN = 0.6
# A panel adds about mass/√span to the density. If that is below this, its nodes serve for any ω.
_NEGLIGIBLE_PANEL = 1e-6
# A series replaces a cell's logarithm once its width over its distance from ω is below this.
_SERIES_BELOW = 0.02

# z starts at this height above the real axis, and ω near the root for σ = 0 at z = i.
_FIRST_HEIGHT = 1.0
_FIRST_OMEGA_HEIGHT = 1.6
# Each descent multiplies z's height by this or less, until it is so low as to stand for 0.
_DESCENT = 0.1
_LAST_HEIGHT = 1e-13
# The root is found when ω + G(ω) is this near to x.
_RESIDUAL_TOLERANCE = 1e-11
# Outside the support Im ω is of the order of z's last height, so below this the density is 0.
_LEAST_OMEGA_HEIGHT = 1e-9
_MOST_STEPS = 1000
# A step may use this share of ω's room to fall, and may go sideways by twice ω's height plus this.
_SHARE_OF_FALL = 0.9999
_FREE_SIDEWAYS = 1e-3


def density(sigma: SigmaLike, x: ArrayLike) -> FloatOrArray:
    """The density of the σ-Laplacian's eigenvalues as n → ∞, which is the same at every β.

    Let G(ω) = E[1/(ω − σ(g))] for a standard normal g. For z in the upper half plane, one ω there
    solves::

        ω + G(ω) = z

    and the density at x is the limit of Im ω/π as z comes down to x. Ma and Kunisky prove this for
    one σ of the degrees. That layers or a transform leave it as it is, is a prediction.

    Args:
        sigma: A bounded, non-decreasing σ: a module, or any function of one number.
        x: A point or an array of them in any shape, on the scale of a matrix whose noise has
            variance 1/n.

    Returns:
        The probability density, as a float, or an array in the shape of `x`. It is exactly 0
        outside the bulk.

    Raises:
        AssumptionError: If σ is not monotone, or not bounded.
        NlapError: If a point is not finite, σ has two sides, or the root is not found at a point.

    >>> import numpy as np
    >>> import nlap_torch as nl
    >>> semicircle = nl.density(lambda x: 0, [0.0, 1.2, 3.0])
    >>> (np.pi * semicircle).round(6).tolist()
    [1.0, 0.8, 0.0]
    """
    points = np.asarray(x, dtype=float)
    if not np.isfinite(points).all():
        raise NlapError("x holds NaN or infinity. Give finite points.")
    (function,) = one_sided_outline(sigma).functions
    quadrature = Quadrature(function)
    edges = quadrature.rule().edges
    even_edges = np.arange(-_REACH, _REACH + _WIDEST_PANEL, _WIDEST_PANEL)
    edges = np.union1d(edges[np.abs(edges) < _REACH], even_edges)
    nodes = _Nodes(quadrature.curve, edges)
    cells = _Cells(quadrature.curve, edges)

    passes = np.array_split(points.ravel(), points.size // _POINTS_PER_PASS + 1)
    heights = np.concatenate([_follow_root(nodes, cells, part).imag for part in passes])
    return shaped_like(points, np.where(heights > _LEAST_OMEGA_HEIGHT, heights / np.pi, 0))


class _Stieltjes(NamedTuple):
    """G(ω) and G′(ω)."""

    value: np.ndarray
    slope: np.ndarray


class _Nodes:
    """The law of σ(g) as atoms at quadrature nodes. Its G is quick, but wrong near the atoms."""

    def __init__(self, curve: Curve, edges: np.ndarray) -> None:
        mesh = Mesh(edges)
        values = curve(mesh.x)
        self._atoms, atom_of_node = np.unique(values, return_inverse=True)
        self._masses = np.bincount(atom_of_node, mesh.null_weights)

        lowest = values[FIRST_NODES]
        highest = values[LAST_NODES]
        spans = highest - lowest
        panel_masses = np.diff(ndtr(edges))
        matters = panel_masses > _NEGLIGIBLE_PANEL * np.sqrt(np.abs(spans))
        self._centres = ((lowest + highest) / 2)[matters]
        self._radii = _RESOLVED_WITHIN * spans[matters]

    def too_near(self, omega: np.ndarray) -> np.ndarray:
        """Whether each ω is so near a panel that its nodes show as separate poles."""
        return (np.abs(omega[:, None] - self._centres) < self._radii).any(1)

    def stieltjes(self, omega: np.ndarray) -> _Stieltjes:
        """In real arithmetic and in place, which is several times faster than complex division.

        With ω − atom = u + iv and d = u² + v², an atom adds (u − iv)/d to G, and
        2v·(v + iu)/d² − 1/d to G′.
        """
        v = omega.imag
        real_part = omega.real[:, None] - self._atoms  # u
        inverse = real_part * real_part
        inverse += (v * v)[:, None]
        np.reciprocal(inverse, out=inverse)  # 1/d
        mean_inverse = inverse @ self._masses

        real_part *= inverse  # u/d
        value = real_part @ self._masses - 1j * v * mean_inverse

        real_part *= inverse  # u/d²
        inverse *= inverse  # 1/d²
        mean_over_square = v * (inverse @ self._masses) + 1j * (real_part @ self._masses)
        return _Stieltjes(value, slope=2 * v * mean_over_square - mean_inverse)


class _Cells:
    """The law of σ(g) as many thin uniform pieces. Its G is slower, but has no poles."""

    def __init__(self, curve: Curve, edges: np.ndarray) -> None:
        cuts = np.union1d(edges, np.arange(-_REACH, _REACH, _WIDEST_CELL))
        self._low = curve(cuts[:-1] + _INSIDE_CELL)
        self._high = curve(cuts[1:] - _INSIDE_CELL)
        self._masses = np.diff(ndtr(cuts))

    def stieltjes(self, omega: np.ndarray) -> _Stieltjes:
        """A cell adds log((ω − low)/(ω − high))/(high − low) to G."""
        from_low = omega[:, None] - self._low
        from_high = omega[:, None] - self._high
        inverse_distance = 2 / (from_low + from_high)
        relative_width = (self._high - self._low) * inverse_distance

        # Away from a cell the logarithm loses its digits, and its series does not.
        terms = inverse_distance * (1 + relative_width * relative_width / 12)
        near = np.abs(relative_width) > _SERIES_BELOW
        widths = (from_low[near] - from_high[near]).real
        terms[near] = np.log(from_low[near] / from_high[near]) / widths

        slope = -((1 / (from_low * from_high)) @ self._masses)
        return _Stieltjes(terms @ self._masses, slope)


def _stieltjes(nodes: _Nodes, cells: _Cells, omega: np.ndarray, by_cells: np.ndarray) -> _Stieltjes:
    """From the cells where `by_cells` says so, and elsewhere from the nodes."""
    if not by_cells.any():
        return nodes.stieltjes(omega)
    value = np.empty_like(omega)
    slope = np.empty_like(omega)
    value[by_cells], slope[by_cells] = cells.stieltjes(omega[by_cells])
    value[~by_cells], slope[~by_cells] = nodes.stieltjes(omega[~by_cells])
    return _Stieltjes(value, slope)


def _follow_root(nodes: _Nodes, cells: _Cells, x: np.ndarray) -> np.ndarray:
    """ω at z = x + i0. Newton's method keeps up with the root while z comes down to the axis."""
    omegas = x + 1j * _FIRST_OMEGA_HEIGHT
    heights = np.full(len(x), _FIRST_HEIGHT)
    by_cells = np.zeros(len(x), bool)  # A point never goes back, so that its equation stays put.
    active = np.arange(len(x))
    for _ in range(_MOST_STEPS):
        omega = omegas[active]
        by_cells[active] |= nodes.too_near(omega)
        transform = _stieltjes(nodes, cells, omega, by_cells[active])
        from_x = omega + transform.value - x[active]

        height = _next_height(heights[active], from_x)
        heights[active] = height
        newton_step = (from_x - 1j * height) / (1 + transform.slope)
        omegas[active] -= _shortened(newton_step, omega, height)

        unfinished = (height > _LAST_HEIGHT) | (np.abs(from_x) > _RESIDUAL_TOLERANCE)
        active = active[unfinished]
        if not len(active):
            return omegas
    raise NlapError(f"The density did not converge at x = {x[active[0]]!r}. Move that point.")


def _next_height(height: np.ndarray, from_x: np.ndarray) -> np.ndarray:
    """z comes down once ω + G(ω) has caught up with it, and faster when it is low already."""
    caught_up = np.abs(from_x - 1j * height) < height
    lower = np.minimum(_DESCENT * height, height**2)
    return np.where(caught_up, np.maximum(lower, _LAST_HEIGHT), height)


def _shortened(step: np.ndarray, omega: np.ndarray, height: np.ndarray) -> np.ndarray:
    """ω must neither cross the real axis nor run along it, or it could reach another branch."""
    room_to_fall = _SHARE_OF_FALL * (omega.imag - height / 2)
    room_sideways = 2 * omega.imag + _FREE_SIDEWAYS
    overshoot = np.maximum(step.imag / room_to_fall, np.abs(step.real) / room_sideways)
    return step / np.maximum(1, overshoot)
