"""A graph network beside a learned feature field, on the same matrices and on larger new ones.

    python -m benchmarks.graph_network RUN    # a run of experiment=features or directions

The network gets more than the field did: a label for every row, and not one for each matrix.
"""

import sys
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

import nlap_torch as nl
from nlap_torch.metrics import auc
from nlap_torch.runs.results import read_result
from nlap_torch.runs.settings import RunSettings, stored_settings
from nlap_torch.studies.measures import share_found

LAYERS = 4
WIDTH = 16
RATE = 0.003
TEST_N = 2000
MARKED_K = 25
SIGNED_K = 40
TRIALS = 200


class GraphNetwork(nn.Module):
    """Each layer mixes a row's state with the others', which are scaled over the rows."""

    def __init__(self, features: int) -> None:
        super().__init__()
        self.first = nn.Linear(features, WIDTH)
        self.layers = nn.ModuleList(
            nn.Sequential(nn.Linear(2 * WIDTH, 2 * WIDTH), nn.SiLU(), nn.Linear(2 * WIDTH, WIDTH))
            for _ in range(LAYERS)
        )
        self.last = nn.Linear(WIDTH, 1)

    def forward(self, matrix: Tensor, features: Tensor) -> Tensor:
        """Each row's log-odds of being in the block."""
        state = self.first(features)
        for layer in self.layers:
            sent = state / state.square().mean(1, keepdim=True).sqrt()
            state = state + layer(torch.cat([state, matrix @ sent], -1))
        return self.last(state)[..., 0]


def trained_network(settings: RunSettings, ensemble: nl.Ensemble) -> GraphNetwork:
    """On the very batches that the run saw."""
    torch.manual_seed(settings.seed)
    network = GraphNetwork(ensemble.feature_count)
    options = settings.data.model_dump(
        include={"n", "beta", "samples", "split", "batch_size", "fresh"}
    )
    loader = nl.MatrixData(ensemble, seed=settings.seed, **options).train_dataloader()
    optimizer = torch.optim.Adam(network.parameters(), RATE)
    steps = settings.max_epochs * len(loader)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    for _ in range(settings.max_epochs):
        for batch in loader:
            logits = network(batch.matrix, batch.features)
            optimizer.zero_grad()
            binary_cross_entropy_with_logits(logits, (batch.signal != 0).float()).backward()
            optimizer.step()
            schedule.step()
    return network


@torch.no_grad()
def main(run: Path) -> None:
    settings = stored_settings(read_result(run))
    ensemble = settings.ensemble.build()
    with torch.enable_grad():
        network = trained_network(settings, ensemble)
    k = SIGNED_K if ensemble.balanced_signs else MARKED_K
    beta = k / TEST_N**0.5
    sigma = nl.load_sigma(run)
    sigmas = {"the learned field": sigma, "the same at depth 12": nl.deepen(sigma, 12, beta)}

    measured = {name: [] for name in ("the graph network", *sigmas)}
    for trial in range(TRIALS):
        sample = ensemble.sample(TEST_N, [0, beta], seed=(1, trial))
        logits = network(sample.matrix, sample.features)
        answers = {"the graph network": (logits.topk(k).values.mean(-1), logits)}
        for name, model in sigmas.items():
            laplacian = nl.sigma_laplacian(sample.matrix, model, features=sample.features)
            pair = nl.top_eigenpair(*laplacian)
            scores = pair.vector.abs() if ensemble.balanced_signs else pair.vector
            answers[name] = (pair.value, scores)
        for name, (statistics, scores) in answers.items():
            measured[name].append(
                [*statistics.tolist(), share_found(scores, sample.signal)[1].item()]
            )

    for name, rows in measured.items():
        null, planted, shares = np.array(rows).T
        print(f"{name:<22}AUC {auc(null, planted)[0]:.2f}, share {shares.mean():.2f}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
