"""Known blocks in public data: yeast complexes and tumour classes, from a folder of such files.

The folder holds CYC2008_complexes.txt, the networks collins2007.txt and krogan2006_core.txt, and
de Souto et al.'s *_database.txt tables, whose headers give each sample's class.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

import nlap_torch as nl
from benchmarks.graphs import jaccard

NETWORKS = ("collins2007.txt", "krogan2006_core.txt")
# A block matches a complex from this overlap score on.
MATCH = 0.25
# A complex counts if the network has this many of its proteins.
SMALLEST_COMPLEX = 3
LEADING_BLOCKS = 30

TUMOUR_BLOCKS = 10
SEEDS = 8
# The defaults were chosen with these tables in view, so the others are reported apart.
TUNED_ON = ("alizadeh", "bredel", "golub", "khan")
# Pooled k-means makes as many guesses as there are blocks.
CLUSTER_COUNTS = (2, 3, 5)


def overlap_score(block: set[str], known: set[str]) -> float:
    """ω = |A ∩ B|² / (|A|·|B|)."""
    return len(block & known) ** 2 / len(block) / len(known)


def score_network(path: Path, weighted: bool, catalogue: list[set[str]]) -> None:
    started = time.perf_counter()
    found = nl.find(path, blocks="all", weighted=weighted)
    taken = time.perf_counter() - started

    proteins = set(found.labels)
    present = [members & proteins for members in catalogue]
    complexes = [members for members in present if len(members) >= SMALLEST_COMPLEX]
    blocks = [set(block.vertices) for block in found.blocks]
    scores = np.array([[overlap_score(block, known) for known in complexes] for block in blocks])
    best_of_block = scores.max(axis=1)
    best_of_complex = scores.max(axis=0)
    precision = (best_of_block >= MATCH).mean()
    recall = (best_of_complex >= MATCH).mean()
    f_score = 2 * precision * recall / (precision + recall)

    name = f"{path.name}, weighted" if weighted else path.name
    print(
        f"{name}: ω of the first {LEADING_BLOCKS} {best_of_block[:LEADING_BLOCKS].mean():.3f}, "
        f"F {f_score:.3f} (precision {precision:.2f}, recall {recall:.2f}), "
        f"{len(blocks)} blocks in {taken:.1f} s"
    )


def yeast_complexes(folder: Path) -> None:
    lines = (folder / "CYC2008_complexes.txt").read_text().splitlines()
    catalogue = [set(line.split()) for line in lines]
    nl.find(folder / NETWORKS[0])  # Loads the kernels.
    for name in NETWORKS:
        for weighted in (False, True):
            score_network(folder / name, weighted, catalogue)


@dataclass(frozen=True)
class Tumours:
    """Expression values, genes by samples, and the samples of each class."""

    values: np.ndarray
    classes: list[set[int]]

    def logged(self) -> np.ndarray:
        """The values as the peers get them: on a log scale, if they are all positive."""
        return np.log2(self.values) if self.values.min() > 0 else self.values

    def score(self, blocks: list[set[int]]) -> float:
        """Each class's best Jaccard index with a block's samples, weighted by the class's size."""
        best = [max(jaccard(samples, block) for block in blocks) for samples in self.classes]
        sizes = [len(samples) for samples in self.classes]
        return float(np.average(best, weights=sizes))


# Gives the samples of each block that it finds.
Search = Callable[[Tumours], list[set[int]]]


def read_tumours(path: Path) -> Tumours:
    # pandas would number the repeated names in the header.
    header = path.read_text().splitlines()[0]
    labels = np.array(header.split("\t")[1:])
    return Tumours(
        values=pd.read_csv(path, sep="\t", index_col=0).to_numpy(float),
        classes=[set(np.flatnonzero(labels == label).tolist()) for label in np.unique(labels)],
    )


def by_find(tumours: Tumours, seed: int) -> list[set[int]]:
    found = nl.find(tumours.values, blocks=TUMOUR_BLOCKS, simulations=0, seed=seed)
    return [set(block.column_labels) for block in found.blocks]


def by_coclustering(tumours: Tumours) -> list[set[int]]:
    from sklearn.cluster import SpectralCoclustering

    model = SpectralCoclustering(len(tumours.classes), random_state=0).fit(tumours.logged())
    return [set(np.flatnonzero(columns).tolist()) for columns in model.columns_]


def by_k_means(tumours: Tumours) -> list[set[int]]:
    from sklearn.cluster import KMeans

    clusters = []
    for count in CLUSTER_COUNTS:
        labels = KMeans(count, n_init=10, random_state=0).fit_predict(tumours.logged().T)
        clusters += [set(np.flatnonzero(labels == label).tolist()) for label in range(count)]
    return clusters


def by_unpast(tumours: Tumours) -> list[set[int]]:
    from unpast.run_unpast import unpast

    table = pd.DataFrame(tumours.logged()).add_prefix("s").add_prefix("g", axis=0)
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/table.tsv"
        table.to_csv(path, sep="\t")
        found = unpast(path, out_dir=folder, seed=0, verbose=False)
    largest = found.sort_values("n_genes", ascending=False).head(TUMOUR_BLOCKS)
    return [{int(name.removeprefix("s")) for name in samples} for samples in largest.samples]


def searches() -> dict[str, Search]:
    """Ours under several seeds, and the peers that are installed."""
    available: dict[str, Search] = {
        f"nlap, seed {seed}": partial(by_find, seed=seed) for seed in range(SEEDS)
    }
    if find_spec("sklearn"):
        available["SpectralCoclustering"] = by_coclustering
        available["pooled k-means"] = by_k_means
    if find_spec("unpast"):
        available["unpast"] = by_unpast
    return available


def score_tables(name: str, search: Search, paths: list[Path]) -> None:
    scores = {}
    times = []
    for path in paths:
        tumours = read_tumours(path)
        started = time.perf_counter()
        blocks = search(tumours)
        times.append(time.perf_counter() - started)
        author = path.name.split("-")[0]
        scores[author] = round(tumours.score(blocks), 2)
    mean_score = np.mean(list(scores.values()))
    print(f"  {name}: {scores}, mean {mean_score:.3f}, {np.mean(times):.1f} s each")


def tumour_classes(folder: Path) -> None:
    paths = sorted(folder.glob("*_database.txt"))
    tuned_on = [path for path in paths if path.name.startswith(TUNED_ON)]
    others = [path for path in paths if path not in tuned_on]
    for title, tables in (("In view of the defaults", tuned_on), ("Held out", others)):
        print(title)
        for name, search in searches().items():
            if tables:
                score_tables(name, search, tables)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    yeast_complexes(folder)
    tumour_classes(folder)


if __name__ == "__main__":
    main()
