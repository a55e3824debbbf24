"""The steps from a prepared problem to the results: search, judge, report."""

from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np

from nlap_torch.ensembles.models import generator
from nlap_torch.find.problems.base import Problem
from nlap_torch.find.progress import Progress, silent
from nlap_torch.find.report import describe
from nlap_torch.find.request import SearchOptions, SimulationOptions
from nlap_torch.find.results import LEVEL, SIZE_GIVEN, Detection, Findings
from nlap_torch.find.search.candidates import Candidate, Context, by_surprise, most_surprising
from nlap_torch.find.search.sizing import first_guess
from nlap_torch.find.search.strategies import ByWeight
from nlap_torch.find.significance.simulation import (
    SimulatedTest,
    allowing_for_block,
    leaves_doubt,
    no_larger_than,
)
from nlap_torch.find.significance.surprise import p_value

# Above this many vertices the eigenvector is computed only if it is asked for.
_EAGER_SCORES_UP_TO = 20_000
# The search and the test each have a random stream, so that neither changes the other's answer.
_SEARCH_STREAM = 0
_TEST_STREAM = 1
_NO_BLOCK = "no block is significant: λ₁ may see a faint one, or a null that does not fit"


def find_blocks(
    problem: Problem,
    count: int | None,
    testing: SimulationOptions,
    progress: Progress = silent,
) -> Findings:
    """A problem's first `count` blocks, or all significant ones, and the test of the whole."""
    test = _simulated_test(problem, testing, progress)
    context = Context(generator((testing.seed, _SEARCH_STREAM)), progress)
    search = problem.search(SearchOptions(count, problem.rank), context)
    if count is None:
        candidates = _significant(search.blocks(), problem, context.notes)
    else:
        candidates = _first(search.blocks(), count, context.notes)
    detection = _judge(problem, test, search, candidates)
    least_p_value = min((p_value(candidate.merit) for candidate in candidates), default=1)
    if (detection.p_value or 1) <= LEVEL < least_p_value:
        context.notes.append(_NO_BLOCK)
    eigenvector = partial(_eigenvector, problem, candidates)
    return Findings(
        blocks=[describe(problem, candidate) for candidate in candidates],
        detection=detection,
        k_rule=SIZE_GIVEN if problem.size else search.size_rule_text,
        _scores=eigenvector() if problem.weights.n <= _EAGER_SCORES_UP_TO else eigenvector,
        network=problem.network,
        notes=problem.notes + context.notes,
        rank=problem.rank,
        assumption=problem.assumption,
        background_density=problem.background_density,
        rows_centred=problem.rows_centred,
    )


def detect_block(problem: Problem, testing: SimulationOptions) -> Detection:
    """The test alone."""
    test = _simulated_test(problem, testing, silent)
    context = Context(generator((testing.seed, _SEARCH_STREAM)))
    return _judge(problem, test, problem.search(SearchOptions(), context), candidates=[])


def _first(blocks: Iterator[Candidate], count: int, notes: list[str]) -> list[Candidate]:
    candidates = list(islice(blocks, count))
    if len(candidates) < count:
        notes.append(f"nothing is left to search after block {len(candidates)}")
    return candidates


def _significant(
    blocks: Iterator[Candidate], problem: Problem, notes: list[str]
) -> list[Candidate]:
    """Those that are found before the problem's patience runs out, most surprising first."""
    if problem.obstacle:
        notes.append(f"--blocks all lists what stands out from {problem.assumption}, chance or not")
    candidates = []
    misses = 0
    for candidate in blocks:
        if p_value(candidate.merit) <= LEVEL:
            candidates.append(candidate)
            misses = 0
        else:
            misses += 1
        if len(candidates) == problem.most_blocks:
            notes.append(f"the search stopped at {len(candidates)} blocks")
            break
        if misses == problem.patience:
            break
    return by_surprise(candidates)


def _simulated_test(
    problem: Problem, testing: SimulationOptions, progress: Progress
) -> SimulatedTest:
    return SimulatedTest(
        statistic=problem.statistic(),
        null=problem.null(testing.null),
        simulations=testing.simulations,
        rng=generator((testing.seed, _TEST_STREAM)),
        progress=progress,
    )


def _judge(
    problem: Problem, test: SimulatedTest, search: ByWeight, candidates: list[Candidate]
) -> Detection:
    """The test is handed a block's p-value as a number, and knows nothing of the search.

    Unless it is among the `candidates` that were found, that number can take as long to get as the
    test. So it is got only where it can matter.
    """
    if test.is_skipped:
        return test.run(problem.weights)
    of_best = p_value(most_surprising(candidates).merit) if candidates else None
    detection = test.run(problem.weights, _stand_in(problem, test, search, of_best))
    if leaves_doubt(detection):
        detection = allowing_for_block(detection, search.least_p_value())
    return detection if of_best is None else no_larger_than(detection, of_best)


def _stand_in(
    problem: Problem, test: SimulatedTest, search: ByWeight, of_best: float | None
) -> float | None:
    """A block's p-value, if the test may give that in place of simulating."""
    if search.ranks_by_surprise and test.simulations is None:
        return of_best if of_best is not None and not problem.size else search.least_p_value()
    if test.null.doubt:
        if of_best is None:
            of_best = p_value(problem.best_block(search.context).merit)
        return min(of_best, search.least_p_value())
    return of_best if test.is_too_slow else None


def _eigenvector(problem: Problem, candidates: list[Candidate]) -> np.ndarray:
    """Of the whole input's σ-Laplacian, with any layers expecting the first block."""
    if candidates:
        direction = candidates[0].direction
        size = problem.weights.size_of(problem.as_searched(candidates[0].block))
    else:
        direction = next(iter(problem.transforms))
        size = first_guess(problem.weights.sides)
    return problem.eigenvector(direction, size)
