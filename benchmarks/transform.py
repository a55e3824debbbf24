"""Learned transforms and two modes: train each experiment, then detect and recover at full size."""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

import nlap_torch as nl
from nlap_torch.metrics import auc

DEPTH = 12


class Case(NamedTuple):
    """The matrices on which an experiment's σ is tested."""

    ensemble: nl.Ensemble
    size: int | tuple[int, int]
    beta: float


CASES = {
    "transform": Case(nl.PlantedSubmatrix(), size=2000, beta=31 / 2000**0.5),
    "heavy_tails": Case(nl.PlantedSubmatrix("student"), size=2000, beta=25 / 2000**0.5),
    "bicluster": Case(nl.Bicluster(), size=(2000, 500), beta=0.805),
}


@dataclass
class Trials:
    """One σ's λ₁ without and with a block, and the share of that block which it found."""

    null_values: list[float] = field(default_factory=list)
    planted_values: list[float] = field(default_factory=list)
    shares: list[float] = field(default_factory=list)

    def summary(self) -> str:
        area, area_error = auc(np.array(self.null_values), np.array(self.planted_values))
        share = np.mean(self.shares)
        share_error = np.std(self.shares) / len(self.shares) ** 0.5
        return f"AUC {area:.3f} ± {area_error:.3f}, share {share:.3f} ± {share_error:.3f}"


def train(experiment: str) -> nl.Nonlinearity:
    with tempfile.TemporaryDirectory() as folder:
        overrides = [f"experiment={experiment}", f"hydra.run.dir={folder}", "progress=false"]
        started = time.perf_counter()
        subprocess.run(
            [sys.executable, "train.py", *overrides], check=True, stdout=subprocess.DEVNULL
        )
        print(f"experiment={experiment} trained in {time.perf_counter() - started:.0f} s")
        return nl.load_sigma(folder)


def share_found(vector: Tensor, signal: Tensor, sides: Sequence[int]) -> float:
    """How much of the block has the highest scores of its side."""
    hits = 0
    for scores, planted in zip(vector.split(sides), signal.split(sides), strict=True):
        highest = scores.topk(int(planted.count_nonzero())).indices
        hits += int(planted[highest].count_nonzero())
    return hits / int(signal.count_nonzero())


@torch.no_grad()
def measure(sigmas: dict[str, nl.Nonlinearity], case: Case, trials: int, seed: int) -> None:
    """Every σ sees the same matrices."""
    sides = case.ensemble.sides(case.size)
    results = {name: Trials() for name in sigmas}
    for trial in range(trials):
        sample = case.ensemble.sample(case.size, [0, case.beta], seed=(seed, trial))
        _, signal = sample.signal
        for name, sigma in sigmas.items():
            pair = nl.top_eigenpair(*nl.sigma_laplacian(sample.matrix, sigma))
            null_value, planted_value = pair.value.tolist()
            _, planted_vector = pair.vector
            results[name].null_values.append(null_value)
            results[name].planted_values.append(planted_value)
            results[name].shares.append(share_found(planted_vector, signal, sides))
    for name, result in results.items():
        print(f"  {name:<22}{result.summary()}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiments", nargs="*", default=list(CASES))
    parser.add_argument("--run", help="a finished run, in place of training")
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--seed", type=int, default=2026)
    flags = parser.parse_args()
    for experiment in flags.experiments:
        case = CASES[experiment]
        sigma = nl.load_sigma(flags.run) if flags.run else train(experiment)
        gain = nl.gain(sigma, sigma.noise)
        print(f"{experiment}: gain {gain:.3f}, predicted β* {nl.beta_star(sigma):.4f}")
        sigmas = {"learned": sigma, f"learned, depth {DEPTH}": nl.deepen(sigma, DEPTH, case.beta)}
        if experiment == "bicluster":
            sigmas["SVD"] = nl.Zero()
            sigmas["paper_tanh"] = nl.load_sigma("paper_tanh")
        measure(sigmas, case, flags.trials, flags.seed)


if __name__ == "__main__":
    main()
