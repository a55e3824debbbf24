"""What `find` returns."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from nlap_torch.inference.detect import Detection
from nlap_torch.readers.network import Network


@dataclass(frozen=True)
class Block:
    """`vertices` by their labels, best connected first, and their `rows` in the matrix.

    `density` is the mean entry over the block's pairs: for a graph, the share that are edges.
    Each of the `stages` is a dictionary that says what one method found on its own.
    """

    vertices: list[Any]
    internal_edges: int | None
    density: float
    stages: list[dict[str, Any]]
    rows: list[int] = field(repr=False)


@dataclass(frozen=True)
class Findings:
    """The blocks and the test. `vertices`, `density` and the like describe the first block.

    `scores` is the σ-Laplacian's top eigenvector, in the order of `labels`.
    """

    blocks: list[Block]
    detection: Detection = field(repr=False)
    k_rule: str
    scores: np.ndarray = field(repr=False)
    network: Network = field(repr=False)
    notes: list[str]

    @property
    def vertices(self) -> list[Any]:
        return self.blocks[0].vertices

    @property
    def internal_edges(self) -> int | None:
        return self.blocks[0].internal_edges

    @property
    def density(self) -> float:
        return self.blocks[0].density

    @property
    def stages(self) -> list[dict[str, Any]]:
        return self.blocks[0].stages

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
                for key, value in asdict(block).items()
                if key != "rows" and value is not None
            }
            for block in self.blocks
        ]
        return {
            "format": 1,
            "kind": self.network.kind,
            "n": self.n,
            **({} if self.edges is None else {"edges": self.edges}),
            "background_density": float(self.network.matrix.sum(dtype=float))
            / (self.n * (self.n - 1)),
            "k": len(self.vertices),
            "k_rule": self.k_rule,
            **blocks[0],
            "p_value": self.p_value,
            "eigenvalue": self.detection.eigenvalue,
            "null": self.detection.null,
            "simulations": len(self.detection.null_eigenvalues),
            "null_note": self.detection.note,
            "blocks": blocks,
            "notes": self.notes,
        }
