"""An epoch on the paper's data sizes: 3000 training and 500 validation matrices at n = 100."""

import statistics
import tempfile
from functools import partial

import torch
from torch import nn

import nlap_torch as nl
from benchmarks.timing import seconds

EPOCHS = 350


class Plain:
    """The recipe as one would first write it: MLP on every degree, `eigvalsh`, a bare loop."""

    def __init__(self) -> None:
        self.labels = torch.arange(3500) % 2
        self.matrices = nl.PlantedSubmatrix().sample(100, 1.3 * self.labels.numpy()).matrix
        hidden = [layer for _ in range(6) for layer in (nn.Linear(20, 20), nn.Tanh())]
        self.sigma = nn.Sequential(nn.Linear(1, 20), nn.Tanh(), *hidden, nn.Linear(20, 1))
        self.readout = nn.Linear(1, 1)
        self.optimizer = torch.optim.AdamW(
            [*self.sigma.parameters(), *self.readout.parameters()], 0.01
        )

    def loss(self, rows: torch.Tensor) -> torch.Tensor:
        y = self.matrices[rows]
        top = torch.linalg.eigvalsh(
            y + torch.diag_embed(self.sigma(y.sum(-1, keepdim=True))[..., 0])
        )[:, -1:]
        return nn.functional.binary_cross_entropy_with_logits(
            self.readout(top)[:, 0], self.labels[rows].float()
        )

    def epoch(self) -> None:
        for rows in torch.randperm(3000).split(200):
            self.optimizer.zero_grad()
            self.loss(rows).backward()
            self.optimizer.step()
        with torch.no_grad():
            for rows in torch.arange(3000, 3500).split(200):
                self.loss(rows)


def ours(epochs: int) -> float:
    """All of `fit`: generating the data, Lightning, validation, β*, TensorBoard, checkpoints."""
    with tempfile.TemporaryDirectory() as folder:
        data = {"samples": 5000, "split": (0.6, 0.1, 0.3)}
        result = nl.train(folder, data=data, trainer={"max_epochs": epochs, "accelerator": "cpu"})
    return result["fit_seconds"] / epochs


if __name__ == "__main__":
    plain, fast = Plain(), partial(ours, EPOCHS)
    plain.epoch(), ours(1)
    rounds = [(statistics.mean(seconds(plain.epoch) for _ in range(2)), fast()) for _ in range(3)]
    theirs, mine = map(statistics.median, zip(*rounds, strict=True))
    print(f"plain {theirs:.2f} s an epoch, nlap-torch {mine:.3f} s: {theirs / mine:.1f}×")
