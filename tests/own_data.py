"""Labelled matrices as a user would hold them, and files of them."""

import lightning as L
import numpy as np
from scipy import sparse

import nlap_torch as nl

CENTRE = 5
DEVIATION = 3
QUIET = {
    "accelerator": "cpu",
    "logger": False,
    "enable_checkpointing": False,
    "enable_progress_bar": False,
    "enable_model_summary": False,
}


def trainer(**options):
    return L.Trainer(**QUIET | options)


def labelled(sizes, ensemble=None, beta=2.0, seed=0, centre=CENTRE, deviation=DEVIATION):
    """Items (matrix, label, signal), whose noise has this centre and deviation at every size."""
    ensemble = ensemble or nl.PlantedSubmatrix()
    items = []
    for index, size in enumerate(sizes):
        label = index % 2
        matrix, signal, _ = ensemble.sample(size, beta * label, seed=(seed, index))
        entries = matrix[0].double().numpy() * matrix[0].numel() ** 0.25
        items.append((centre + deviation * entries, label, signal[0].numpy()))
    return items


def sparse_graph(n, degree, clique, seed):
    rng = np.random.default_rng(seed)
    ends = rng.integers(n, size=(2, n * degree // 2))
    members = rng.choice(n, clique, replace=False)
    ends = np.hstack([ends, np.array(np.meshgrid(members, members)).reshape(2, -1)])
    ends = ends[:, ends[0] != ends[1]]
    arcs = sparse.coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(n, n))
    return sparse.csr_array((arcs + arcs.T > 0).astype(float))


def save_stack(path, items):
    matrices, labels, signals = map(np.array, zip(*items, strict=True))
    np.savez(path, matrices=matrices, labels=labels, signals=signals)
    return path


def save_folder(folder, items):
    """One .npy or .csv for each matrix, and their labels.csv."""
    folder.mkdir()
    rows = ["file,label"]
    for index, (matrix, label, *_) in enumerate(items):
        name = f"{index:03}.npy" if index % 5 else f"{index:03}.csv"
        if index % 5:
            np.save(folder / name, matrix)
        else:
            np.savetxt(folder / name, matrix, delimiter=",")
        rows.append(f"{name},{label}")
    (folder / "labels.csv").write_text("\n".join(rows))
    return folder
