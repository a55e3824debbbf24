"""An epoch on the paper's data sizes: 3000 training and 500 validation matrices at n = 100."""

import statistics
import tempfile

import torch
from torch import Tensor, nn

import nlap_torch as nl
from benchmarks.timing import seconds

TRAINING = 3000
VALIDATION = 500
TEST = 1500
BATCH_SIZE = 200
EPOCHS = 350
ROUNDS = 3


class PlainRecipe:
    """The recipe as one would first write it: MLP on every degree, `eigvalsh`, a bare loop."""

    def __init__(self) -> None:
        self.labels = torch.arange(TRAINING + VALIDATION) % 2
        self.matrices = nl.PlantedSubmatrix().sample(100, 1.3 * self.labels.numpy()).matrix
        self.sigma = nn.Sequential(nn.Linear(1, 20), nn.Tanh())
        for _ in range(6):
            self.sigma.extend([nn.Linear(20, 20), nn.Tanh()])
        self.sigma.append(nn.Linear(20, 1))
        self.readout = nn.Linear(1, 1)
        parameters = [*self.sigma.parameters(), *self.readout.parameters()]
        self.optimizer = torch.optim.AdamW(parameters, lr=0.01)

    def loss(self, batch: Tensor) -> Tensor:
        matrices = self.matrices[batch]
        diagonals = self.sigma(matrices.sum(-1, keepdim=True))[..., 0]
        top_values = torch.linalg.eigvalsh(matrices + torch.diag_embed(diagonals))[:, -1:]
        logits = self.readout(top_values)[:, 0]
        return nn.functional.binary_cross_entropy_with_logits(logits, self.labels[batch].float())

    def epoch(self) -> None:
        for batch in torch.randperm(TRAINING).split(BATCH_SIZE):
            self.optimizer.zero_grad()
            self.loss(batch).backward()
            self.optimizer.step()
        with torch.no_grad():
            for batch in torch.arange(TRAINING, TRAINING + VALIDATION).split(BATCH_SIZE):
                self.loss(batch)


def our_seconds_per_epoch(epochs: int) -> float:
    """All of `fit`: generating the data, Lightning, validation, β*, TensorBoard, checkpoints."""
    samples = TRAINING + VALIDATION + TEST
    split = (TRAINING / samples, VALIDATION / samples, TEST / samples)
    with tempfile.TemporaryDirectory() as folder:
        result = nl.train(
            folder,
            data={"samples": samples, "split": split},
            trainer={"max_epochs": epochs, "accelerator": "cpu"},
        )
    return result["fit_seconds"] / epochs


def main() -> None:
    recipe = PlainRecipe()
    # One epoch of each warms it up.
    recipe.epoch()
    our_seconds_per_epoch(1)

    plain_times = []
    our_times = []
    for _ in range(ROUNDS):
        plain_times.append(statistics.mean(seconds(recipe.epoch) for _ in range(2)))
        our_times.append(our_seconds_per_epoch(EPOCHS))
    plain = statistics.median(plain_times)
    ours = statistics.median(our_times)
    print(f"plain {plain:.2f} s an epoch, nlap-torch {ours:.3f} s: {plain / ours:.1f}×")


if __name__ == "__main__":
    main()
