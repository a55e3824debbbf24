"""Random matrices Ŷ = Y/√n with a planted signal: `Ensemble`, and the models that ship."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias, cast

import numpy as np
import torch
from torch import Tensor

from nlap_torch.ensembles.digits import require_digits
from nlap_torch.ensembles.drawing import draw_noise
from nlap_torch.ensembles.laws import Law, LawLike, as_law
from nlap_torch.ensembles.noises import Noise, NoiseLike, as_noise
from nlap_torch.errors import NlapError, require_choice
from nlap_torch.transfer import upload

Seed: TypeAlias = int | tuple[int, ...]
# n for a symmetric matrix, or (rows, columns).
Size: TypeAlias = int | Sequence[int]
# One β, or one for each matrix.
Strengths: TypeAlias = float | Sequence[float] | np.ndarray | Tensor

# Added before rounding down, so that a product such as 56.99999999999999 counts as 57.
_ROUNDING_SLACK = 1e-9
# An ensemble that does not give η has it estimated from so many signals of this length, at β = 1.
_SIGNALS_FOR_LAW = 200
_LENGTH_FOR_LAW = 10_000
# Any size shows how many modes and features an ensemble has.
_SOME_N = 100


class _Planted(NamedTuple):
    matrix: Tensor
    signal: Tensor
    beta: Tensor


class Sample(_Planted):
    """A batch of matrices, and what was planted in each. It unpacks as `matrix, signal, beta`.

    Attributes:
        matrix: Ŷ, (batch, n, n), whose noise has variance 1/n. With two modes it is (batch, m, n),
            and the variance is 1/√(mn).
        signal: The planted unit vector x, (batch, n), or zeros where nothing was planted. With two
            modes it is (batch, m + n): the rows and then the columns, each part of norm 1/√2.
        beta: The strength β that was planted, (batch,). It can differ from the one that was asked
            for, since a block has a whole number of rows.
        features: Each row's features, (batch, n, d), if the ensemble draws any, and otherwise None.
            They are no part of the tuple.
    """

    features: Tensor | None

    def __new__(
        cls, matrix: Tensor, signal: Tensor, beta: Tensor, features: Tensor | None = None
    ) -> Self:
        sample = super().__new__(cls, matrix, signal, beta)
        sample.features = features
        return sample

    @classmethod
    def _make(cls, parts: Iterable[Tensor]) -> Self:  # type: ignore[override]
        return cls(*parts)

    def _replace(self, **changes: Any) -> Self:
        parts: dict[str, Any] = {**self._asdict(), "features": self.features, **changes}
        return type(self)(**parts)


def generator(seed: Seed) -> np.random.Generator:
    """A stream for a seed or a tuple of them. Unlike NumPy, it tells (1,) from (1, 0)."""
    key = seed if isinstance(seed, tuple) else (seed,)
    if min(key) < 0:
        raise NlapError(f"A seed must not be negative; got {seed}.")
    return np.random.default_rng([len(key), *key])


class Ensemble:
    """Random matrices Ŷ = β·xxᵀ + noise/√n, for any size n and signal strength β.

    Subclass it to train or evaluate on a model of your own. A subclass defines `draw_signal`. It
    may define `draw_features`, and set the attributes below.

    Attributes:
        noise: The law of the noise's entries: a name (`"gaussian"`, `"sign"`, `"student"`,
            `"laplace"` or `"contaminated"`), a mapping of a `name` and its parameters, a `Noise`, a
            frozen SciPy distribution, or an array of values to draw from.
        eta: The law η of the signal's non-zero entries, for the theory: `"delta"`,
            `"half_normal"`, a number, a mapping from values to probabilities, a SciPy distribution
            or a sample. If it is None, η is estimated from signals drawn at n = 10,000 and β = 1.
        shift: How far the block's entries are raised, in standard deviations of the noise, where
            that is one number. An entrywise transform is fitted to it.
        balanced_signs: Whether the signal's entries are as often negative as positive. `eta` is
            then the law of their sizes.

    >>> import numpy as np
    >>> import nlap_torch as nl
    >>> class Leading(nl.Ensemble):
    ...     def draw_signal(self, rng, n, beta):
    ...         return np.arange(n) < 4
    >>> Leading().sample(6, beta=1.5).signal
    tensor([[0.5000, 0.5000, 0.5000, 0.5000, 0.0000, 0.0000]])
    """

    noise: NoiseLike = "gaussian"
    eta: LawLike | None = None
    shift: float = 1.0
    balanced_signs = False

    def sample(
        self,
        n: Size,
        beta: Strengths,
        batch: int | None = None,
        *,
        seed: Seed = 0,
        device: torch.device | str = "cpu",
        dtype: torch.dtype = torch.float32,
    ) -> Sample:
        """Draw a batch of independent matrices.

        Args:
            n: The number of rows, or (rows, columns) for an ensemble with two modes.
            beta: One strength for all the matrices, or one for each. 0 gives pure noise.
            batch: The number of matrices. By default there is one for each `beta`.
            seed: A non-negative integer or a tuple of them. The same seed gives the same sample on
                the same kind of device. No global generator is used.
            device: Where to put the sample.
            dtype: `torch.float32` or `torch.float64`.

        Returns:
            The matrices, their unit signals, the strengths that were planted, and any features.

        Raises:
            NlapError: If an argument is out of range, if the block would not fit in the matrix, or
                if `draw_signal` does not give a finite number for each row.

        >>> import nlap_torch as nl
        >>> matrix, signal, beta = nl.PlantedSubmatrix().sample(100, [0, 1.35])
        >>> matrix.shape
        torch.Size([2, 100, 100])
        >>> signal.count_nonzero(dim=1)
        tensor([ 0, 13])
        >>> beta
        tensor([0.0000, 1.3000])
        """
        sides = self.sides(n)
        requested = _requested_betas(beta, batch, sides)
        rng = generator(seed)
        signals, realised = self._draw_unit_signals(rng, n, requested)
        device = torch.device(device)
        noise = draw_noise(self.noise_law, rng, len(signals), sides, device, dtype)
        features = self._draw_all_features(rng, signals)
        if features is not None and dtype != torch.float64:
            require_digits(features)
        sample = Sample(
            matrix=noise,
            signal=upload(signals, device, dtype),
            beta=upload(realised, device, dtype),
            features=None if features is None else upload(features, device, dtype),
        )
        self._plant_in_place(sample, support=signals != 0)
        return sample

    def draw_signal(self, rng: np.random.Generator, n: Size, beta: float) -> np.ndarray:
        """Draw one signal. Every subclass defines this.

        Args:
            rng: The source of randomness. Use no other, or a seed will not fix the sample.
            n: The size, as it was given to `sample`.
            beta: The strength that was asked for, which is positive. It may set how many entries
                are non-zero.

        Returns:
            A finite vector, (n,), on any scale. `sample` brings it to norm 1. All zeros plant
            nothing. With two modes it is (m + n,), the rows and then the columns.

        Raises:
            NlapError: If the subclass has not defined it.
        """
        raise NlapError(f"{type(self).__name__} needs a method draw_signal(self, rng, n, beta).")

    def draw_features(self, rng: np.random.Generator, signal: np.ndarray) -> np.ndarray | None:
        """Draw the features of one matrix's rows. By default there are none.

        For the theory to hold, rows are drawn independently, and a row's law depends only on
        whether its entry of the signal is zero, positive or negative.

        Args:
            rng: The source of randomness. Use no other, or a seed will not fix the sample.
            signal: The planted unit vector, (n,), which is all zeros in a matrix of pure noise.

        Returns:
            Finite features, (n, d), in any units. Or None.
        """
        return None

    @property
    def has_features(self) -> bool:
        """Whether the class defines `draw_features`."""
        return type(self).draw_features is not Ensemble.draw_features

    @property
    def feature_count(self) -> int:
        """How many features a row has, which may be 0."""
        if not self.has_features:
            return 0
        return np.shape(self.draw_features(generator(0), np.zeros(_SOME_N)))[-1]  # type: ignore[arg-type]

    def floor_with_features(self, depth: int) -> float | None:
        """The least β* of any σ and field that use the features, or None if it is not known.

        Args:
            depth: The number of products with the matrix before σ.
        """
        return None

    def realised_beta(self, n: Size, beta: float) -> float:
        """The strength that is planted when β is asked for. Override it if only some can be.

        Args:
            n: The size, as it was given to `sample`.
            beta: The strength that was asked for.

        Returns:
            The factor of xxᵀ in Ŷ. By default it is `beta`.
        """
        return beta

    def plant(self, block: Tensor, x: Tensor, beta: Tensor, n: int) -> Tensor:
        """Put the signals into the noise. Override it if a signal is not simply added.

        It sees only the k rows and columns on which a signal is non-zero. k is the largest such
        count in the batch, and the other matrices make it up with rows where `x` is 0. Leave the
        entries of those rows as they are. `Bicluster`, which has two modes, does not call it.

        Args:
            block: The noise in those rows and columns, (batch, k, k), already divided by √n.
            x: The unit signals in those rows, (batch, k).
            beta: The realised strengths, (batch,).
            n: The number of rows in a whole matrix.

        Returns:
            The entries of Ŷ there, (batch, k, k). By default they are `block` + β·xxᵀ.
        """
        return block + beta[:, None, None] * (x[:, :, None] * x[:, None, :])

    def sides(self, n: Size) -> tuple[int, ...]:
        """The number of vertices of each kind in a matrix of this size.

        Args:
            n: The size, as it is given to `sample`.

        Returns:
            (n,) for symmetric matrices, or (rows, columns) for an ensemble with two modes.

        Raises:
            NlapError: If a symmetric ensemble is given two numbers.
        """
        if _is_pair(n):
            raise NlapError("This ensemble is square, and takes one n. nl.Bicluster has columns.")
        return (cast(int, n),)

    @property
    def two_mode_balance(self) -> float | None:
        """None if its matrices are symmetric. Otherwise its `balance`, which by default is 1."""
        if len(self.sides(_SOME_N)) == 1:
            return None
        return float(getattr(self, "balance", 1))

    @property
    def fixed_density(self) -> float | None:
        """The signal's share of the rows, if that does not fall to 0 as the theorem needs."""
        return self.density if isinstance(self, SparseBiasedPCA) else None

    @property
    def sparse_degree(self) -> float | None:
        """The mean degree, if its matrices are sparse graphs, which the theory does not cover."""
        return None

    @property
    def law(self) -> Law:
        """η as the theory uses it, with its mean `m1` and its second moment `m2`."""
        if self.eta is None:
            return self._estimated_law
        return as_law(self.eta)

    @cached_property
    def noise_law(self) -> Noise:
        """`noise` as a `Noise`, in whichever form it was given."""
        return as_noise(self.noise)

    @cached_property
    def _estimated_law(self) -> Law:
        rng = generator(0)
        entries = []
        for _ in range(_SIGNALS_FOR_LAW):
            signal = np.asarray(self.draw_signal(rng, _LENGTH_FOR_LAW, 1.0), float)
            entries.append(signal[signal != 0])
        values = np.concatenate(entries)
        return as_law(values / np.sqrt(np.mean(values**2)))

    def _draw_unit_signals(
        self, rng: np.random.Generator, n: Size, betas: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A signal for each β, and its realised strength. Both are zero if nothing is planted."""
        length = sum(self.sides(n))
        signals = np.zeros((len(betas), length))
        realised = np.zeros(len(betas))
        for item, beta in enumerate(betas):
            if beta == 0:
                continue
            signal = np.asarray(self.draw_signal(rng, n, beta), float)
            if signal.shape != (length,) or not np.isfinite(signal).all():
                raise NlapError(f"draw_signal must give {length} finite numbers in a row.")
            if signal.any():
                signals[item] = signal / math.sqrt(signal @ signal)
                realised[item] = self.realised_beta(n, beta)
        return signals, realised

    def _draw_all_features(
        self, rng: np.random.Generator, signals: np.ndarray
    ) -> np.ndarray | None:
        if not self.has_features:
            return None
        drawn = [np.asarray(self.draw_features(rng, signal), float) for signal in signals]
        shape = drawn[0].shape
        fits = len(shape) == 2 and shape[0] == signals.shape[1]
        if not fits or any(one.shape != shape or not np.isfinite(one).all() for one in drawn):
            raise NlapError(
                f"draw_features must give finite numbers of shape ({signals.shape[1]}, d)."
            )
        return np.stack(drawn)

    def _plant_in_place(self, sample: Sample, support: np.ndarray) -> None:
        """Touch only the support, which is given on the CPU so that a device is not waited for."""
        matrix = sample.matrix
        largest = int(support.sum(axis=1).max())
        support_first = np.argsort(~support, axis=1, kind="stable")
        rows = upload(support_first[:, :largest].copy(), matrix.device)
        items = torch.arange(len(matrix), device=matrix.device)
        block = (items[:, None, None], rows[:, :, None], rows[:, None, :])
        x = sample.signal.gather(1, rows)
        matrix[block] = self.plant(matrix[block], x, sample.beta, matrix.shape[-1])


def _is_pair(n: Size) -> bool:
    # This is asked for every signal, and `np.ndim` is slow on a plain integer.
    return not isinstance(n, int) and np.ndim(n) > 0


def _requested_betas(beta: Strengths, batch: int | None, sides: tuple[int, ...]) -> np.ndarray:
    """One β for each matrix, once the request has been checked."""
    betas = np.atleast_1d(np.asarray(beta, dtype=float))
    if batch is None:
        batch = len(betas)
    if min(sides) < 1 or batch < 1 or betas.shape not in ((1,), (batch,)):
        raise NlapError("Give n ≥ 1, batch ≥ 1, and either one β or one for each matrix.")
    if not (np.isfinite(betas) & (betas >= 0)).all():
        raise NlapError(f"β must be finite and not negative; got {beta}.")
    return np.broadcast_to(betas, batch)


def planted_size(n: int, beta: float) -> int:
    """⌊β√n⌋, which rounding error does not push down by one.

    >>> planted_size(10_000, 0.57), int(0.57 * 100)
    (57, 56)
    """
    k = math.floor(beta * math.sqrt(n) + _ROUNDING_SLACK)
    if k > n:
        raise NlapError(f"β = {beta:g} plants {k} rows in a matrix of {n}. Lower β or raise n.")
    return k


def _random_subset(rng: np.random.Generator, n: int, k: int) -> np.ndarray:
    """A mask of n entries, of which a random k are true."""
    return rng.permutation(n) < k


@dataclass(frozen=True)
class PlantedSubmatrix(Ensemble):
    """Symmetric noise in which a random principal block has a raised mean.

    The block has ⌊β√n/shift⌋ rows, so β sets its size.

    Args:
        noise: The law of the noise's entries, in any form that `Ensemble` lists.
        shift: How far the block's entries are raised, in standard deviations of the noise.

    Raises:
        NlapError: If `shift` is not positive and finite.

    >>> import nlap_torch as nl
    >>> sample = nl.PlantedSubmatrix("laplace", shift=2).sample(100, beta=1.2)
    >>> int(sample.signal.count_nonzero())
    6
    """

    noise: NoiseLike = "gaussian"
    shift: float = 1.0
    eta = "delta"

    def __post_init__(self) -> None:
        if not 0 < self.shift < math.inf:
            raise NlapError(f"shift must be positive; got {self.shift}.")

    def realised_beta(self, n: Size, beta: float) -> float:
        """shift·k/√n, for the block of k rows that `beta` plants in a matrix of size `n`."""
        (rows,) = self.sides(n)
        return self.shift * planted_size(rows, beta / self.shift) / math.sqrt(rows)

    def draw_signal(self, rng: np.random.Generator, n: Size, beta: float) -> np.ndarray:
        """A vector, (n,), that is 1 on a random block's rows and 0 elsewhere."""
        (rows,) = self.sides(n)
        return _random_subset(rng, rows, planted_size(rows, beta / self.shift)).astype(float)


@dataclass(frozen=True)
class PlantedClique(PlantedSubmatrix):
    """The random graph G(n, ½), with a clique on ⌊β√n⌋ random vertices.

    Ŷ is 1/√n for an edge, −1/√n for a non-edge, and 0 on the diagonal.

    Args:
        noise: The law of the entries outside the clique. Only the default makes a graph.
        shift: It divides the clique's size. Only at the default is β the signal's strength.

    >>> import nlap_torch as nl
    >>> (2 * nl.PlantedClique().sample(4, beta=2).matrix[0]).int().tolist()
    [[0, 1, 1, 1], [1, 0, 1, 1], [1, 1, 0, 1], [1, 1, 1, 0]]
    """

    noise: NoiseLike = "sign"

    def plant(self, block: Tensor, x: Tensor, beta: Tensor, n: int) -> Tensor:
        """`block`, (batch, k, k), with an edge between every two vertices where `x` is positive."""
        in_clique = x[:, :, None] * x[:, None, :] > 0
        in_clique.diagonal(dim1=1, dim2=2).fill_(False)
        return block.masked_fill(in_clique, n**-0.5)


@dataclass(frozen=True)
class Bicluster(PlantedSubmatrix):
    """An m × n table of noise in which a random block has a raised mean, divided by (mn)^¼.

    Its size is given as (m, n). The block moves its columns' sums by b = β√balance standard
    deviations and its rows' sums by a = β/√balance. So it has b√m/shift rows and a√n/shift columns,
    to the nearest whole numbers.

    Args:
        noise: The law of the noise's entries, in any form that `Ensemble` lists.
        shift: How far the block's entries are raised, in standard deviations of the noise.
        balance: The ratio b/a. Above 1 the block has more rows and fewer columns, at the same β.

    Raises:
        NlapError: If `shift` or `balance` is not positive.

    >>> import nlap_torch as nl
    >>> matrix, signal, _ = nl.Bicluster().sample((2000, 500), 0.805)
    >>> matrix.shape
    torch.Size([1, 2000, 500])
    >>> [int(part.count_nonzero()) for part in signal[0].split([2000, 500])]
    [36, 18]
    """

    balance: float = 1.0

    def __post_init__(self) -> None:
        if not (0 < self.shift < math.inf and 0 < self.balance < math.inf):
            raise NlapError("shift and balance must be positive and finite.")

    def sides(self, n: Size) -> tuple[int, ...]:
        """The numbers of rows and of columns. A single `n` stands for both."""
        pair = cast(Sequence[int], n if _is_pair(n) else (n, n))
        return pair[0], pair[1]

    def block_size(self, n: Size, beta: float) -> tuple[int, int]:
        """The shape of the block that β plants.

        Args:
            n: The table's (rows, columns), or one number for both.
            beta: The strength that is asked for.

        Returns:
            The block's numbers of rows and of columns.

        Raises:
            NlapError: If the block would not fit in the table.
        """
        rows, columns = self.sides(n)
        scale = beta / self.shift
        tilt = math.sqrt(self.balance)
        block_rows = round(scale * tilt * math.sqrt(rows))
        block_columns = round(scale / tilt * math.sqrt(columns))
        if block_rows > rows or block_columns > columns:
            raise NlapError(
                f"β = {beta:g} plants {block_rows, block_columns} "
                f"in a matrix of {rows, columns}. Lower β."
            )
        return block_rows, block_columns

    def realised_beta(self, n: Size, beta: float) -> float:
        """shift·√(kl)/(mn)^¼, for the k × l block that `beta` plants in an m × n table."""
        cells = math.prod(self.block_size(n, beta))
        return self.shift * math.sqrt(cells) / math.prod(self.sides(n)) ** 0.25

    def draw_signal(self, rng: np.random.Generator, n: Size, beta: float) -> np.ndarray:
        """A unit vector on a random block's rows, and then one on its columns: (m + n,)."""
        rows, columns = self.sides(n)
        block_rows, block_columns = self.block_size(n, beta)
        # These are drawn for an empty block too: what a seed gives afterwards depends on it.
        in_rows = _random_subset(rng, rows, block_rows)
        in_columns = _random_subset(rng, columns, block_columns)
        if block_rows == 0 or block_columns == 0:
            return np.zeros(rows + columns)
        row_part = in_rows / math.sqrt(block_rows)
        column_part = in_columns / math.sqrt(block_columns)
        return np.concatenate([row_part, column_part])

    def _plant_in_place(self, sample: Sample, support: np.ndarray) -> None:
        row_part, column_part = sample.signal.split(list(sample.matrix.shape[1:]), dim=-1)
        # Each part has norm 1/√2, so their product has half the norm of a unit signal's.
        scaled_rows = 2 * sample.beta[:, None] * row_part
        sample.matrix.addcmul_(scaled_rows[:, :, None], column_part[:, None, :])


def _support_of_fixed_size(rng: np.random.Generator, n: int, share: float) -> np.ndarray:
    return _random_subset(rng, n, max(1, math.floor(share * n + _ROUNDING_SLACK)))


def _independent_support(rng: np.random.Generator, n: int, share: float) -> np.ndarray:
    return rng.random(n) < share


_SUPPORTS = {"subset": _support_of_fixed_size, "independent": _independent_support}


class SparseBiasedPCA(Ensemble):
    """Ŷ = β·xxᵀ + GOE/√n, where a share of x's entries is drawn from a law η and the rest are 0.

    Args:
        eta: The law η, in any form that `Ensemble` lists. Its mean must be positive.
        density: The share of non-zero entries, in (0, 1]. By default it is β/√n, as in the planted
            submatrix.
        sparsity: `"subset"` makes exactly that share non-zero, rounded down but at least one entry.
            `"independent"` makes each entry non-zero with that probability.

    Raises:
        NlapError: If an argument is out of range.
        AssumptionError: If η has no positive mean, or no finite third moment.

    >>> import nlap_torch as nl
    >>> sample = nl.SparseBiasedPCA({1: 0.5, 3: 0.5}, density=0.2).sample(50, beta=1)
    >>> int(sample.signal.count_nonzero())
    10
    """

    def __init__(
        self, eta: LawLike = "half_normal", density: float | None = None, sparsity: str = "subset"
    ) -> None:
        require_choice("sparsity", sparsity, _SUPPORTS)
        if density is not None and not 0 < density <= 1:
            raise NlapError(f"density is a share of the rows, in (0, 1]; got {density}.")
        self.eta = as_law(eta)
        self.density = density
        self.sparsity = sparsity

    def draw_signal(self, rng: np.random.Generator, n: Size, beta: float) -> np.ndarray:
        """A vector, (n,), with draws from η on a random support and 0 elsewhere."""
        (rows,) = self.sides(n)
        share = min(1.0, beta / math.sqrt(rows)) if self.density is None else self.density
        support = _SUPPORTS[self.sparsity](rng, rows, share)
        signal = np.zeros(rows)
        signal[support] = self.law.sample(rng, int(support.sum()))
        return signal
