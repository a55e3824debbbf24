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


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        file, flags = Path(folder) / "graph.txt", ("-k", K, "--simulations", 0, "--json", "--quiet")
        write_graph(file, 60_000, True)
        measure(OURS, file, *flags)  # Compiles, once per installation.
        for size in (100_000, 1_000_000):
            for with_block in (True, False):
                truth = write_graph(file, size, with_block)
                if with_block:
                    theirs, text, _ = measure(NETWORKX, file)
                    print(f"{size:,} vertices. NetworkX reads it in {text}")
                mine, text, output = measure(OURS, file, *flags)
                found = (
                    f"found {len(truth & set(json.loads(output)['vertices']))} of {K}"
                    if with_block
                    else "no block"
                )
                print(
                    f"  nlap find, {found}: {text}: {mine / theirs:.2f} of NetworkX's time",
                    flush=True,
                )
