"""Is there a block at all? λ₁ of the σ-Laplacian against a simulated null."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from nlap_torch.ensembles.models import generator
from nlap_torch.errors import NlapError, require_choice
from nlap_torch.inference import bounds, correlations, nulls
from nlap_torch.inference.blocks import Finder
from nlap_torch.inference.request import Request, prepare, require_count
from nlap_torch.inference.standardise import Standardised
from nlap_torch.inference.starts import expecting
from nlap_torch.inference.tables import filled
from nlap_torch.inference.weights import Weights
from nlap_torch.sigma.storage import SigmaSource

NULLS = ("auto", *nulls.DESCRIPTIONS)
# A default run spends this much, counted in entries of a dense matrix. An edge costs about 20.
_BUDGET, _BUDGET_FOR_FEWEST, _PER_EDGE = 1e8, 4e8, 20
_SIMULATIONS = (199, 99, 49, 19)
# A block with a bound this small settles the question. That adds no more than this to any p-value.
_DECISIVE = 1e-5
# What λ₁ through a spare lens must be ahead by, so that it costs a faint block no power.
_HANDICAP = 0.15
_NO_SAMPLES = (
    "this is a correlation matrix, whose entries are not exchangeable, so no valid p-value can be "
    "given without its number of samples. Pass --samples N"
)


@dataclass(frozen=True)
class Detection:
    """`p_value` is (1 + simulations with λ₁ as large)/(1 + simulations), or None if none ran.

    Hubs can hide a block from λ₁. If one block's own bound is decisive, p is that bound, or the
    least that the simulations could give where they ran.
    """

    p_value: float | None
    eigenvalue: float | None
    null: str
    null_eigenvalues: np.ndarray
    note: str


def detect(
    data: Any,
    *,
    sigma: SigmaSource = "paper_tanh",
    k: int | tuple[int, int] | None = None,
    null: str = "auto",
    simulations: int | None = None,
    prior: Any = None,
    seed: int = 0,
    **reading: Any,
) -> Detection:
    """Test whether `data` hides a dense block. The arguments are those of `find`.

    >>> import nlap_torch as nl
    >>> planted = nl.PlantedSubmatrix().sample(200, beta=2.0).matrix[0]
    >>> nl.detect(planted, simulations=19).p_value
    0.05
    """
    check_arguments(null, simulations, seed)
    request = prepare(data, k, sigma, prior, reading)
    finder = Finder(request, generator((seed, 0)), lambda *_: None)
    return judge(finder, choose_null(request, null), simulations, seed)


def check_arguments(null: str, simulations: int | None, seed: int) -> None:
    """What can be refused before any file is read."""
    require_choice("null", null, NULLS)
    require_count("simulations", simulations, 0)
    require_count("seed", seed, 0)


def choose_null(request: Request, null: str) -> str:
    """Uneven degrees beat an Erdős-Rényi null with no block at all, so then they are preserved."""
    given = request.given
    known: tuple[str, ...]
    if given.edges is not None:
        uneven = nulls.degrees_are_uneven(Weights(given.matrix, given.split)) or bool(given.sides)
        known, usual = (
            ("erdos_renyi", "degree", "permutation"),
            "degree" if uneven else "erdos_renyi",
        )
    else:
        known = ("independent", "permutation")[not given.correlation :]
        usual = known[0]
    if null not in ("auto", *known):
        raise NlapError(f"The {null} null is not for a {given.kind}. Use {' or '.join(known)}.")
    return usual if null == "auto" else null


def judge(
    finder: Finder, null: str, simulations: int | None, seed: int, hasty: bool = False
) -> Detection:
    """The Monte Carlo test. It is exact at any n, since the null runs the very same statistic.

    If `hasty`, nothing is simulated where a block has settled the question already.
    """
    request, note, nothing = finder.request, nulls.DESCRIPTIONS[null], np.empty(0)
    values, samples = request.values, request.samples
    if simulations == 0:
        return Detection(None, None, null, nothing, "skipped, as asked")
    if null == "independent" and not samples:
        return Detection(None, None, null, nothing, _NO_SAMPLES)
    dense = not values.is_sparse or (values.matrix.nnz >= values.pairs / 2 and null != "degree")
    cost = (
        values.pairs * (1 + (samples or 0) / 200)
        if dense
        else _PER_EDGE * values.matrix.nnz / 2 + values.n
    )
    cost *= len(request.lenses)
    count = simulations or next((s for s in _SIMULATIONS if s * cost <= _BUDGET), _SIMULATIONS[-1])
    too_large = not simulations and count * cost > _BUDGET_FOR_FEWEST

    def bound() -> float:
        grown = finder.grown if values.is_sparse else []
        return bounds.p_value(grown[0].surprise or 0) if grown else 1.0

    settled = "a block is denser than its degrees explain"
    if too_large and not (hasty and values.is_sparse):
        return Detection(
            None, None, null, nothing, "skipped at this size; --simulations 19 runs it"
        )
    if too_large:
        return Detection(
            bound(), None, null, nothing, "the best block's own bound, as simulating would be slow"
        )
    observed = _statistic(request, values)
    if hasty and not simulations and bound() <= _DECISIVE:
        return Detection(bound(), observed, null, nothing, f"the best block's own bound: {settled}")
    if not simulations and count < _SIMULATIONS[0]:
        note += "; fewer simulations at this size, --simulations asks for more"
    draws, found = _draws(request, null, dense, generator((seed, 1))), np.empty(count)
    for done in range(count):
        finder.progress("Simulating the null", done, count)
        found[done] = _statistic(request, Weights(next(draws), values.split))
    # Small graphs give exact ties, which rounding must not break in the data's favour.
    extreme = int((found >= observed - 2e-6 * max(abs(observed), 1)).sum())
    if extreme and bound() <= _DECISIVE:
        extreme, note = 0, f"{note}; λ₁ does not stand out, but {settled}"
    return Detection((1 + extreme) / (1 + count), observed, null, found, note)


def _statistic(request: Request, values: Weights) -> float:
    """The greatest λ₁ through any lens."""
    found = []
    for sign, lens in request.lenses.items():
        for part, lift, handicap in (("rank", lens.lift, 0), ("spare", 1, _HANDICAP))[
            : 1 + bool(lens.spare)
        ]:
            operator = Standardised(request.seen(values, sign, part), single=True)
            sigma = request.sigma
            sigma = expecting(sigma, request.size, values.sides, lift) if request.size else sigma
            found.append(operator.top(operator.diagonal(sigma, request.prior))[0] - handicap)
    return max(found)


def _draws(request: Request, null: str, dense: bool, rng: np.random.Generator) -> Iterator[Any]:
    if null == "independent":
        factor = request.treatment.remove_factor
        return correlations.independent(
            request.whole, request.samples or 0, request.scores, factor, rng
        )
    if request.cells is not None:
        drawn = nulls.shuffled_table(request.cells, request.normaliser, rng)
        return (filled(request.normaliser(cells)) for cells in drawn)
    weights = Weights(request.values.matrix, request.given.split)
    return nulls.rewired(weights, rng) if null == "degree" else nulls.shuffled(weights, dense, rng)
