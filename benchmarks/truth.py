"""Known blocks in public data: yeast complexes and tumour classes, from a folder of such files.

The folder holds CYC2008_complexes.txt, the networks collins2007.txt and krogan2006_core.txt, and
de Souto et al.'s *_database.txt tables, whose headers give each sample's class.
"""

import argparse
import time
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

import nlap_torch as nl


def complexes(folder: Path) -> None:
    """A block matches a complex if ω = |A ∩ B|²/(|A|·|B|) is at least 0.25."""
    known = [
        set(line.split()) for line in (folder / "CYC2008_complexes.txt").read_text().splitlines()
    ]
    nl.find(folder / "collins2007.txt")  # Loads the kernels.
    for name in ("collins2007.txt", "krogan2006_core.txt"):
        for weighted in (False, True):
            started = time.perf_counter()
            found = nl.find(folder / name, blocks="all", weighted=weighted)
            taken, present = time.perf_counter() - started, set(found.labels)
            truth = [whole & present for whole in known if len(whole & present) >= 3]
            blocks = [set(block.vertices) for block in found.blocks]
            omega = np.array([[len(a & b) ** 2 / len(a) / len(b) for b in truth] for a in blocks])
            precision, recall = ((omega.max(axis) >= 0.25).mean() for axis in (1, 0))
            print(
                f"{name}{', weighted' * weighted}: ω of the first 30 "
                f"{omega.max(1)[:30].mean():.3f}, "
                f"F {2 * precision * recall / (precision + recall):.3f} (precision "
                f"{precision:.2f}, "
                f"recall {recall:.2f}), {len(blocks)} blocks in {taken:.1f} s"
            )


def ours(values: np.ndarray, classes: int, seed: int = 0) -> list[set[int]]:
    found = nl.find(values, blocks=10, simulations=0, seed=seed)
    return [set(block.column_labels) for block in found.blocks]


def logged(values: np.ndarray) -> np.ndarray:
    return np.log2(values) if values.min() > 0 else values


def coclustering(values: np.ndarray, classes: int) -> list[set[int]]:
    from sklearn.cluster import SpectralCoclustering

    model = SpectralCoclustering(classes, random_state=0).fit(logged(values))
    return [set(np.flatnonzero(columns).tolist()) for columns in model.columns_]


def unpast(values: np.ndarray, classes: int) -> list[set[int]]:
    import tempfile

    from unpast.run_unpast import unpast as run

    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(logged(values)).add_prefix("s").add_prefix("g", 0).to_csv(
            f"{folder}/x.tsv", sep="\t"
        )
        found = run(f"{folder}/x.tsv", out_dir=folder, seed=0, verbose=False)
    return [
        {int(s[1:]) for s in samples}
        for samples in found.sort_values("n_genes", ascending=False)[:10].samples
    ]


def tumours(folder: Path) -> None:
    """Each class scores its best Jaccard index with a block's columns, weighted by its size."""
    peers = {"sklearn": coclustering, "unpast": unpast}
    seeds = {f"nlap, seed {seed}": partial(ours, seed=seed) for seed in range(8)}
    for name, search in (seeds | {k: v for k, v in peers.items() if find_spec(k)}).items():
        scores, times = {}, []
        for path in sorted(folder.glob("*_database.txt")):
            classes = np.array(path.read_text().split("\n", 1)[0].split("\t")[1:])
            values = pd.read_csv(path, sep="\t", index_col=0).to_numpy(float)
            truth = [set(np.flatnonzero(classes == c).tolist()) for c in np.unique(classes)]
            started = time.perf_counter()
            blocks = search(values, len(truth))
            times.append(time.perf_counter() - started)
            best = [len(c) * max(len(c & b) / len(c | b) for b in blocks) for c in truth]
            scores[path.name.split("-")[0]] = round(sum(best) / len(classes), 2)
        print(
            f"{name}: {scores}, mean {np.mean([*scores.values()]):.3f}, {np.mean(times):.1f} s each"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    complexes(folder)
    tumours(folder)
