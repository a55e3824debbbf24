"""Start-up: a first training run against a later one, and `nlap find` against importing torch."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import networkx as nx

from benchmarks.timing import seconds

NLAP = [sys.executable, "-c", "from nlap_torch.cli.main import main; raise SystemExit(main())"]
IMPORT_TORCH = [sys.executable, "-c", "import torch"]
ROUNDS = 3


def timed(command: list[str], folder: Path) -> float:
    """Run it in the folder, which has its own cache of kernels, empty at first."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    return seconds(
        partial(
            subprocess.run, command, cwd=folder, env=environment, check=True, capture_output=True
        )
    )


def compare_training(folder: Path) -> None:
    first = timed([*NLAP, "train"], folder)
    later = timed([*NLAP, "train"], folder)
    print(f"train: first {first:.0f} s, later {later:.0f} s: {first / later:.2f}×")


def compare_find(graph: Path, flags: list[str], folder: Path) -> None:
    command = [*NLAP, "find", str(graph), *flags]
    timed(command, folder)  # Compiles the kernels.
    find_times = []
    import_times = []
    for _ in range(ROUNDS):
        find_times.append(timed(command, folder))
        import_times.append(timed(IMPORT_TORCH, folder))
    ours = statistics.median(find_times)
    bare = statistics.median(import_times)
    name = " ".join(["find", *flags])
    print(f"{name}: {ours:.1f} s against {bare:.1f} s to import torch: {ours / bare:.1f}×")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("graph", nargs="?", type=Path, help="default: one of C. elegans's size")
    graph = parser.parse_args().graph
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if graph is None:
            graph = folder / "graph.gml"
            nx.write_gml(nx.powerlaw_cluster_graph(n=297, m=7, p=0.5, seed=0), graph)
        compare_training(folder)
        compare_find(graph.resolve(), ["-k", "15"], folder)
        compare_find(graph.resolve(), [], folder)


if __name__ == "__main__":
    main()
