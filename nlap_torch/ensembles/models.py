"""Random matrices Ŷ = Y/√n with a planted signal."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from nlap_torch.ensembles.drawing import draw_noise
from nlap_torch.ensembles.laws import Law, as_law
from nlap_torch.ensembles.noises import Noise, as_noise
from nlap_torch.errors import NlapError, require_choice

Seed = int | tuple[int, ...]


class Sample(NamedTuple):
    """Matrices Ŷ (batch, n, n), unit signals (batch, n; zero if none), and the realised β.

    For m × n matrices a signal holds the rows and then the columns, each part of norm 1/√2.
    """

    matrix: Tensor
    signal: Tensor
    beta: Tensor


def planted_size(n: int, beta: float) -> int:
    """⌊β√n⌋, which rounding error does not push down by one.

    >>> planted_size(10_000, 0.57), int(0.57 * 100)
    (57, 56)
    """
    k = math.floor(beta * math.sqrt(n) + 1e-9)
    if k > n:
        raise NlapError(f"β = {beta:g} plants {k} rows in a matrix of {n}. Lower β or raise n.")
    return k


class Ensemble:
    """A family of models indexed by n and β: Ŷ = β·xxᵀ + noise/√n.

    A subclass says how the signal is drawn. It may set `noise` to a name, an `nl.Noise`, a SciPy
    distribution or a sample, and `eta` to the law of the signal's non-zero entries. Without `eta`
    the theory takes that law from signals drawn at n = 10,000 and β = 1.
    """

    noise: Any = "gaussian"
    eta: Any = None
    # How far the block's entries are raised, where that is one number.
    shift: float = 1.0

    @cached_property
    def _drawn_law(self) -> Law:
        rng = generator(0)
        signals = [np.asarray(self.draw_signal(rng, 10_000, 1.0), float) for _ in range(200)]
        values = np.concatenate([y[y != 0] for y in signals])
        return as_law(values / np.sqrt(np.mean(values**2)))

    @property
    def law(self) -> Law:
        """η, for the theory."""
        return self._drawn_law if self.eta is None else as_law(self.eta)

    @cached_property
    def noise_law(self) -> Noise:
        """`noise` as an object."""
        return as_noise(self.noise)

    def sides(self, n: Any) -> tuple[int, ...]:
        """(n,) for symmetric matrices, or the numbers of rows and columns."""
        if np.ndim(n):
            raise NlapError("This ensemble is square, and takes one n. nl.Bicluster has columns.")
        return (n,)

    def realised_beta(self, n: Any, beta: float) -> float:
        """The strength that is planted when β is asked for."""
        return beta

    def draw_signal(self, rng: np.random.Generator, n: Any, beta: float) -> np.ndarray:
        """One signal y, not yet normalised."""
        raise NlapError(f"{type(self).__name__} needs a method draw_signal(self, rng, n, beta).")

    def plant(self, block: Tensor, x: Tensor, beta: Tensor, n: int) -> Tensor:
        """The entries of Ŷ on the signal's support, given the noise there."""
        return block + beta[:, None, None] * (x[:, :, None] * x[:, None, :])

    def _insert(self, matrix: Tensor, signal: Tensor, beta: Tensor, support: np.ndarray) -> None:
        """Only the support is touched. Shorter supports are padded with rows whose signal is 0."""
        width, device = int(support.sum(1).max()), matrix.device
        rows = torch.from_numpy(np.argsort(~support, 1, kind="stable")[:, :width]).to(device)
        items = torch.arange(len(matrix), device=device)[:, None, None]
        block = items, rows[:, :, None], rows[:, None]
        matrix[block] = self.plant(matrix[block], signal.gather(1, rows), beta, matrix.shape[-1])

    def sample(
        self,
        n: Any,
        beta: Any,
        batch: int | None = None,
        *,
        seed: Seed = 0,
        device: torch.device | str = "cpu",
        dtype: torch.dtype = torch.float32,
    ) -> Sample:
        """Draw `batch` matrices. `beta` is one strength or one per matrix, and 0 is pure noise.

        The same seed gives the same sample on the same kind of device.

        >>> matrix, signal, beta = PlantedSubmatrix().sample(100, [0, 1.35])
        >>> tuple(matrix.shape), (signal > 0).sum(-1).tolist(), [round(float(b), 2) for b in beta]
        ((2, 100, 100), [0, 13], [0.0, 1.3])
        """
        betas = np.atleast_1d(np.asarray(beta, dtype=float))
        batch = len(betas) if batch is None else batch
        sides = self.sides(n)
        if min(sides) < 1 or batch < 1 or betas.shape not in ((1,), (batch,)):
            raise NlapError("Give n ≥ 1, batch ≥ 1, and either one β or one for each matrix.")
        if not (np.isfinite(betas) & (betas >= 0)).all():
            raise NlapError(f"β must be finite and not negative; got {beta}.")
        rng = generator(seed)
        signals, realised = np.zeros((batch, sum(sides))), np.zeros(batch)
        for item, strength in enumerate(np.broadcast_to(betas, batch)):
            y = self.draw_signal(rng, n, strength) if strength else signals[item]
            y = np.asarray(y, float)
            if y.shape != signals.shape[1:] or not np.isfinite(y).all():
                raise NlapError(f"draw_signal must give {sum(sides)} finite numbers in a row.")
            if y.any():
                signals[item] = y / math.sqrt(y @ y)
                realised[item] = self.realised_beta(n, strength)
        matrix = draw_noise(self.noise_law, rng, batch, sides, torch.device(device), dtype)
        signal, strengths = (torch.from_numpy(a).to(device, dtype) for a in (signals, realised))
        self._insert(matrix, signal, strengths, signals != 0)
        return Sample(matrix, signal, strengths)


def generator(seed: Seed) -> np.random.Generator:
    """A stream for a seed or a tuple of them. Unlike NumPy, it tells (1,) from (1, 0)."""
    key = seed if isinstance(seed, tuple) else (seed,)
    if min(key) < 0:
        raise NlapError(f"A seed must not be negative; got {seed}.")
    return np.random.default_rng([len(key), *key])


@dataclass(frozen=True)
class PlantedSubmatrix(Ensemble):
    """Noise in which a random ⌊β√n⌋ × ⌊β√n⌋ principal block has mean 1 instead of 0.

    With another `shift`, in standard deviations of the noise, the block has ⌊β√n/shift⌋ rows.
    """

    noise: Any = "gaussian"
    shift: float = 1.0
    eta = "delta"

    def __post_init__(self) -> None:
        if not 0 < self.shift < math.inf:
            raise NlapError(f"shift must be positive; got {self.shift}.")

    def realised_beta(self, n: int, beta: float) -> float:
        return self.shift * planted_size(n, beta / self.shift) / math.sqrt(n)

    def draw_signal(self, rng: np.random.Generator, n: int, beta: float) -> np.ndarray:
        return (rng.permutation(n) < planted_size(n, beta / self.shift)).astype(float)


@dataclass(frozen=True)
class PlantedClique(PlantedSubmatrix):
    """G(n, ½) with a clique on ⌊β√n⌋ vertices: +1 for an edge, −1 for none, 0 on the diagonal."""

    noise: Any = "sign"

    def plant(self, block: Tensor, x: Tensor, beta: Tensor, n: int) -> Tensor:
        inside = x[:, :, None] * x[:, None, :] > 0
        inside.diagonal(0, 1, 2).fill_(False)
        return block.masked_fill(inside, n**-0.5)


@dataclass(frozen=True)
class Bicluster(PlantedSubmatrix):
    """An m × n matrix with a raised block, divided by (mn)^¼. Its size is given as (m, n).

    The block moves the column sums by b = β√balance and the row sums by a = β/√balance, so it has
    b√m/shift rows and a√n/shift columns, to the nearest whole numbers.

    >>> matrix, signal, _ = Bicluster().sample((2000, 500), 0.805)
    >>> tuple(matrix.shape), int(signal[0, :2000].count_nonzero()), int(signal.count_nonzero())
    ((1, 2000, 500), 36, 54)
    """

    balance: float = 1.0

    def __post_init__(self) -> None:
        if not 0 < min(self.shift, self.balance) < math.inf:
            raise NlapError("shift and balance must be positive.")

    def sides(self, n: Any) -> tuple[int, ...]:
        return (n[0], n[1]) if np.ndim(n) else (n, n)

    def block_size(self, n: Any, beta: float) -> tuple[int, int]:
        """Rows and columns of the block."""
        (m, n), tilt, scale = self.sides(n), math.sqrt(self.balance), beta / self.shift
        size = round(scale * tilt * math.sqrt(m)), round(scale / tilt * math.sqrt(n))
        if size[0] > m or size[1] > n:
            raise NlapError(f"β = {beta:g} plants {size} in a matrix of {m, n}. Lower β.")
        return size

    def realised_beta(self, n: Any, beta: float) -> float:
        cells = math.prod(self.block_size(n, beta))
        return self.shift * math.sqrt(cells) / math.prod(self.sides(n)) ** 0.25

    def draw_signal(self, rng: np.random.Generator, n: Any, beta: float) -> np.ndarray:
        sizes = self.block_size(n, beta)
        parts = [
            (rng.permutation(side) < k) * min(*sizes, 1) / math.sqrt(max(k, 1))
            for side, k in zip(self.sides(n), sizes, strict=True)
        ]
        return np.concatenate(parts)

    def _insert(self, matrix: Tensor, signal: Tensor, beta: Tensor, support: np.ndarray) -> None:
        rows, columns = signal.split(list(matrix.shape[1:]), -1)
        matrix.addcmul_((2 * beta[:, None] * rows)[:, :, None], columns[:, None])


class SparseBiasedPCA(Ensemble):
    """Ŷ = β·xxᵀ + GOE/√n, where a share `density` of x is drawn from η and the rest is zero.

    The support is a `subset` of fixed size, or `independent` for each entry. Without a `density`
    the share is β/√n, as in the planted submatrix.
    """

    def __init__(
        self, eta: Any = "half_normal", density: float | None = None, sparsity: str = "subset"
    ) -> None:
        require_choice("sparsity", sparsity, ("subset", "independent"))
        if density is not None and not 0 < density <= 1:
            raise NlapError(f"density is a share of the rows, in (0, 1]; got {density}.")
        self.eta, self.density, self.sparsity = as_law(eta), density, sparsity

    def draw_signal(self, rng: np.random.Generator, n: int, beta: float) -> np.ndarray:
        share = min(1.0, beta / math.sqrt(n)) if self.density is None else self.density
        if self.sparsity == "subset":
            support = rng.permutation(n) < max(1, math.floor(share * n + 1e-9))
        else:
            support = rng.random(n) < share
        y = np.zeros(n)
        y[support] = self.law.sample(rng, int(support.sum()))
        return y
