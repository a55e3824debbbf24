"""From a text file to the answer on 10,000,000 edges, against NetworkX only reading the file."""

import json
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.io
from scipy import sparse

K = 50
EDGES_PER_VERTEX = 10
SIZES = (100_000, 1_000_000)
WARM_UP_SIZE = 60_000
WARM_UP_ENTRIES = 300_000
TABLE_SHAPE = (500_000, 100_000)
TABLE_ENTRIES = 10_000_000

# Each contender runs in a process of its own, which reports its time and its peak memory.
PROGRAM = """
import resource, sys, time
{imports}
started = time.perf_counter()
{work}
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(time.perf_counter() - started, peak, file=sys.stderr)
"""
OURS = PROGRAM.format(
    imports="from nlap_torch import find; from nlap_torch.cli.main import main",
    work="main('find')",
)
NETWORKX = PROGRAM.format(
    imports="import networkx",
    work="networkx.read_edgelist(sys.argv[1], nodetype=int)",
)


@dataclass(frozen=True)
class Run:
    """What one process cost, and what it printed."""

    seconds: float
    seconds_after_imports: float
    gigabytes: float
    output: str

    def cost(self) -> str:
        return (
            f"{self.seconds:.1f} s ({self.seconds_after_imports:.1f} s after imports), "
            f"{self.gigabytes:.2f} GB"
        )


def write_graph(path: Path, n: int, planted: bool) -> set[int]:
    """Random edges, and the vertices of any clique. With none, Lanczos is slowest to converge."""
    rng = np.random.default_rng(0)
    edges = rng.integers(n, size=(EDGES_PER_VERTEX * n, 2))
    clique = set()
    if planted:
        members = rng.choice(n, K, replace=False)
        pairs = members[np.transpose(np.triu_indices(K, 1))]
        edges[rng.choice(len(edges), len(pairs), replace=False)] = pairs
        clique = set(members.tolist())
    pd.DataFrame(edges).to_csv(path, sep=" ", header=False, index=False)
    return clique


def write_table(path: Path) -> set[int]:
    """A sparse table whose first K rows and columns are a full block. Gives the block's rows."""
    rng = np.random.default_rng(0)
    cells = rng.integers(TABLE_SHAPE, size=(TABLE_ENTRIES, 2))
    cells[: K * K] = np.argwhere(np.ones((K, K)))
    pd.DataFrame(rng.permutation(cells), columns=["user", "item"]).to_csv(path, index=False)
    return set(range(K))


def write_counts(path: Path, entries: int = TABLE_ENTRIES) -> set[int]:
    """Sparse counts with uneven levels, whose first K rows and columns are a block."""
    rng = np.random.default_rng(0)
    levels = [np.exp(rng.standard_normal(side)) for side in TABLE_SHAPE]
    rows, columns = (rng.choice(len(side), entries, p=side / side.sum()) for side in levels)
    rows[: K * K], columns[: K * K] = np.nonzero(np.ones((K, K)))
    counts = rng.geometric(0.6, entries)
    counts[: K * K] += 5
    scipy.io.mmwrite(path, sparse.coo_array((counts, (rows, columns)), shape=TABLE_SHAPE).tocsr())
    return set(range(1, K + 1))  # Matrix Market counts from 1.


def measure(program: str, file: Path, flags: str = "") -> Run:
    command = [sys.executable, "-c", program, str(file), *flags.split()]
    started = time.perf_counter()
    process = subprocess.run(command, capture_output=True, text=True, check=True)
    taken = time.perf_counter() - started
    after_imports, kilobytes = process.stderr.split()[-2:]
    return Run(
        seconds=taken,
        seconds_after_imports=float(after_imports),
        gigabytes=float(kilobytes) / 1e6,
        output=process.stdout,
    )


def report(name: str, file: Path, flags: str, planted: set[int], networkx: Run) -> None:
    ours = measure(OURS, file, f"{flags} --json --quiet")
    answer = json.loads(ours.output)
    found = set(answer.get("row_labels", answer["vertices"]))
    print(
        f"  {name}: found {len(planted & found)} of {len(planted)}, {ours.cost()}, "
        f"{ours.seconds / networkx.seconds:.2f} of NetworkX's time"
    )


def main() -> None:
    densest = f"-k {K} --simulations 0"
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "graph.txt"
        # These runs compile the kernels, which happens once for each installation.
        write_graph(file, WARM_UP_SIZE, planted=True)
        measure(OURS, file, densest)
        measure(OURS, file, "--blocks all --simulations 0")
        counts_file = file.with_suffix(".mtx")
        write_counts(counts_file, WARM_UP_ENTRIES)
        measure(OURS, counts_file)

        for n in SIZES:
            clique = write_graph(file, n, planted=True)
            networkx = measure(NETWORKX, file)
            print(f"{n:,} vertices. NetworkX reads it in {networkx.cost()}")
            report(f"-k {K}", file, densest, clique, networkx)
            report("--blocks all", file, "--blocks all", clique, networkx)
            nothing = write_graph(file, n, planted=False)
            report(f"-k {K} with no block", file, densest, nothing, networkx)

        rows = write_table(file)
        report("a table of as many entries", file, "--two-mode", rows, networkx)
        rows = write_counts(counts_file)
        report("as many counts", counts_file, "", rows, networkx)


if __name__ == "__main__":
    main()
