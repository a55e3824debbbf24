"""From a table of values, or of counts, to cells that are alike if there is no block."""

from typing import NamedTuple

import numpy as np

from nlap_torch.errors import NlapError, count
from nlap_torch.inference.preparation.censoring import piles_of, uncensored
from nlap_torch.inference.preparation.lines import Kept, Line, thinned, varying_lines
from nlap_torch.inference.preparation.normalise import Normaliser
from nlap_torch.inference.significance.negative_binomial import Counts, NegativeBinomial

# Values are skewed if the 95th percentile is so many times as far from the median as the 5th.
_SKEWED_FROM = 2
# To bound the time, so many cells give those percentiles.
_CELLS_FOR_SKEW = 100_000
# One fit is plainly better than another if it takes so many cells' worth of variance away.
_BETTER_FIT = 20
# A smaller sum of squares is rounding, for values up to 1.
_EXACT_FIT = 1e-20
# Where there are zeros, this quantile of the positive values is added before the logarithm.
_PSEUDOCOUNT_QUANTILE = 0.05


class Levels(NamedTuple):
    """What a cell is expected to be, in the user's units: its row's part `combined` with its
    column's.
    """

    rows: np.ndarray
    columns: np.ndarray
    combined: np.ufunc

    def among(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return self.combined.outer(self.rows[rows], self.columns[columns])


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


def prepare_values(
    values: np.ndarray, rng: np.random.Generator, *, normalise: bool
) -> PreparedTable:
    """Leave out constant lines, take logarithms of skewed values, and even out what differs."""
    kept = Kept.where(~np.isnan(values))
    if not len(kept.rows):
        raise NlapError("Every cell is missing. Check the export that made it.")
    notes = _notes_on_missing_cells(values)
    if not normalise:
        cells = kept.of(values)
        return PreparedTable(cells, kept, Normaliser(), _levels(cells, Normaliser()), notes)

    varying = varying_lines(kept.of(values))
    notes += _notes_on_lines_left_out((len(kept.rows), len(kept.columns)), varying, "constant")
    kept = varying.within(kept)
    given = kept.of(values)
    known = given[~np.isnan(given)]
    takes_logarithms = _is_positive_and_skewed(known) or _levels_multiply(given)
    cells = np.log(given + _pseudocount(known)) if takes_logarithms else given
    normaliser = Normaliser().extended_for(cells)

    steps = ["logarithms taken"] if takes_logarithms else []
    piles = piles_of(cells) if normaliser.centred else []
    if piles:
        cells = uncensored(cells, piles, normaliser.without_scaling(), rng)
        normaliser = normaliser.without_scaling().extended_for(cells)
        steps.append("values at a floor or a ceiling drawn from beyond it")
    steps += normaliser.describe()
    if steps:
        notes.append(f"{'; '.join(steps)} (--normalize none turns this off)")
    levels = _levels(given, normaliser, multiply=takes_logarithms)
    cells, scales = normaliser.with_scales(cells)
    return PreparedTable(cells, kept, normaliser, levels, notes, scales)


def prepare_counts(values: np.ndarray, rng: np.random.Generator) -> PreparedTable:
    """Replace each count by a normal score under the law that is fitted to its cell."""
    kept = Kept.where(values > 0)
    notes = _notes_on_missing_cells(values) + _notes_on_lines_left_out(values.shape, kept, "empty")
    scores, law = score_counts(kept.of(values), rng)

    # No law fits every line, and the fit has used up their sums in any case.
    normaliser = Normaliser(centred=frozenset(Line)).extended_for(scores)
    notes.append(
        f"counts scored against their rows' and columns' levels, at dispersion "
        f"{round(law.dispersion, 4):.2g} (--normalize none turns this off)"
    )
    levels = Levels(np.exp(law.of_rows), np.exp(law.of_columns), np.multiply)
    cells, scales = normaliser.with_scales(scores)
    return PreparedTable(cells, kept, normaliser, levels, notes, scales)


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
    for line, before, after in zip(Line, shape, kept, strict=True):
        if len(after) < before:
            notes.append(f"{count(before - len(after), f'{adjective} {line.noun}')} left out")
    return notes


def _is_positive_and_skewed(known: np.ndarray) -> bool:
    low, middle, high = np.quantile(thinned(known, _CELLS_FOR_SKEW), (0.05, 0.5, 0.95))
    skewed = high - middle > _SKEWED_FROM * (middle - low)
    return known.min() >= 0 and high > 0 and skewed


def levels_add(counts: np.ndarray) -> bool:
    """Whether whole numbers are measurements such as marks, whose levels do not multiply."""
    counts = Kept.where(counts > 0).of(counts)
    known = counts[~np.isnan(counts)]
    return not _is_positive_and_skewed(known) and _advantage_of_product(counts) < -_BETTER_FIT


def _levels_multiply(values: np.ndarray) -> bool:
    return bool(np.nanmin(values) > 0) and _advantage_of_product(values) > _BETTER_FIT


def _advantage_of_product(values: np.ndarray) -> float:
    """How much better the product of the rows' and the columns' means fits than their sum."""
    values = values / np.nanmax(values)
    both = Normaliser(centred=frozenset(Line))
    every_line = [np.arange(side) for side in values.shape]
    of_sum, of_product = (
        np.nansum((values - _levels(values, both, multiply).among(*every_line)) ** 2)
        for multiply in (False, True)
    )
    return float((of_sum - of_product) * values.size / max(min(of_sum, of_product), _EXACT_FIT))


def _pseudocount(known: np.ndarray) -> float:
    if known.min() > 0:
        return 0
    return np.quantile(known[known > 0], _PSEUDOCOUNT_QUANTILE)


def _levels(values: np.ndarray, normaliser: Normaliser, multiply: bool = False) -> Levels:
    """Each centred line has its own mean, and the others have the table's."""
    known = ~np.isnan(values)
    overall = values.mean(where=known)

    def means(line: Line) -> np.ndarray:
        if line not in normaliser.centred:
            return np.full(len(line.as_rows(values)), overall)
        return values.sum(line.axis, where=known) / known.sum(line.axis).clip(1)

    if multiply:
        return Levels(means(Line.ROW), means(Line.COLUMN) / overall, np.multiply)
    return Levels(means(Line.ROW), means(Line.COLUMN) - overall, np.add)
