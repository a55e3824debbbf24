"""Commands whose answers must not depend on the device. The stand-in and a GPU both run them."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
from command_line import succeed
from graph_sets import rings_or_triangles
from own_data import labelled, save_folder, sparse_graph
from scipy import sparse

import nlap_torch as nl

BRIEFLY = ("trainer.max_epochs=1", "trainer.accelerator=cpu", "progress=false")
DRAWN = ("data.n=20", "data.samples=60")


def _mixed_sizes():
    save_folder(Path("new"), labelled([20, 23, 21, 20] * 10))
    return ["data.path=new", "transform=learned", "depth=2"], "new"


def _network():
    save_folder(Path("new"), rings_or_triangles(40))
    sparse.save_npz("new/large.npz", sparse_graph(600, 2, 3, seed=0))
    with open("new/labels.csv", "a") as labels:
        labels.write("\nlarge.npz,1")
    return ["data.path=new", "experiment=graphs", "model.eigenvalues=3"], "new"


def _rectangles():
    np.save("new.npy", nl.Bicluster().sample((20, 12), [0, 2, 0]).matrix)
    return ["ensemble=bicluster", "data.columns=12", *DRAWN], "new.npy"


def _features():
    sample = nl.MarkedSubmatrix().sample(20, [0, 2, 0])
    np.savez("new.npz", matrices=sample.matrix, features=sample.features)
    return ["ensemble=marked", "field=features", *DRAWN], "new.npz"


def _sparse_graphs():
    Path("new").mkdir()
    for seed in range(2):
        sparse.save_npz(f"new/{seed}.npz", sparse_graph(600, 60, 30, seed) / 180)
    return ["sigma=tanh", *DRAWN], "new"


# Each writes some matrices, and gives the settings of a run that can score them, and their path.
PREDICTIONS = {
    "mixed sizes": _mixed_sizes,
    "rectangles": _rectangles,
    "network": _network,
    "features": _features,
    "sparse graphs": _sparse_graphs,
}
STUDIES = {
    "summary": "n=20 trials=8 large_n=30 large_trials=4",
    "spectrum": "n=30 betas=[1]",
    "depth": "n=30 trials=3 depths=[2] scenarios=[corrupted_rows]",
    "warm_start": "n=30 trials=3 betas=[1] steps=2",
    "prior": "n=30 trials=3 accuracies=[1]",
    "dense": "n=30 trials=3 betas=[1]",
}


def train_for(case):
    """The arguments of `nlap predict` for one of the `PREDICTIONS`, whose run is made now."""
    settings, data = PREDICTIONS[case]()
    succeed("train", *settings, *BRIEFLY, "+trainer.logger=false", "hydra.run.dir=run")
    return "run", data


def predicted(*arguments):
    return pd.read_csv(io.StringIO(succeed("predict", *arguments)))


def evaluated(study, device):
    sizes = [f"study.{setting}" for setting in STUDIES[study].split()]
    where = [f"device={device}", f"hydra.run.dir={device}", "progress=false"]
    succeed("evaluate", "source=paper_tanh", f"study={study}", *sizes, *where)
    table = pd.read_csv(f"{device}/{study}.csv")
    if "lanczos_products" in table:  # Each solver has its own rule for when to stop.
        table["lanczos_products"] = table["lanczos_products"].between(10, 60)
    return table


def assert_same_table(found, expected, tolerance):
    assert len(expected) > 0
    pd.testing.assert_frame_equal(found, expected, atol=tolerance, rtol=tolerance)
