"""An epoch on a Dataset of sizes from 50 to 150, against one on a Dataset of n = 100."""

import logging
import statistics
import time
import warnings
from itertools import pairwise

import lightning as L
import numpy as np

import nlap_torch as nl

FIXED_N = 100
LEAST_N = 50
GREATEST_N = 150
EPOCHS = 4
ROUNDS = 3


class Clock(L.Callback):
    """Epochs with their validation. The first also fits the units, and is left out."""

    def __init__(self) -> None:
        self.ends: list[float] = []

    def on_train_epoch_end(self, *_: object) -> None:
        self.ends.append(time.perf_counter())


def dataset(sizes: np.ndarray, ensemble: nl.Ensemble) -> list[tuple[object, int]]:
    items = []
    for index, size in enumerate(sizes.tolist()):
        label = index % 2
        items.append((ensemble.sample(size, 1.3 * label, seed=index).matrix[0], label))
    return items


def seconds_per_epoch(items: list[tuple[object, int]], learner: nl.SigmaLearner) -> float:
    clock = Clock()
    trainer = L.Trainer(
        max_epochs=EPOCHS,
        accelerator="cpu",
        callbacks=[clock],
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    )
    trainer.fit(learner, nl.MatrixData(items))
    return statistics.median(later - earlier for earlier, later in pairwise(clock.ends))


def main() -> None:
    logging.getLogger("lightning.pytorch").setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", module="lightning")
    rng = np.random.default_rng(0)
    cases = {
        "an MLP": (1, nl.SigmaLearner),
        "a transform": (1, lambda: nl.SigmaLearner(transform="learned")),
        "depth 3": (1, lambda: nl.SigmaLearner(nl.deepen(nl.MLP(), 3, 1.3), compress=True)),
        "a network": (1, lambda: nl.SigmaLearner(field=nl.NetworkField(), eigenvalues=4)),
        "two modes": (2, lambda: nl.SigmaLearner((nl.MLP(), nl.MLP()))),
    }
    for name, (modes, make_learner) in cases.items():
        ensemble = nl.PlantedSubmatrix() if modes == 1 else nl.Bicluster()
        for count in (500, 2000):
            shape = (count,) if modes == 1 else (count, 2)
            fixed = dataset(np.full(shape, FIXED_N), ensemble)
            mixed = dataset(rng.integers(LEAST_N, GREATEST_N + 1, shape), ensemble)
            ratios = [
                seconds_per_epoch(mixed, make_learner()) / seconds_per_epoch(fixed, make_learner())
                for _ in range(ROUNDS)
            ]
            print(
                f"{name}, {count:,} matrices: {statistics.median(ratios):.1f}× as long", flush=True
            )


if __name__ == "__main__":
    main()
