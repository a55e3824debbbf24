"""What a user's set costs: its fingerprint beside an epoch, and a run's memory beside the dense."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import nlap_torch as nl
from nlap_torch.data.items import Items

GRAPHS = 10_000
VERTICES = 500
EDGES = 1000
CLIQUE = 8


def fingerprint_beside_an_epoch() -> None:
    matrices = nl.PlantedSubmatrix().sample(100, [0, 1.3] * 1000).matrix
    items = [(matrix, index % 2) for index, matrix in enumerate(matrices)]
    started = time.perf_counter()
    Items(items).fingerprint()
    seconds = time.perf_counter() - started
    with tempfile.TemporaryDirectory() as folder:
        result = nl.train(folder, items, progress=False)
    epoch = result["fit_seconds"] / result["epochs"]
    print(f"The pass that fingerprints and sizes a Dataset takes {seconds / epoch:.2f} epochs")


def write_graphs(folder: Path) -> None:
    """In the TUDataset layout. Every second one has a clique."""
    ends = np.random.default_rng(0).integers(VERTICES, size=(GRAPHS, EDGES, 2))
    clique = np.transpose(np.triu_indices(CLIQUE, 1))
    ends[1::2, : len(clique)] = clique
    ends = (ends + 1 + VERTICES * np.arange(GRAPHS)[:, None, None]).reshape(-1, 2)
    tables = {
        "A": np.vstack([ends, ends[:, ::-1]]),
        "graph_indicator": np.repeat(np.arange(GRAPHS) + 1, VERTICES),
        "graph_labels": np.arange(GRAPHS) % 2,
    }
    for part, table in tables.items():
        pd.DataFrame(table).to_csv(folder / f"SET_{part}.txt", header=False, index=False)


def memory_of_many_graphs() -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_graphs(Path(folder))
        settings = [f"data.path={folder}", f"hydra.run.dir={folder}/run", "trainer.max_epochs=1"]
        command = [sys.executable, "-m", "nlap_torch", "train", *settings]
        subprocess.run(command, check=True, capture_output=True)
    peak = 1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    dense = 4 * GRAPHS * VERTICES**2
    print(f"A run on {GRAPHS:,} graphs peaks at {peak / 1e9:.2f} GB: {peak / dense:.2f} of float32")


if __name__ == "__main__":
    memory_of_many_graphs()
    fingerprint_beside_an_epoch()
