"""Random matrices Ŷ = Y/√n with a planted signal."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from nlap_torch.ensembles.laws import Law, as_law
from nlap_torch.ensembles.noise import wigner
from nlap_torch.errors import NlapError, require_choice

Seed = int | tuple[int, ...]


class Sample(NamedTuple):
    """Matrices Ŷ (batch, n, n), unit signals (batch, n; zero if none), and the realised β."""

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
    """A family of models indexed by n and β. A subclass says how the signal is drawn."""

    noise = "gaussian"

    @property
    def law(self) -> Law:
        """η, for the theory."""
        return as_law("delta")

    def realised_beta(self, n: int, beta: float) -> float:
        """The strength that is planted when β is asked for."""
        return beta

    def draw_signal(self, rng: np.random.Generator, n: int, beta: float) -> np.ndarray:
        """One signal y, not yet normalised."""
        raise NotImplementedError

    def plant(self, block: Tensor, x: Tensor, beta: Tensor, n: int) -> Tensor:
        """The entries of Ŷ on the signal's support, given the noise there."""
        return block + beta[:, None, None] * (x[:, :, None] * x[:, None, :])

    def sample(
        self,
        n: int,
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
        if n < 1 or batch < 1 or betas.shape not in ((1,), (batch,)):
            raise NlapError("Give n ≥ 1, batch ≥ 1, and either one β or one for each matrix.")
        if not (np.isfinite(betas) & (betas >= 0)).all():
            raise NlapError(f"β must be finite and not negative; got {beta}.")
        rng = generator(seed)
        signals, realised = np.zeros((batch, n)), np.zeros(batch)
        for item, strength in enumerate(np.broadcast_to(betas, batch)):
            y = self.draw_signal(rng, n, strength) if strength else signals[item]
            if y.any():
                signals[item] = y / math.sqrt(y @ y)
                realised[item] = self.realised_beta(n, strength)
        matrix = wigner(self.noise, rng, batch, n, torch.device(device), dtype)
        signal, strengths = (torch.from_numpy(a).to(device, dtype) for a in (signals, realised))
        # Only the support is touched. Shorter supports are padded with rows whose signal is 0.
        width = int(np.count_nonzero(signals, axis=1).max())
        rows = torch.from_numpy(np.argsort(signals == 0, 1, kind="stable")[:, :width]).to(device)
        block = torch.arange(batch, device=device)[:, None, None], rows[:, :, None], rows[:, None]
        matrix[block] = self.plant(matrix[block], signal.gather(1, rows), strengths, n)
        return Sample(matrix, signal, strengths)


def generator(seed: Seed) -> np.random.Generator:
    """A stream for a seed or a tuple of them. Unlike NumPy, it tells (1,) from (1, 0)."""
    key = seed if isinstance(seed, tuple) else (seed,)
    if min(key) < 0:
        raise NlapError(f"A seed must not be negative; got {seed}.")
    return np.random.default_rng([len(key), *key])


@dataclass(frozen=True)
class PlantedSubmatrix(Ensemble):
    """Noise in which a random ⌊β√n⌋ × ⌊β√n⌋ principal block has mean 1 instead of 0."""

    noise: str = "gaussian"

    def realised_beta(self, n: int, beta: float) -> float:
        return planted_size(n, beta) / math.sqrt(n)

    def draw_signal(self, rng: np.random.Generator, n: int, beta: float) -> np.ndarray:
        return (rng.permutation(n) < planted_size(n, beta)).astype(float)


@dataclass(frozen=True)
class PlantedClique(PlantedSubmatrix):
    """G(n, ½) with a clique on ⌊β√n⌋ vertices: +1 for an edge, −1 for none, 0 on the diagonal."""

    noise: str = "sign"

    def plant(self, block: Tensor, x: Tensor, beta: Tensor, n: int) -> Tensor:
        inside = x[:, :, None] * x[:, None, :] > 0
        inside.diagonal(0, 1, 2).fill_(False)
        return block.masked_fill(inside, n**-0.5)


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
        self._law, self.density, self.sparsity = as_law(eta), density, sparsity

    @property
    def law(self) -> Law:
        return self._law

    def draw_signal(self, rng: np.random.Generator, n: int, beta: float) -> np.ndarray:
        share = min(1.0, beta / math.sqrt(n)) if self.density is None else self.density
        if self.sparsity == "subset":
            support = rng.permutation(n) < max(1, math.floor(share * n + 1e-9))
        else:
            support = rng.random(n) < share
        y = np.zeros(n)
        y[support] = self.law.sample(rng, int(support.sum()))
        return y
