"""A small block in a symmetric matrix, raised by one standard deviation of an untold noise."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats
from torch import Tensor

import nlap_torch as nl
from benchmarks.blocks import Flags

N = 1000
# A search that finds less than this share of the block has missed it.
MISSED = 0.5
# A noise gives its distribution function, so its density is taken over a window this wide.
WINDOW = 0.04
# Keeps the logarithm finite outside a bounded noise's support.
LEAST_CHANCE = 1e-12


class Case(NamedTuple):
    name: str
    ensemble: nl.Ensemble
    k: int = 16


CASES = (
    Case("student", nl.PlantedSubmatrix("student")),
    Case("laplace", nl.PlantedSubmatrix("laplace")),
    Case("contaminated", nl.PlantedSubmatrix("contaminated")),
    Case("gaussian", nl.PlantedSubmatrix("gaussian"), k=22),
    Case("lognormal", nl.PlantedSubmatrix(stats.lognorm(0.7))),
    Case("uniform", nl.PlantedSubmatrix(stats.uniform())),
)


def log_likelihood_ratio(noise: nl.Noise, matrix: Tensor, block: Sequence[int]) -> float:
    """Of a block's being raised, under the true noise and shift."""

    def log_chance(x: np.ndarray) -> np.ndarray:
        return np.log(noise.cdf(x + WINDOW / 2) - noise.cdf(x - WINDOW / 2) + LEAST_CHANCE)

    inside = matrix[block][:, block].double().numpy() * len(matrix) ** 0.5
    entries = inside[np.triu_indices(len(inside), 1)]
    return float((log_chance(entries - 1) - log_chance(entries)).sum())


def share_found(found: Sequence[int], planted: Sequence[int]) -> float:
    return float(np.isin(found, planted).mean())


def measure(case: Case, flags: Flags) -> None:
    transformed_shares = []
    raw_shares = []
    misses = 0
    # A miss could not have been avoided if what was found is likelier than what was planted.
    unavoidable = 0
    for trial in range(flags.trials):
        sample = case.ensemble.sample(N, case.k / N**0.5, seed=(flags.seed, trial))
        matrix = sample.matrix[0]
        planted = np.flatnonzero(sample.signal[0].numpy()).tolist()
        found = nl.find(matrix, case.k, transform="auto", simulations=0).vertices
        found_raw = nl.find(matrix, case.k, transform="none", simulations=0).vertices
        transformed_shares.append(share_found(found, planted))
        raw_shares.append(share_found(found_raw, planted))
        if transformed_shares[-1] < MISSED:
            misses += 1
            noise = case.ensemble.noise_law
            evidence = log_likelihood_ratio(noise, matrix, found)
            if evidence > log_likelihood_ratio(noise, matrix, planted):
                unavoidable += 1
    print(
        f"{case.name}, k = {case.k}: share found {np.mean(transformed_shares):.2f} with "
        f"transform=auto and {np.mean(raw_shares):.2f} with none; {misses} misses, "
        f"{unavoidable} of them more likely than the planted"
    )


def run(flags: Flags) -> None:
    for case in CASES:
        measure(case, flags)
