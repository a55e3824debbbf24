"""What `nl.find` recovers of a hidden block."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Flags:
    """The command line. Each benchmark here is a module with a function `run(flags)`."""

    graphs: Path
    trials: int
    seed: int
