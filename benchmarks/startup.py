"""Start-up: a first training run against a later one, and `nlap find` against importing torch."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import networkx as nx

from benchmarks.timing import seconds

NLAP = [sys.executable, "-c", "from nlap_torch.cli.main import main; raise SystemExit(main())"]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("graph", nargs="?", type=Path, help="default: one of C. elegans's size")
    with tempfile.TemporaryDirectory() as folder:
        graph = (parser.parse_args().graph or Path(folder, "g.gml")).resolve()
        nx.write_gml(nx.powerlaw_cluster_graph(297, 7, 0.5, 0), Path(folder, "g.gml"))
        fresh = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/cache"}

        def timed(*command: object) -> float:
            arguments = list(map(str, command))
            return seconds(
                lambda: subprocess.run(
                    arguments, cwd=folder, env=fresh, check=True, capture_output=True
                )
            )

        first, later = timed(*NLAP, "train"), timed(*NLAP, "train")
        print(f"train: first {first:.0f} s, later {later:.0f} s: {first / later:.2f}×")
        for flags in (("-k", 15), ()):
            timed(*NLAP, "find", graph, *flags)
            rounds = [
                (timed(*NLAP, "find", graph, *flags), timed(sys.executable, "-c", "import torch"))
                for _ in range(3)
            ]
            ours, bare = map(statistics.median, zip(*rounds, strict=True))
            print(
                "find",
                *flags,
                f": {ours:.1f} s against {bare:.1f} s to import torch: {ours / bare:.1f}×",
            )
