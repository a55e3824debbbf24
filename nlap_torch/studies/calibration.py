"""How often `find` gives p ≤ 0.05 on inputs of every kind that have no block."""

import zlib
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from pydantic import Field, PositiveInt
from scipy.stats import binom

from nlap_torch.ensembles.models import generator
from nlap_torch.errors import NlapError, count
from nlap_torch.figures import BLUE, GREY, RED
from nlap_torch.find.api import find
from nlap_torch.find.results import LEVEL
from nlap_torch.schema import Settings
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.studies.context import StudyContext
from nlap_torch.studies.null_inputs import GRID
from nlap_torch.studies.null_inputs.parts import Case
from nlap_torch.studies.results import Report
from nlap_torch.studies.shuffled_files import cases_of

SIZE = (8.0, 12.0)
# If every case has the level as its rate, one of them goes over the limit with this chance.
_FALSE_FAILURE = 0.05
# Keeps these random streams apart from the other studies'.
_STREAM = 202


class Options(Settings):
    """`only` keeps the cases that have one of its texts in their title."""

    runs: int = Field(ge=1)
    # Fewer could never give a p-value as low as the level.
    simulations: int = Field(ge=19)
    blocks: PositiveInt | Literal["all"]
    files: list[str]
    only: list[str]


class Alarms(NamedTuple):
    """Whether one run gave a significant block, and a significant p-value for the whole input."""

    block: bool
    whole_input: bool


def alarms(case: Case, sigma: Nonlinearity, options: Options, seed: int, run: int) -> Alarms:
    """Each run has its own random stream, so it does not change when others are added."""
    rng = generator((_STREAM, seed, zlib.crc32(case.title.encode()), run))
    found = find(
        case.draw(rng),
        sigma=sigma,
        blocks=options.blocks,
        simulations=options.simulations,
        seed=int(rng.integers(2**31)),
        **case.keywords,
    )
    of_blocks = [block.p_value for block in found.blocks]
    return Alarms(any(map(_is_significant, of_blocks)), _is_significant(found.p_value))


def _is_significant(p_value: float | None) -> bool:
    return p_value is not None and p_value <= LEVEL


def run(context: StudyContext, options: Options, figure: Figure) -> Report:
    cases = _cases(options)
    context.expect(len(cases) * options.runs)
    rows = []
    for case in cases:
        totals = _totals(context, case, options)
        rows.append({"kind": case.kind, "input": case.name, "runs": options.runs, **totals})
    table = pd.DataFrame(rows)

    limit = int(binom.isf(_FALSE_FAILURE / len(cases), options.runs, LEVEL))
    over = table[table[list(Alarms._fields)].max(axis=1) > limit]
    remarks = [
        f"The counts are of runs with p ≤ {LEVEL}. An exact test would give about "
        f"{LEVEL * options.runs:g}, and up to {limit} in some case by chance.",
        f"{count(len(over), 'case')} of {len(cases)} went over that. Of all runs, "
        f"{table.block.mean() / options.runs:.2%} gave such a block, and "
        f"{table.whole_input.mean() / options.runs:.2%} such a p for the whole input.",
    ]
    _draw(figure, table, limit)
    return Report(table, table, remarks)


def _cases(options: Options) -> list[Case]:
    cases = [*GRID, *(case for path in options.files for case in cases_of(path))]
    titles = [case.title for case in cases]
    if len(set(titles)) < len(titles):
        raise NlapError("Two of study.files have the same name. Rename one.")
    for text in options.only:
        if not any(text in title for title in titles):
            kinds = ", ".join(dict.fromkeys(case.kind for case in cases))
            raise NlapError(f"study.only has {text!r}, which no case has. The kinds are {kinds}.")
    if not options.only:
        return cases
    return [case for case in cases if any(text in case.title for text in options.only)]


def _totals(context: StudyContext, case: Case, options: Options) -> dict[str, int]:
    """Goes on from the journal."""
    finished = len(context.journal.rows(case.title))
    context.bar.update(finished)
    for number in range(finished, options.runs):
        raised = alarms(case, context.sigma, options, context.seed, number)
        context.journal.add(case.title, [[float(alarm) for alarm in raised]])
        context.bar.update()
    sums = np.sum(context.journal.rows(case.title), axis=0)
    return dict(zip(Alarms._fields, map(int, sums), strict=True))


def _draw(figure: Figure, table: pd.DataFrame, limit: int) -> None:
    figure.set_figheight(1.3 + 0.16 * len(table))
    axes = figure.add_subplot()
    places = np.arange(len(table))
    runs = table.runs.iloc[0]
    axes.plot(table.whole_input / runs, places, "o", color=BLUE, label="the whole input")
    axes.plot(table.block / runs, places, "x", color=RED, label="a block")
    axes.axvline(LEVEL, color=GREY, label=f"an exact test: {LEVEL:.0%}")
    axes.axvline(limit / runs, color=GREY, linestyle=":", label="its highest in any case")
    axes.set_yticks(places, table.kind + ": " + table.input, fontsize=7, parse_math=False)
    axes.set(xlabel=f"share of {runs} runs with p ≤ {LEVEL}", ylim=(len(table), -1))
    figure.legend(loc="outside upper center", ncols=4)
