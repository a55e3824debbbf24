"""The `phase_transition` study on planted cliques at n = 2000, against a full `eigh` per matrix."""

import tempfile
from functools import partial
from pathlib import Path

import torch
from torch import Tensor

import nlap_torch as nl
from benchmarks.timing import seconds
from nlap_torch.studies.evaluation import Evaluation, EvaluationSettings

N = 2000
BETAS = [0.0, 0.5, 0.9, 1.2, 2.0]
PLAIN_TRIALS = 2
OUR_TRIALS = 40


def planted_clique(beta: float) -> Tensor:
    k = int(beta * N**0.5)
    signs = torch.randint(2, (N, N)).mul(2).sub(1).float()
    signs[:k, :k] = 1
    return (signs.triu(1) + signs.triu(1).T) / N**0.5


def plain_study(trials: int) -> None:
    sigma = nl.load_sigma("paper_tanh").requires_grad_(False)
    for _ in range(trials):
        for beta in BETAS:
            matrix = planted_clique(beta)
            torch.linalg.eigh(matrix)
            torch.linalg.eigh(matrix + torch.diag(sigma(matrix.sum(1))))


def our_study(trials: int) -> None:
    """The whole study, with its table and figure."""
    settings = EvaluationSettings.parse(
        {
            "source": "paper_tanh",
            "seed": 0,
            "solver": "auto",
            "device": "cpu",
            "progress": False,
            "ensemble": {"model": "clique"},
            "study": {
                "name": "phase_transition",
                "n": N,
                "trials": trials,
                "betas": BETAS,
                "compress": False,
            },
        }
    )
    with tempfile.TemporaryDirectory() as folder:
        list(Evaluation(settings, Path(folder)).run())


def main() -> None:
    our_study(trials=2)  # Loads the kernels.
    plain = seconds(partial(plain_study, PLAIN_TRIALS)) / (PLAIN_TRIALS * len(BETAS))
    ours = seconds(partial(our_study, OUR_TRIALS)) / (OUR_TRIALS * len(BETAS))
    print(f"a matrix: {plain:.2f} s against {1e3 * ours:.0f} ms, {plain / ours:.0f}×")


if __name__ == "__main__":
    main()
