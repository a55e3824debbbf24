"""The `phase_transition` study on planted cliques at n = 2000, against a full `eigh` per matrix."""

import tempfile
from pathlib import Path

import torch

import nlap_torch as nl
from benchmarks.timing import seconds
from nlap_torch.studies.evaluation import Evaluation, EvaluationSettings

N, BETAS = 2000, [0.0, 0.5, 0.9, 1.2, 2.0]


def plain(trials: int) -> None:
    sigma = nl.load_sigma("paper_tanh").requires_grad_(False)
    for beta in BETAS * trials:
        k = int(beta * N**0.5)
        upper = torch.randint(2, (N, N)).mul(2).sub(1).float()
        upper[:k, :k] = 1
        y = (upper.triu(1) + upper.triu(1).T) / N**0.5
        for matrix in (y, y + torch.diag(sigma(y.sum(1)))):
            torch.linalg.eigh(matrix)


def ours(trials: int) -> None:
    """The whole study, with its table and figure."""
    study = {
        "name": "phase_transition",
        "n": N,
        "trials": trials,
        "betas": BETAS,
        "compress": False,
    }
    settings = {
        "source": "paper_tanh",
        "seed": 0,
        "solver": "auto",
        "device": "cpu",
        "progress": False,
    }
    settings |= {"study": study, "ensemble": {"model": "clique"}}
    with tempfile.TemporaryDirectory() as folder:
        list(Evaluation(EvaluationSettings.parse(settings), Path(folder)).run())


if __name__ == "__main__":
    ours(2)
    theirs, mine = seconds(lambda: plain(2)) / 2, seconds(lambda: ours(40)) / 40
    print(
        f"a matrix: {theirs / len(BETAS):.2f} s against {1e3 * mine / len(BETAS):.0f} ms, "
        f"{theirs / mine:.0f}×"
    )
