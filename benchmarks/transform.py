"""Learned transforms and two modes: train each experiment, then detect and recover at full size."""

import argparse
import subprocess
import sys
import tempfile
import time

import numpy as np
import torch

import nlap_torch as nl
from nlap_torch.inference.metrics import auc
from nlap_torch.sigma.sides import by_side
from nlap_torch.studies.measures import share_found

CASES = {
    "transform": (nl.PlantedSubmatrix(), 2000, 31 / 2000**0.5),
    "heavy_tails": (nl.PlantedSubmatrix("student"), 2000, 25 / 2000**0.5),
    "bicluster": (nl.Bicluster(), (2000, 500), 0.805),
}


def train(experiment: str, folder: str) -> None:
    started = time.perf_counter()
    command = [sys.executable, "train.py", f"experiment={experiment}", f"hydra.run.dir={folder}"]
    subprocess.run([*command, "progress=false"], check=True, stdout=subprocess.DEVNULL)
    print(f"experiment={experiment} trained in {time.perf_counter() - started:.0f} s")


@torch.no_grad()
def measure(sigmas: dict, ensemble, size, beta: float, trials: int, seed: int) -> None:
    """Every σ sees the same matrices."""
    values, shares = ({name: [] for name in sigmas} for _ in range(2))
    for trial in range(trials):
        matrix, signal, _ = ensemble.sample(size, [0, beta], seed=(seed, trial))
        sides = ensemble.sides(size)
        for name, sigma in sigmas.items():
            pair = nl.top_eigenpair(*nl.sigma_laplacian(matrix, sigma))
            pieces = zip(by_side(pair.vector[1], sides), by_side(signal[1], sides), strict=True)
            hits = sum(share_found(v, x) * x.count_nonzero() for v, x in pieces)
            values[name].append(pair.value.tolist())
            shares[name].append(float(hits / signal[1].count_nonzero()))
    for name in sigmas:
        area, error = auc(*np.transpose(values[name]))
        spread = np.std(shares[name]) / trials**0.5
        print(
            f"  {name:<22}AUC {area:.3f} ± {error:.3f}, share {np.mean(shares[name]):.3f} ± "
            f"{spread:.3f}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiments", nargs="*", default=list(CASES))
    parser.add_argument("--run", help="a finished run, in place of training")
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--seed", type=int, default=2026)
    flags = parser.parse_args()
    for experiment in flags.experiments:
        with tempfile.TemporaryDirectory() as folder:
            if not flags.run:
                train(experiment, folder)
            sigma = nl.load_sigma(flags.run or folder)
        ensemble, size, beta = CASES[experiment]
        print(
            f"{experiment}: gain {nl.gain(sigma, sigma.noise):.3f}, predicted β* "
            f"{nl.beta_star(sigma):.4f}"
        )
        sigmas = {"learned": sigma, "learned, depth 12": nl.deepen(sigma, 12, beta)}
        if experiment == "bicluster":
            sigmas |= {"SVD": nl.Zero(), "paper_tanh": nl.load_sigma("paper_tanh")}
        measure(sigmas, ensemble, size, beta, flags.trials, flags.seed)
