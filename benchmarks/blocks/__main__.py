"""What `nl.find` recovers of a hidden block. Give the names to run.

`hubs` takes a folder that holds the public graphs which it names.
"""

import argparse
from importlib import import_module
from pathlib import Path

from benchmarks.blocks import Flags


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.blocks", description=__doc__)
    parser.add_argument("names", nargs="+", choices=("noises", "tables", "hubs"))
    parser.add_argument("--graphs", type=Path, default=Path())
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--seed", type=int, default=2026)
    given = parser.parse_args()
    flags = Flags(graphs=given.graphs, trials=given.trials, seed=given.seed)
    for name in given.names:
        import_module(f"benchmarks.blocks.{name}").run(flags)


if __name__ == "__main__":
    main()
