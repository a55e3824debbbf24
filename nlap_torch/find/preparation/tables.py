"""From a table of values, or of counts, to cells that are alike if there is no block."""

from typing import NamedTuple

import numpy as np

from nlap_torch.errors import NlapError, count
from nlap_torch.find.preparation.levels import Levels, logarithms, needs_logarithms
from nlap_torch.find.preparation.lines import Axis, Kept, varying_lines
from nlap_torch.find.preparation.misfit import MISFIT_BELOW, Fit, p_value_of_fit
from nlap_torch.find.preparation.normalise import BOTH_CENTRED, Normaliser
from nlap_torch.find.preparation.piles import Censoring
from nlap_torch.find.preparation.ranking import scores_in_strata, scores_within_lines
from nlap_torch.find.preparation.unfit import is_unfit_for_offsets
from nlap_torch.find.significance.negative_binomial import Counts, NegativeBinomial


class PreparedTable(NamedTuple):
    """The `cells` to be searched, with NaN where missing, and how they were made.

    They, the `scales` that they were divided by, and the `levels` are of the `kept` lines alone.
    """

    cells: np.ndarray
    kept: Kept
    normaliser: Normaliser
    levels: Levels
    notes: list[str]
    scales: np.ndarray | float = 1.0
    p_value_of_fit: float = 1.0


def prepare_values(
    values: np.ndarray, rng: np.random.Generator, *, normalise: bool
) -> PreparedTable:
    """Leave out constant lines, take logarithms of skewed values, and even out what differs."""
    if not normalise:
        kept = _lines_with_values(values)
        cells = kept.of(values)
        levels = Levels.of(cells, Normaliser())
        return PreparedTable(cells, kept, Normaliser(), levels, _notes_on_missing_cells(values))

    kept, notes = _lines_that_vary(values)
    given = kept.of(values)
    takes_logarithms = needs_logarithms(given)
    cells = logarithms(given) if takes_logarithms else given
    normaliser = Normaliser().extended_for(cells)
    is_unfit = is_unfit_for_offsets(given, cells, normaliser.centred)

    steps = ["logarithms taken"] if takes_logarithms else []
    if len(normaliser.centred) == 1 and Censoring.of(given).cells.any():
        # A floor cuts more from a low line than from a high one, so their laws differ in shape.
        (line,) = normaliser.centred
        cells = scores_within_lines(cells, line, rng)
        normaliser = normaliser.without_scaling().extended_for(cells)
        steps.append(f"values ranked within each {line.noun}")
    steps += normaliser.describe()
    if steps:
        notes.append(f"{'; '.join(steps)} (--normalize none turns this off)")
    levels = Levels.of(given, normaliser, multiply=takes_logarithms)
    residuals, scales, offsets = normaliser.with_scales(cells)

    def refit(left_out: np.ndarray) -> Fit:
        rest = normaliser.with_scales(np.where(left_out, np.nan, cells))
        return Fit(rest.cells, rest.offsets)

    p_value = 0.0 if is_unfit else p_value_of_fit(Fit(residuals, offsets), refit)
    return PreparedTable(residuals, kept, normaliser, levels, notes, scales, p_value_of_fit=p_value)


def prepare_as_needed(values: np.ndarray, rng: np.random.Generator) -> PreparedTable:
    """By its values if offsets and scales fit them, and else by ranks."""
    table = prepare_values(values, rng, normalise=True)
    return prepare_ranks(values, rng) if table.p_value_of_fit < MISFIT_BELOW else table


def prepare_ranks(values: np.ndarray, rng: np.random.Generator) -> PreparedTable:
    """Replace each value by the normal score of its rank among the values of like lines."""
    kept, notes = _lines_that_vary(values)
    given = kept.of(values)
    scores = scores_in_strata(given, rng)

    # The lines of a stratum are not quite alike.
    normaliser = BOTH_CENTRED.extended_for(scores)
    short = Axis.shortest(given.shape)
    notes.append(
        f"values ranked within each {short.crossing.noun}, among {short.noun}s of like level, "
        "since row and column effects do not fit (--normalize none assumes that there are none)"
    )
    levels = Levels.of(given, normaliser, multiply=needs_logarithms(given))
    cells, scales, _ = normaliser.with_scales(scores)
    return PreparedTable(cells, kept, normaliser, levels, notes, scales)


def prepare_counts(values: np.ndarray, rng: np.random.Generator) -> PreparedTable:
    """Replace each count by a normal score under the law that is fitted to its cell."""
    kept = Kept.where(values > 0)
    notes = _notes_on_missing_cells(values) + _notes_on_lines_left_out(values.shape, kept, "empty")
    scores, law = score_counts(kept.of(values), rng)

    # No law fits every line, and the fit has used up their sums in any case.
    normaliser = BOTH_CENTRED.extended_for(scores)
    notes.append(
        f"counts scored against their rows' and columns' levels, at dispersion "
        f"{round(law.dispersion, 4):.2g} (--normalize none turns this off)"
    )
    levels = Levels(np.exp(law.of_rows), np.exp(law.of_columns), np.multiply)
    cells, scales, _ = normaliser.with_scales(scores)

    def refit(left_out: np.ndarray) -> Fit:
        scores, law = score_counts(np.where(left_out, np.nan, kept.of(values)), rng)
        return Fit(normaliser(scores), _levels_of(law))

    p_value = p_value_of_fit(Fit(cells, _levels_of(law)), refit)
    return PreparedTable(cells, kept, normaliser, levels, notes, scales, p_value_of_fit=p_value)


def _levels_of(law: NegativeBinomial) -> dict[Axis, np.ndarray]:
    return {Axis.ROW: law.of_rows, Axis.COLUMN: law.of_columns}


def score_counts(
    values: np.ndarray, rng: np.random.Generator, fitted_to: np.ndarray | None = None
) -> tuple[np.ndarray, NegativeBinomial]:
    """The normal scores, with NaN where a count is missing, and the law that they are under.

    The law is `fitted_to` the cells that are marked, or to all.
    """
    known = ~np.isnan(values)
    rows, columns = (index.astype(np.int32) for index in np.nonzero(known))
    counts = Counts(rows, columns, values[known].astype(float), values.shape, without_zeros=False)
    law = NegativeBinomial.fit(counts if fitted_to is None else counts[fitted_to[known]])
    scores = np.full(values.shape, np.nan)
    scores[known] = law.steps(counts).normal_scores(rng)
    return scores, law


def _notes_on_missing_cells(values: np.ndarray) -> list[str]:
    missing = int(np.isnan(values).sum())
    return [f"{count(missing, 'missing cell')} left out"] if missing else []


def _notes_on_lines_left_out(shape: tuple[int, ...], kept: Kept, adjective: str) -> list[str]:
    notes = []
    for line, before, after in zip(Axis, shape, kept, strict=True):
        if len(after) < before:
            notes.append(f"{count(before - len(after), f'{adjective} {line.noun}')} left out")
    return notes


def _lines_with_values(values: np.ndarray) -> Kept:
    kept = Kept.where(~np.isnan(values))
    if not len(kept.rows):
        raise NlapError("Every cell is missing. Check the export that made it.")
    return kept


def _lines_that_vary(values: np.ndarray) -> tuple[Kept, list[str]]:
    """With notes on what is left out."""
    with_values = _lines_with_values(values)
    known = with_values.of(values)
    varying = varying_lines(known)
    notes = _notes_on_missing_cells(values)
    notes += _notes_on_lines_left_out(values.shape, with_values, "empty")
    notes += _notes_on_lines_left_out(known.shape, varying, "constant")
    return varying.within(with_values), notes
