"""From a text file to the answer on 10,000,000 edges, against NetworkX only reading the file."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

K = 50
MEASURED = """
import resource, sys, time
{imports}
started = time.perf_counter()
{work}
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(time.perf_counter() - started, peak, file=sys.stderr)
"""
OURS = MEASURED.format(
    imports="import nlap_torch.inference.find; from nlap_torch.cli.main import main",
    work="main('find')",
)
NETWORKX = MEASURED.format(
    imports="import networkx", work="networkx.read_edgelist(sys.argv[1], nodetype=int)"
)


def write_graph(path: Path, n: int, planted: bool) -> set[int]:
    """Ten random edges a vertex. Without a block the eigenvalues are slowest to converge."""
    rng = np.random.default_rng(0)
    edges, block = rng.integers(n, size=(10 * n, 2)), rng.choice(n, K, replace=False)
    if planted:
        pairs = block[np.transpose(np.triu_indices(K, 1))]
        edges[rng.choice(len(edges), len(pairs), replace=False)] = pairs
    pd.DataFrame(edges).to_csv(path, sep=" ", header=False, index=False)
    return set(block.tolist())


def write_table(path: Path, rows: int, columns: int, entries: int) -> None:
    """A sparse table whose first K rows and columns are a full block."""
    rng = np.random.default_rng(0)
    cells = rng.integers((rows, columns), size=(entries, 2))
    cells[: K * K] = np.argwhere(np.ones((K, K)))
    pd.DataFrame(rng.permutation(cells), columns=["user", "item"]).to_csv(path, index=False)


def measure(program: str, *arguments: object) -> tuple[float, str, str]:
    started = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", program, *map(str, arguments)],
        capture_output=True,
        text=True,
        check=True,
    )
    total, (work, kilobytes) = time.perf_counter() - started, map(float, done.stderr.split()[-2:])
    return (
        total,
        f"{total:.1f} s ({work:.1f} s after imports), {kilobytes / 1e6:.2f} GB",
        done.stdout,
    )


def report(name: str, file: Path, truth: set, theirs: float, *flags: object) -> None:
    mine, text, output = measure(OURS, file, *flags, "--json", "--quiet")
    result = json.loads(output)
    found = len(truth & set(result.get("row_labels", result["vertices"])))
    print(
        f"  {name}: found {found} of {len(truth)}, {text}, {mine / theirs:.2f} of NetworkX's time"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        file, densest = Path(folder) / "graph.txt", ("-k", K, "--simulations", 0)
        write_graph(file, 60_000, True)
        for flags in densest, ("--blocks", "all", "--simulations", 0):
            measure(OURS, file, *flags)  # Compiles, once per installation.
        for size in (100_000, 1_000_000):
            truth = write_graph(file, size, True)
            theirs, text, _ = measure(NETWORKX, file)
            print(f"{size:,} vertices. NetworkX reads it in {text}")
            report("-k 50", file, truth, theirs, *densest)
            report("--blocks all", file, truth, theirs, "--blocks", "all")
            write_graph(file, size, False)
            report("-k 50 with no block", file, set(), theirs, *densest)
        write_table(file, 500_000, 100_000, 10_000_000)
        report("a table of as many entries", file, set(range(K)), theirs, "--two-mode")
