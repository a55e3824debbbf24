"""A rectangular table of real values, some of which may be missing."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nlap_torch.errors import NlapError
from nlap_torch.find.blocks import Direction, Members, Size, fits, pairs
from nlap_torch.find.preparation.levels import Levels
from nlap_torch.find.preparation.lines import Axis, spread_of_levels
from nlap_torch.find.preparation.misfit import DOUBT_BELOW
from nlap_torch.find.preparation.normalise import Normaliser
from nlap_torch.find.preparation.tables import PreparedTable, prepare_values
from nlap_torch.find.preparation.unfit import have_equal_moments
from nlap_torch.find.problems.base import Expected
from nlap_torch.find.problems.real_valued import RealValuedProblem, more_likely
from nlap_torch.find.request import Request
from nlap_torch.find.search import heaviest
from nlap_torch.find.search.alternation import Alternation
from nlap_torch.find.search.candidates import (
    Candidate,
    Context,
    Stage,
    ending_in,
    most_surprising,
)
from nlap_torch.find.search.corners import Corner
from nlap_torch.find.search.refinement import TABU_CANDIDATES, truncated_power
from nlap_torch.find.search.space import SearchSpace
from nlap_torch.find.significance.estimates import table_surprise
from nlap_torch.find.significance.laws import WithSlightLevels
from nlap_torch.find.significance.nulls import Null
from nlap_torch.find.significance.surprise import EitherBound, NullLaw, Scorer
from nlap_torch.find.significance.table_shuffles import TableShuffles
from nlap_torch.find.significance.within_lines import ShuffledWithinLines
from nlap_torch.find.standardise import Standardised
from nlap_torch.find.weights import RectangularWeights, Weights, table_weights
from nlap_torch.readers.network import Network

# A block is told by the other rows, or the other columns, only if there are so many of them.
_FEWEST_OTHERS = 2
# Columns that are less than this share of all are few enough to stand out, high or low.
FEW_COLUMNS = 0.25
_DOUBT = "the levels may not act alike on every row and column, which λ₁ would take for a block"


@dataclass(frozen=True, kw_only=True, eq=False)
class TableProblem(RealValuedProblem):
    """Its rows and columns are made comparable first. Its blocks may share rows or columns.

    Attributes:
        normaliser: What was done to its rows and columns, and is done to each simulation.
        levels: What the null expects of each cell.
        scales: What the normaliser has divided each cell by.
    """

    weights: RectangularWeights
    normaliser: Normaliser
    levels: Levels
    scales: np.ndarray | float

    can_normalise = True
    # Each block leaves its rows and columns behind.
    most_blocks = 100
    # Its search starts at random, so a block that is beyond doubt can follow one that is not.
    patience = 3
    single_precision = True
    # Building a table's CSR array costs more than its few swaps, so it offers fewer candidates.
    tabu_candidates = TABU_CANDIDATES // 10
    stops_when_sure = True

    @classmethod
    def prepare(cls, network: Network, request: Request) -> Self:
        table = cls.prepare_cells(network, request)
        return cls(
            request=request,
            network=network,
            weights=table_weights(table.cells),
            kept=Members.of(*table.kept, network.split).vertices,
            notes=table.notes,
            normaliser=table.normaliser,
            levels=table.levels,
            scales=table.scales,
            p_value_of_fit=table.p_value_of_fit,
        )

    @classmethod
    def prepare_cells(cls, network: Network, request: Request) -> PreparedTable:
        return prepare_values(
            network.matrix, request.rng(), normalise=request.values.normalize == "auto"
        )

    def check_size(self, size: Size) -> None:
        if len(size) == 1:
            raise NlapError(
                "The input is a rectangular table. Give both sides of the block, as in -k 36x18."
            )
        sides = self.weights.sides
        if fits(size, self.network.shape) and not fits(size, sides):
            raise NlapError(
                f"k = {size[0]} × {size[1]} does not fit in the {sides[0]} × {sides[1]} that is "
                "left without the empty or constant lines. Choose a smaller k."
            )
        super().check_size(size)

    def default_directions(self) -> list[Direction]:
        """Both, unless σ has a transform, which was trained for high blocks."""
        if self.request.model.transform is None:
            return list(Direction)
        return [Direction.HIGH]

    # The null

    def null_law(self, summed: Weights) -> NullLaw:
        assert isinstance(summed, RectangularWeights)
        law = self._law_of_shuffles(summed)
        if not self._may_normalise:
            return law
        spreads = [
            1 if line in self.normaliser.centred else spread_of_levels(self.weights.cells, line)
            for line in Axis
        ]
        return WithSlightLevels(law, summed, spreads)

    @property
    def _may_normalise(self) -> bool:
        return self.request.values.normalize == "auto"

    def _law_of_shuffles(self, summed: RectangularWeights) -> NullLaw:
        """Lines that differed in spread may still differ in shape, so their cells are not pooled.

        Otherwise pooling does better for a strong block, and each line's own law for a wide one.
        """
        line = self.normaliser.shuffled_line(self.weights.sides)
        if line is None:
            return super().null_law(summed)
        # A transform of the entries has moved the lines that were centred.
        cells = self.normaliser.without_scaling()(summed.cells)
        longest = Axis.longest_first(cells.shape)[0]
        sums_to_zero = line is not longest and longest in self.normaliser.centred
        within_lines = ShuffledWithinLines(cells, line, sums_to_zero)
        if self.normaliser.scaled:
            return within_lines
        return EitherBound(within_lines, super().null_law(table_weights(cells)))

    @property
    def assumption(self) -> str:
        line = self.normaliser.shuffled_line(self.weights.sides)
        if line is None:
            return super().assumption
        if self.normaliser.scaled:
            return f"the entries of each {line.noun} in random order, once normalised"
        return f"{super().assumption}, once normalised"

    def nulls(self) -> list[Null]:
        shuffles = TableShuffles(self.weights, self.normaliser, self.scales, self._may_normalise)
        null = shuffles.null()
        return [replace(null, doubt=self._doubt_of_shuffles() or null.doubt)]

    def _doubt_of_shuffles(self) -> str | None:
        """Why they would mislead, if they would. λ₁ sees what is too slight for the search."""
        if have_equal_moments(Axis.shortest(self.network.shape).as_rows(self.network.dense())):
            return "the values are rankings or standard scores, which shuffled ones are not"
        return _DOUBT if self.p_value_of_fit < DOUBT_BELOW else None

    # The search

    def size_rule(self, scorer: Scorer) -> Alternation:
        return Alternation(table_surprise, scorer, self.normaliser)

    def best_block(self, context: Context) -> Candidate:
        """Ever more thorough searches, until one finds a block that is beyond doubt."""
        if self.features is not None:  # The quick searches would leave them out.
            return super().best_block(context)
        # First by alternation alone, which needs no eigenvector.
        candidates = []
        if not (self.size or self.request.bare):
            candidates += [self._quick_block(direction, context) for direction in self.transforms]
            best = most_surprising(candidates)
            # Centred rows have no degrees left, so σ would add nothing.
            if best.is_beyond_doubt or self.rows_centred:
                return best

        # Then from the rankings.
        for direction in self.transforms:
            candidates.append(self.heaviest_block(direction, context, restarts=False))

        # Lastly with restarts, which take the longest.
        for direction in self.transforms:
            if self.request.bare or most_surprising(candidates).is_beyond_doubt:
                break
            candidates.append(self.heaviest_block(direction, context, restarts=True))
        return most_surprising(candidates)

    def _quick_block(self, direction: Direction, context: Context) -> Candidate:
        space = self.space(direction)
        return self._by_fewer_cells(space.candidate(heaviest.by_size_rule(space, context)))

    def heaviest_block(
        self, direction: Direction, context: Context, *, restarts: bool
    ) -> Candidate:
        return self._by_fewer_cells(super().heaviest_block(direction, context, restarts=restarts))

    def reconsidered(
        self, stages: list[Stage], space: SearchSpace, context: Context
    ) -> list[Stage]:
        """After a fitted transform, climb from the block by weight alone, and keep the likelier."""
        density = self.transforms[space.direction].density
        if density is None or not self.size:
            return stages
        likely = stages[-1].block
        signed = self.weights.mapped(space.direction.signed)
        heavier = truncated_power(Standardised(signed), likely, self.size)
        return ending_in(stages, more_likely(likely, heavier, signed, density))

    def _by_fewer_cells(self, candidate: Candidate) -> Candidate:
        """Once columns are centred, to be low in most rows is to be high in the others.

        If only one direction is sought, centred rows make the opposite corner its equal instead.
        Either takes the block's place if it has fewer cells.
        """
        if self.size or not self.normaliser.centres_columns:
            return candidate
        found = Corner.of(candidate.block, candidate.direction, self.weights.sides)
        turned = found.turned(Axis.ROW)
        if self.rows_centred and turned.direction not in self.transforms:
            turned = turned.turned(Axis.COLUMN)
        size = turned.members.size
        is_smaller = min(size) >= _FEWEST_OTHERS and pairs(size) < pairs(found.members.size)
        if not (is_smaller and turned.direction in self.transforms):
            return candidate
        stages = ending_in(candidate.stages, turned.members.vertices)
        other = self.space(turned.direction).candidate(stages)
        return candidate if candidate.is_beyond_doubt and not other.is_beyond_doubt else other

    def without(self, block: np.ndarray) -> Self | None:
        """Only the block's cells go missing, so later blocks may share its rows or its columns."""
        members = self.weights.members(block)
        inside = np.ix_(members.rows, members.columns)
        cells = self.weights.cells.copy()
        if np.isnan(cells[inside]).all():
            return None
        cells[inside] = np.nan
        weights = table_weights(self.normaliser.without_scaling()(cells))
        return None if weights.is_flat() else replace(self, weights=weights)

    # The report

    def as_reported(self, candidate: Candidate) -> Candidate:
        return super().as_reported(self._by_telling_columns(candidate))

    def _by_telling_columns(self, candidate: Candidate) -> Candidate:
        """Once rows are centred, to be low in some columns is to be high in the others.

        A few columns that stand out are the block. Otherwise it is the high ones.
        """
        if self.size or len(self.transforms) < len(Direction) or not self.rows_centred:
            return candidate
        block = self.weights.members(candidate.block)
        column_count = self.weights.sides[-1]
        other_columns = np.setdiff1d(np.arange(column_count), block.columns)
        low_columns = block.columns if candidate.direction is Direction.LOW else other_columns
        few_are_low = len(low_columns) < FEW_COLUMNS * column_count
        direction = Direction.LOW if few_are_low else Direction.HIGH
        if direction is candidate.direction or len(other_columns) < _FEWEST_OTHERS:
            return candidate
        turned = Members.of(block.rows, other_columns, block.split)
        stages = ending_in(candidate.stages, turned.vertices)
        return replace(candidate, stages=stages, direction=direction)

    @property
    def rows_centred(self) -> bool:
        return self.normaliser.centres_rows

    def expected(self, block: np.ndarray) -> Expected:
        members = self.weights.members(self.as_searched(block))
        known = ~np.isnan(self.weights.cells[np.ix_(members.rows, members.columns)])
        levels = self.levels.among(members.rows, members.columns)
        return Expected(float(levels[known].mean() if known.any() else levels.mean()))

    def inner_links(self, block: np.ndarray) -> np.ndarray:
        """As normalised, since the rows as given may not be comparable."""
        return self.weights.among(self.as_searched(block)).links(np.arange(len(block)))
