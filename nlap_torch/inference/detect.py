"""Is there a block at all? λ₁ of the σ-Laplacian against a simulated null."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from nlap_torch.ensembles.models import generator
from nlap_torch.errors import NlapError, require_choice
from nlap_torch.inference import nulls
from nlap_torch.inference.request import Request, prepare, require_count
from nlap_torch.inference.search import Progress
from nlap_torch.inference.standardise import Standardised
from nlap_torch.sigma.deep import tuned_to
from nlap_torch.sigma.storage import SigmaSource

NULLS = ("auto", *nulls.DESCRIPTIONS)
# A default run spends this much, counted in entries of a dense matrix. An edge costs about 20.
_BUDGET, _BUDGET_FOR_FEWEST, _PER_EDGE = 1e8, 4e8, 20
_SIMULATIONS = (199, 99, 49, 19)


@dataclass(frozen=True)
class Detection:
    """`p_value` is (1 + simulations with λ₁ as large)/(1 + simulations), or None if none ran."""

    p_value: float | None
    eigenvalue: float | None
    null: str
    null_eigenvalues: np.ndarray
    note: str


def detect(
    data: Any,
    *,
    sigma: SigmaSource = "paper_tanh",
    k: int | None = None,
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
    check_arguments(k, null, simulations, seed)
    request = prepare(data, sigma, prior, reading)
    return simulate(request, k, choose_null(request, null), simulations, seed, lambda *_: None)


def check_arguments(k: int | None, null: str, simulations: int | None, seed: int) -> None:
    """What can be refused before any file is read."""
    require_count("k", k, 2)
    require_choice("null", null, NULLS)
    require_count("simulations", simulations, 0)
    require_count("seed", seed, 0)


def choose_null(request: Request, null: str) -> str:
    """Uneven degrees beat an Erdős-Rényi null with no block at all, so then they are preserved."""
    network = request.network
    if network.edges is None:
        if null not in ("auto", "permutation"):
            raise NlapError(f"The {null} null is for graphs. For a real matrix use permutation.")
        return "permutation"
    if null == "auto":
        return "degree" if nulls.degrees_are_uneven(network.matrix) else "erdos_renyi"
    return null


def simulate(
    request: Request,
    k: int | None,
    null: str,
    simulations: int | None,
    seed: int,
    progress: Progress,
) -> Detection:
    """The Monte Carlo test. It is exact at any n, since the null runs the very same statistic."""
    network, operator = request.network, request.operator
    shuffle_densely = operator.is_dense and null != "degree"
    note = nulls.DESCRIPTIONS[null]
    if simulations is None:
        cost = network.n**2 / 2 if shuffle_densely else _PER_EDGE * (network.edges or 0) + network.n
        simulations = next((s for s in _SIMULATIONS if s * cost <= _BUDGET), _SIMULATIONS[-1])
        if simulations * cost > _BUDGET_FOR_FEWEST:
            return Detection(
                None, None, null, np.empty(0), "skipped at this size; --simulations 19 runs it"
            )
        if simulations < _SIMULATIONS[0]:
            note += "; fewer simulations at this size, --simulations asks for more"
    if not simulations:
        return Detection(None, None, null, np.empty(0), "skipped, as asked")
    sigma = tuned_to(request.sigma, k / math.sqrt(network.n)) if k else request.sigma

    def statistic(matrix: Any) -> float:
        standardised = Standardised(matrix, single=True)
        return standardised.top(standardised.diagonal(sigma, request.prior))[0]

    rng = generator((seed, 1))
    draws = (
        nulls.rewired(network.matrix, rng)
        if null == "degree"
        else nulls.shuffled(network.matrix, shuffle_densely, rng)
    )
    observed, values = statistic(network.matrix), np.empty(simulations)
    for done in range(simulations):
        progress("Simulating the null", done, simulations)
        values[done] = statistic(next(draws))
    # Small graphs give exact ties, which rounding must not break in the data's favour.
    extreme = int((values >= observed - 2e-6 * max(abs(observed), 1)).sum())
    return Detection((1 + extreme) / (1 + simulations), observed, null, values, note)
