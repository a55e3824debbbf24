"""What `find` and `detect` return: plain data, which can be pickled.

One thing waits. A very large input's eigenvector can cost more than its blocks, so it is computed
when it is first read.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, NotRequired, TypedDict

import numpy as np

from nlap_torch.readers.network import Network

# The version of the layout that `Findings.to_dict` gives.
_JSON_FORMAT = 1
# `blocks="all"` gives the blocks with a p-value up to this.
LEVEL = 0.05
# `Findings.k_rule` when the size was the user's.
SIZE_GIVEN = "given"


class Measures(TypedDict):
    """How dense a block is. Only a graph's block has edges."""

    internal_edges: NotRequired[int]
    density: float


class StageReport(TypedDict):
    """What one method found on its own, and what refinement then made of it."""

    name: str
    internal_edges: NotRequired[int]
    density: float
    after_power: NotRequired[Measures]
    after_tabu: NotRequired[Measures]
    vertices: list[Hashable]


@dataclass(frozen=True)
class Block:
    """One block that `find` found, in the labels and the units of the input.

    Attributes:
        vertices: The members' labels, best connected first. With two modes these are the rows and
            the columns together.
        internal_edges: The number of edges among the members, or None if the input is no graph.
        density: The mean entry over the block's pairs. For a graph without weights, that is the
            share of them that are edges.
        stages: A dictionary for each method that was tried, with its `name`, and the `vertices`,
            `density` and any `internal_edges` of what it found on its own. Where that was
            refined, `after_power` and `after_tabu` hold the same measures. The last is the block.
        rows: The members' positions in `Findings.labels`, in the order of `vertices`. With two
            modes the columns are among them, numbered after the rows.
        p_value: A bound on the chance that the null gives any block as surprising as this one, so
            it allows for the search. None where none is valid, and `Findings.notes` says why.
        expected_density: The density that the same null expects of these members.
        expected_edges: The number of edges that it expects, or None if the input is no graph.
        row_labels: The labels of the block's rows, or None with one mode.
        column_labels: The labels of the block's columns, or None with one mode.
        direction: "high" or "low", as the entries lie above the others or below. None for a graph.
    """

    vertices: list[Hashable]
    internal_edges: int | None
    density: float
    stages: list[StageReport]
    rows: list[int] = field(repr=False)
    p_value: float | None = None
    expected_density: float | None = None
    expected_edges: float | None = None
    row_labels: list[Hashable] | None = None
    column_labels: list[Hashable] | None = None
    direction: str | None = None


@dataclass(frozen=True)
class Detection:
    """The test of whether the input hides any block at all.

    It compares λ₁, the top eigenvalue of the σ-Laplacian, with its values on simulated inputs
    that have no block. A few simulations cannot give a small p-value, and hubs can hide a block
    from λ₁. So a block's own p-value can stand in for theirs.

    Attributes:
        p_value: That for there being any block, or None if the test was skipped. From `find` it is
            never above that of a significant block.
        eigenvalue: λ₁ of the input, with its entries standardised to variance 1/n. None if it was
            not computed.
        null: The name of the null: "erdos_renyi", "degree", "permutation", "counts" or
            "independent".
        null_eigenvalues: λ₁ of each simulated input, of shape (simulations,).
        note: What was simulated, or why nothing was.
        simulated_p_value: (1 + simulations with λ₁ as large)/(1 + simulations), if any were run.
    """

    p_value: float | None
    eigenvalue: float | None
    null: str
    null_eigenvalues: np.ndarray
    note: str
    simulated_p_value: float | None = None


@dataclass(frozen=True)
class Findings:
    """The blocks that `find` found, and its test of the whole input.

    For brevity `vertices`, `density` and the like describe the first block.

    Attributes:
        blocks: The blocks, best first. With `blocks="all"` there may be none.
        detection: The test of whether there is any block.
        k_rule: How the size was chosen, in words, or "given".
        network: The input as it was read. With `correlate=True`, its correlations.
        notes: What was done to the input, and what to know about the search.
        rank: What the blocks were ranked by: "surprise" or "density".
        assumption: The null under which the blocks' p-values hold, in words.
        background_density: The mean entry over all pairs of the input.
        rows_centred: Whether each row of a table had its own level removed before the search.
    """

    blocks: list[Block]
    detection: Detection = field(repr=False)
    k_rule: str
    _scores: np.ndarray | Callable[[], np.ndarray] = field(repr=False, compare=False)
    network: Network = field(repr=False)
    notes: list[str]
    rank: str
    assumption: str
    background_density: float
    rows_centred: bool = field(default=False, repr=False)

    @cached_property
    def scores(self) -> np.ndarray:
        """The σ-Laplacian's top eigenvector, of shape (n,), in the order of `labels`."""
        return self._scores() if callable(self._scores) else self._scores

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_scores": self.scores}

    @property
    def _first(self) -> Block:
        if self.blocks:
            return self.blocks[0]
        return Block(vertices=[], internal_edges=None, density=math.nan, stages=[], rows=[])

    @property
    def vertices(self) -> list[Hashable]:
        """The labels of the first block's members. Empty if there is no block."""
        return self._first.vertices

    @property
    def row_labels(self) -> list[Hashable] | None:
        """The labels of the first block's rows, if there are two modes."""
        return self._first.row_labels

    @property
    def column_labels(self) -> list[Hashable] | None:
        """The labels of the first block's columns, if there are two modes."""
        return self._first.column_labels

    @property
    def internal_edges(self) -> int | None:
        """The number of edges in the first block, if the input is a graph."""
        return self._first.internal_edges

    @property
    def density(self) -> float:
        """The mean entry of the first block. NaN if there is no block."""
        return self._first.density

    @property
    def stages(self) -> list[StageReport]:
        """What each method found on the way to the first block."""
        return self._first.stages

    @property
    def p_value(self) -> float | None:
        """The p-value for there being any block. Each block has its own as well."""
        return self.detection.p_value

    @property
    def n(self) -> int:
        """The input's number of vertices. With two modes, its rows and columns together."""
        return self.network.n

    @property
    def shape(self) -> tuple[int, int]:
        """The input's numbers of rows and of columns."""
        return self.network.shape

    @property
    def edges(self) -> int | None:
        """The input's number of edges, if it is a graph."""
        return self.network.edges

    @property
    def labels(self) -> list[Hashable]:
        """The label of each of the n vertices. With two modes the rows come first."""
        return self.network.labels.tolist()

    def to_dict(self) -> dict[str, Any]:
        """The findings as `nlap find --json` prints them.

        Returns:
            A dictionary of plain values. The first block's fields are at its top level too, but
            for its p-value: the `p_value` there is that of the whole input.
        """
        blocks = [_as_json(block) for block in self.blocks]
        document: dict[str, Any] = {"format": _JSON_FORMAT, "kind": self.network.kind, "n": self.n}
        if self.edges is not None:
            document["edges"] = self.edges
        document["background_density"] = self.background_density
        document["k"] = len(self.vertices)
        document["k_rule"] = self.k_rule
        document |= blocks[0] if blocks else {"vertices": [], "density": None, "stages": []}
        return document | {
            "shape": list(self.shape),
            "rank": self.rank,
            "block_null": self.assumption,
            "p_value": self.p_value,
            "simulated_p_value": self.detection.simulated_p_value,
            "eigenvalue": self.detection.eigenvalue,
            "null": self.detection.null,
            "simulations": len(self.detection.null_eigenvalues),
            "null_note": self.detection.note,
            "blocks": blocks,
            "notes": self.notes,
        }


def _as_json(block: Block) -> dict[str, Any]:
    """Fields that do not apply are left out, but a p-value that is missing is shown to be."""
    values = {each.name: getattr(block, each.name) for each in fields(block)}
    del values["rows"]
    return {name: value for name, value in values.items() if value is not None or name == "p_value"}
