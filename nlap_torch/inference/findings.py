"""What `find` returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from nlap_torch.inference.detect import Detection
from nlap_torch.inference.weights import Weights
from nlap_torch.readers.network import Network


def mean_entry(weights: Weights) -> float:
    """Over all pairs, or over a table's known cells."""
    if weights.is_table:
        known = weights.matrix[~np.isnan(weights.matrix)]
        return float(known.mean()) if len(known) else 0.0
    return weights.total() / weights.pairs


@dataclass(frozen=True)
class Block:
    """`vertices` by their labels, best connected first, and their `rows` in the matrix.

    `density` is the mean entry over the block's pairs: for a graph, the share that are edges.
    Each of the `stages` is a dictionary that says what one method found on its own.
    `p_value` allows for the search, and what is expected is so under the same null. With two modes
    the block has `row_labels` and `column_labels`. Real values have a `direction`, high or low.
    """

    vertices: list[Any]
    internal_edges: int | None
    density: float
    stages: list[dict[str, Any]]
    rows: list[int] = field(repr=False)
    p_value: float | None = None
    expected_density: float | None = None
    expected_edges: float | None = None
    row_labels: list[Any] | None = None
    column_labels: list[Any] | None = None
    direction: str | None = None


@dataclass(frozen=True)
class Findings:
    """The blocks and the test. `vertices`, `density` and the like describe the first block.

    `scores` is the σ-Laplacian's top eigenvector, in the order of `labels`.
    """

    blocks: list[Block]
    detection: Detection = field(repr=False)
    k_rule: str
    _scores: Callable[[], np.ndarray] = field(repr=False, compare=False)
    network: Network = field(repr=False)
    notes: list[str]
    rank: str
    assumption: str
    background_density: float

    @cached_property
    def scores(self) -> np.ndarray:
        return self._scores()

    def __getstate__(self) -> dict[str, Any]:
        """The search itself cannot be pickled, so its last result is taken along."""
        return vars(self) | {"scores": self.scores, "_scores": None}

    @property
    def shape(self) -> tuple[int, int]:
        return self.network.shape

    @property
    def _first(self) -> Block:
        return self.blocks[0] if self.blocks else Block([], None, math.nan, [], [])

    @property
    def row_labels(self) -> list[Any] | None:
        return self._first.row_labels

    @property
    def column_labels(self) -> list[Any] | None:
        return self._first.column_labels

    @property
    def vertices(self) -> list[Any]:
        return self._first.vertices

    @property
    def internal_edges(self) -> int | None:
        return self._first.internal_edges

    @property
    def density(self) -> float:
        return self._first.density

    @property
    def stages(self) -> list[dict[str, Any]]:
        return self._first.stages

    @property
    def p_value(self) -> float | None:
        return self.detection.p_value

    @property
    def n(self) -> int:
        return self.network.n

    @property
    def edges(self) -> int | None:
        return self.network.edges

    @property
    def labels(self) -> list[Any]:
        return self.network.labels.tolist()

    def to_dict(self) -> dict[str, Any]:
        """What `nlap find --json` prints."""
        blocks = [
            {
                key: value
                for key, value in vars(block).items()
                if key == "p_value" or (key != "rows" and value is not None)
            }
            for block in self.blocks
        ]
        return {
            "format": 1,
            "kind": self.network.kind,
            "n": self.n,
            **({} if self.edges is None else {"edges": self.edges}),
            "background_density": self.background_density,
            "k": len(self.vertices),
            "k_rule": self.k_rule,
            **(blocks[0] if blocks else {"vertices": [], "density": None, "stages": []}),
            "shape": list(self.shape),
            "rank": self.rank,
            "block_null": self.assumption,
            "p_value": self.p_value,
            "eigenvalue": self.detection.eigenvalue,
            "null": self.detection.null,
            "simulations": len(self.detection.null_eigenvalues),
            "null_note": self.detection.note,
            "blocks": blocks,
            "notes": self.notes,
        }
