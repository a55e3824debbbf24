"""Blocks one after the other, each the heaviest of what is left."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nlap_torch.inference import bounds, lens, size
from nlap_torch.inference.alternation import best_block
from nlap_torch.inference.refine import truncated_power
from nlap_torch.inference.request import Request
from nlap_torch.inference.search import Progress, Search, Stage
from nlap_torch.inference.standardise import Standardised
from nlap_torch.inference.starts import Starts
from nlap_torch.inference.tables import Normaliser
from nlap_torch.inference.weights import Size, Weights
from nlap_torch.spectral.laplacian import unit_prior

_GLANCE, _SEARCH, _RESTART = range(3)
_SURE = 12


@dataclass(frozen=True)
class Found:
    """A block as the last of its `stages`, whether it is high or low, and its surprise if known."""

    stages: list[Stage]
    sign: int
    surprise: float | None

    @property
    def members(self) -> np.ndarray:
        return self.stages[-1].start


def first_guess(sides: Size) -> Size:
    """A block at about the threshold."""
    return tuple(min(n, max(3, round(0.8 * math.sqrt(n)))) for n in sides)


class ByWeight:
    """The searches for the heaviest block. `notes` says what a user should know of the search."""

    def __init__(self, request: Request, rng: np.random.Generator, progress: Progress) -> None:
        self.request, self.rng, self.progress, self.notes = request, rng, progress, list[str]()
        self.first_starts: dict[int, Starts] = {}

    def eigenvector(self, found: Found | None) -> np.ndarray:
        """Of the whole input's σ-Laplacian, with any layers expecting this block."""
        values, sign = self.request.values, found.sign if found else next(iter(self.request.lenses))
        starts = self._starts(values, sign, self.request.prior)
        return starts.eigenvector(
            values.size_of(found.members) if found else first_guess(values.sides)
        )

    def _starts(self, values: Weights, sign: int, prior: Any) -> Starts:
        request = self.request
        if values is request.values and sign in self.first_starts:
            return self.first_starts[sign]
        operator = Standardised(request.seen(values, sign, "rank"), single=values.is_table)
        starts = Starts(operator, request.sigma, prior, request.lenses[sign].lift)
        if values is request.values:
            self.first_starts[sign] = starts
        return starts

    def _scorer(self, values: Weights, sign: int) -> Any:
        """What gives a block its surprise, or None where nothing valid can."""
        request = self.request
        if values.is_sparse:
            return request.degrees
        if request.given.correlation:
            samples = request.samples and request.samples - request.treatment.remove_factor
            return bounds.Correlated(request.values, samples) if samples else None
        return bounds.Shuffled(request.seen(values, sign, "goal"))

    def heaviest(self, bare: bool = False) -> Iterator[Found]:
        """Each block's vertices are removed. A table loses only the block's excess, so that later
        blocks may share its rows or its columns."""
        request = self.request
        values, left, prior = request.values, np.arange(request.values.n), request.prior
        scorers = {sign: self._scorer(values, sign) for sign in request.lenses}
        while True:
            found = self._either_way(values, prior, bare, scorers, left)
            yield self._oriented(found)
            if values.is_table:
                values = _levelled(values, found.members, request.normaliser)
                scorers = {sign: self._scorer(values, sign) for sign in request.lenses}
                continue
            left = np.setdiff1d(left, found.members)
            least = request.size or (2,) * len(values.sides)
            if any(map(int.__lt__, request.values.size_of(left), least)):
                return
            values, prior = (
                request.values.among(left),
                None if request.prior is None else request.prior[:, left],
            )
            prior = unit_prior(prior) if prior is not None and prior.any() else None
            if values.is_flat():
                return

    def _either_way(
        self, values: Weights, prior: Any, bare: bool, scorers: Any, left: np.ndarray
    ) -> Found:
        """The more surprising of a high and a low block. In a table a quick look comes first, and
        a block that is beyond doubt ends the search."""
        found: list[Found] = []
        for effort in (_GLANCE, _SEARCH, _RESTART)[0 if values.is_table else 2 :]:
            if effort == _GLANCE and (self.request.size or bare):
                continue
            for sign in self.request.lenses:
                if effort < _RESTART or not _settled(found):
                    one = self._search(values, sign, prior, bare, scorers[sign], left, effort)
                    found.append(self._fewer_rows(one, scorers))
            # Centred rows have no degrees left, so σ adds nothing to a glance.
            if (
                _settled(found)
                or bare
                or (effort == _GLANCE and 1 in self.request.normaliser.offsets)
            ):
                break
        return max(found, key=lambda one: one.surprise or 0)

    def _search(
        self,
        values: Weights,
        sign: int,
        prior: Any,
        bare: bool,
        scorer: Any,
        left: np.ndarray,
        effort: int,
    ) -> Found:
        request, starts = self.request, self._starts(values, sign, prior)
        chosen, wanted = request.lenses[sign], request.size
        same = chosen.rank is chosen.goal
        seen = (
            scorer.goal if values.is_table else None if same else request.seen(values, sign, "goal")
        )
        goal = starts.operator if seen is None else Standardised(seen)

        def surprise(block: np.ndarray) -> Any:
            # Looking both ways doubles the blocks that could have been chosen.
            return scorer and scorer.surprise(left[block], not wanted) - math.log(
                len(request.lenses)
            )

        enough = (
            (lambda block: surprise(block) > _SURE) if values.is_table else (lambda block: False)
        )
        search = Search(starts, goal, self.rng, self.progress, enough)
        if bare:
            scores = starts.eigenvector(wanted or first_guess(values.sides))
            block = values.top(
                scores, wanted or values.size_of(self._resized(goal, [scores], None))
            )
            stages = [Stage("sigma", block)]
        else:
            stages = (
                search.run(wanted, restarts=effort == _RESTART)[0]
                if wanted
                else self._any_size(search, effort)
            )
        if chosen.density and not bare and not values.is_table:
            stages = self._against_heaviest(stages, values, sign, starts, values is request.values)
        elif chosen.density and wanted and not bare:
            stages = self._polished(stages, values, sign)
        moved = [stage.within(left) for stage in stages]
        return Found(moved, sign, surprise(stages[-1].start))

    def _any_size(self, search: Search, effort: int) -> list[Stage]:
        """Search, choose the size from what was found, and search again."""
        goal, weights = search.goal, search.weights
        if effort == _GLANCE:
            return [Stage("search", self._resized(goal, [], None))]
        stages, rankings = search.run(first_guess(weights.sides), restarts=effort == _RESTART)
        if weights.split:
            block = self._resized(goal, list(rankings.values()), [stages[-1].start])
            return [*stages[:-1], Stage("search", block)]
        best = -np.inf, stages[-1].start
        for _ in range(4):
            block = stages[-1].start
            orders = [*rankings.values(), *size.orders_around(weights, block)]
            best = max(
                best, size.most_surprising(goal, orders, self._binary), key=lambda pair: pair[0]
            )
            if len(best[1]) == len(block):
                break
            stages, rankings = search.run((len(best[1]),), best[1])
        return stages

    @property
    def _binary(self) -> bool:
        return self.request.given.kind == "graph"

    def _resized(
        self, goal: Standardised, orders: list[np.ndarray], known: list[np.ndarray] | None
    ) -> np.ndarray:
        weights = goal.weights
        if not weights.is_table:
            orders = orders + [
                order for block in known or () for order in size.orders_around(weights, block)
            ]
            return size.most_surprising(goal, orders, self._binary)[1]
        starts = (known or []) + [
            weights.top(order, first_guess(weights.sides)) for order in orders
        ]
        standard = (weights.matrix - goal.mean) / goal.spread
        return best_block(standard, self.request.normaliser, starts, self.rng)

    def _against_heaviest(
        self, stages: list[Stage], values: Weights, sign: int, starts: Starts, first: bool
    ) -> list[Stage]:
        """The lens is for one shift, and a block that is raised much further is better found by
        weight. Of the two, the more likely at its own shift is kept."""
        likely, density = stages[-1].start, self.request.lenses[sign].density
        signed, k = values.mapped(lambda x: sign * x), values.size_of(likely)
        clipped = Standardised(signed.mapped(lens.clipping(signed.entries(), sum(k)).goal))
        search = Search(starts, clipped, self.rng, self.progress)
        heaviest = search.run(k, likely, restarts=bool(self.request.size))[0][-1].start
        blocks = [signed.among(np.sort(block)).entries() for block in (likely, heaviest)]
        assert density is not None
        if lens.evidence(density, blocks[1]) > lens.evidence(density, blocks[0]):
            stages, likely = [*stages[:-1], Stage("search", heaviest)], heaviest
        if first and self.request.size and len(self.request.lenses) == 1:
            shared, means = (
                len(np.intersect1d(likely, heaviest)),
                [sign * block.mean() for block in blocks],
            )
            self.notes.append(
                "the most likely block is also the heaviest that was found"
                if shared == len(likely)
                else f"this is the most likely block, with mean {means[0]:.4g}. The heaviest "
                "found has "
                f"mean {means[1]:.4g} and shares {shared} of its {len(likely)} (--transform none "
                "gives that)"
            )
        return stages

    def _polished(self, stages: list[Stage], values: Weights, sign: int) -> list[Stage]:
        """The same for a table, where the heavier block is sought from the likely one alone."""
        likely, density = stages[-1].start, self.request.lenses[sign].density
        signed = values if sign > 0 else values.mapped(np.negative)
        heavier = truncated_power(Standardised(signed), likely, values.size_of(likely))
        assert density is not None
        best = max(
            likely,
            heavier,
            key=lambda b: lens.evidence(density, signed.among(np.sort(b)).entries()),
        )
        return [*stages[:-1], Stage("search", best)]

    def _fewer_rows(self, found: Found, scorers: Any) -> Found:
        """Once columns are centred, to be low in most rows is to be high in the others."""
        request, values = self.request, self.request.values
        if request.size or len(request.lenses) == 1 or 0 not in request.normaliser.offsets:
            return found
        rows, columns = values.apart(found.members)
        others = np.setdiff1d(np.arange(values.split), rows)
        if not 2 <= len(others) < len(rows):
            return found
        block, sign = np.append(others, values.split + columns), -found.sign
        surprise = scorers[sign].surprise(block, True) - math.log(2)
        return Found([*found.stages[:-1], Stage("search", block)], sign, surprise)

    def _oriented(self, found: Found) -> Found:
        """Once rows are centred, low in some columns is high in the others. A few columns that
        stand out are the block; otherwise it is the high ones."""
        request, values = self.request, self.request.values
        if request.size or len(request.lenses) == 1 or 1 not in request.normaliser.offsets:
            return found
        (rows, columns), n = values.apart(found.members), values.sides[-1]
        flip = 4 * (n - len(columns)) < n if found.sign > 0 else 4 * len(columns) >= n
        if not flip or len(columns) > n - 2:
            return found
        others = np.append(rows, values.split + np.setdiff1d(np.arange(n), columns))
        return replace(
            found, stages=[*found.stages[:-1], Stage("search", others)], sign=-found.sign
        )


def _settled(found: list[Found]) -> bool:
    return any((one.surprise or 0) > _SURE for one in found)


def _levelled(table: Weights, block: np.ndarray, normaliser: Normaliser) -> Weights:
    """Each of the block's rows is brought to its level outside the block, or to the table's."""
    (rows, columns), values = table.apart(block), table.matrix.copy()
    outside, inside = np.delete(values[rows], columns, 1), np.ix_(rows, columns)
    level = (
        outside.mean(1, keepdims=True)
        if 1 in normaliser.offsets and outside.size
        else np.median(values)
    )
    values[inside] -= values[inside].mean(1, keepdims=True) - level
    return Weights(Normaliser(normaliser.offsets)(values), table.split)
