"""Find the rows of a table that are the sum of other rows, or their mean or the like."""

import re
import warnings
from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

# Takes an array and an axis.
Statistic = Callable[..., Any]

# Rows are first compared in so many of the fullest columns.
_PROBES = 8
# Rounding explains a total's errors only if they are also less than this share of its spread.
_MOST_RELATIVE_ERROR = 0.02
# Small whole numbers add up by chance. The logarithms of a total's cells, in the table's last
# digit, must come to this much.
_LEAST_EVIDENCE = 12.0
_MOST_DECIMALS = 6
_CELLS_TO_FIND_DECIMALS = 2000
# float32 keeps about so much of a sum.
_PRECISION = 1e-6
# Summaries stand among the last so many rows, or the first, and are of at least so many.
_MOST_SUMMARIES = 8
_FEWEST_SUMMED_UP = 3
_STATISTICS: tuple[Statistic, ...] = (
    np.nanmean,
    np.nanstd,
    partial(np.nanstd, ddof=1),
    partial(np.nanvar, ddof=1),
)
# A row of values can equal one of these by chance, so it takes two of them.
_ORDER_STATISTICS = (np.nanmin, np.nanmedian, np.nanmax)
# The means of groups are sought among up to so many rows.
_MOST_GROUPED = 200
# A row of this name may exceed the sum, since a table that has lost rows keeps its old total.
_NAME_OF_A_TOTAL = re.compile(r"(?i)(grand |sub-?)?totals?|sum|all")


def total_rows(values: np.ndarray, labels: np.ndarray | None) -> list[int]:
    """Totals, subtotals and other summaries, with the few rows that follow them, such as ranks."""
    if len(values) < 3 or not values.size or np.isinf(values).any():
        return []
    table = _Table(values)
    every = np.arange(len(values))
    totals: set[int] = set()
    for order in (every, every[::-1]):
        totals.update(table.running_totals(order))
        totals.update(table.summaries(order[~np.isin(order, list(totals))]))
        if totals:
            after = order[np.flatnonzero(np.isin(order, list(totals)))[-1] + 1 :]
            if len(after) <= min(_MOST_SUMMARIES, len(order) // 4):
                totals.update(after)
            break
    others = np.setdiff1d(every, list(totals))
    totals.update(table.totals_of_the_rest(others))
    for annotations in range(1, min(_MOST_SUMMARIES, len(values) - _FEWEST_SUMMED_UP)):
        if not totals:  # The first few may be lengths or the like, which no total counts.
            totals.update(table.running_totals(every[annotations:]))
    if labels is not None:
        named = [row for row in others if _NAME_OF_A_TOTAL.fullmatch(str(labels[row]))]
        totals.update(row for row in named if table.exceeds_the_sum(row, others))
    return sorted(map(int, totals))


class _Table:
    def __init__(self, values: np.ndarray) -> None:
        self.values = values
        fullness = np.count_nonzero(np.nan_to_num(values[:: len(values) // 1000 + 1]), axis=0)
        self.probes = values[:, np.argsort(-fullness, kind="stable")[:_PROBES]].astype(float)
        self.probe_terms = np.nan_to_num(self.probes)
        self.unit = _last_digit(self.probe_terms.ravel()[:_CELLS_TO_FIND_DECIMALS])

    def running_totals(self, order: np.ndarray) -> list[int]:
        """Each is of the rows since the last one, or of all the rows so far that are no totals."""
        totals = []
        earlier = order[:0]
        while len(order):
            terms = self.probe_terms[order]
            since = terms.cumsum(0) - terms
            parts = np.arange(len(order))
            place = self._first_total(order, since, parts, earlier[:0])
            if len(earlier):
                so_far = since + self.probe_terms[earlier].sum(0)
                grand = self._first_total(order, so_far, parts + len(earlier), earlier)
                place = min(place, grand)
            if place == len(order):
                break
            totals.append(order[place])
            earlier = np.append(earlier, order[:place])
            order = order[place + 1 :]
        return totals

    def _first_total(
        self, order: np.ndarray, sums: np.ndarray, parts: np.ndarray, earlier: np.ndarray
    ) -> int:
        for place in self._near(order, sums, parts):
            if self._is_sum(order[place], np.append(earlier, order[:place])):
                return int(place)
        return len(order)

    def totals_of_the_rest(self, rows: np.ndarray) -> list[int]:
        """Sorted by name, a total can stand anywhere."""
        terms = self.probe_terms[rows]
        near = self._near(rows, terms.sum(0) - terms, np.full(len(rows), len(rows) - 1))
        return [rows[place] for place in near if self._is_sum(rows[place], np.delete(rows, place))]

    def summaries(self, rows: np.ndarray) -> list[int]:
        """The last few, from where one of them is a statistic of all the rows before."""
        for end in range(max(len(rows) - _MOST_SUMMARIES, _FEWEST_SUMMED_UP), len(rows)):
            parts, last = rows[:end], rows[end:]
            by_order = [self._is_among(statistic, parts, last) for statistic in _ORDER_STATISTICS]
            # The first may be the number of values, or a rank.
            if sum(by_order) > 1 or any(
                self._is_among(each, parts, last[:2]) for each in _STATISTICS
            ):
                return list(last)
            if all(self._is_mean_of_a_group(row, parts) for row in last):
                return list(last)
        return []

    def _is_among(self, statistic: Statistic, parts: np.ndarray, rows: np.ndarray) -> bool:
        """Whether one of these rows is that of the parts, and no mere copy of the first of them."""
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            errors = np.abs(self.probes[rows] - statistic(self.probes[parts], 0))
            is_far = errors > self._slack(rows)
            near = rows[~is_far.any(1)]
            computed = statistic(self.values[parts].astype(float), 0) if len(near) else None
        if computed is None or not (np.abs(self.values[parts[0]] - computed) > self.unit).any():
            return False
        return any(self._agrees(self.values[row], computed, self.unit) for row in near)

    def _is_mean_of_a_group(self, row: int, parts: np.ndarray) -> bool:
        """Of three or more of them that stand together."""
        if len(parts) > _MOST_GROUPED:
            return False
        sums = np.vstack([np.zeros(self.probes.shape[1]), self.probe_terms[parts].cumsum(0)])
        starts, ends = np.triu_indices(len(sums), _FEWEST_SUMMED_UP)
        means = (sums[ends] - sums[starts]) / (ends - starts)[:, None]
        near = ~(np.abs(self.probes[row] - means) > self._slack(np.array([row]))).any(1)
        groups = islice(zip(starts[near], ends[near], strict=True), _MOST_SUMMARIES)
        return any(self._is_among(np.nanmean, parts[a:b], np.array([row])) for a, b in groups)

    def _slack(self, rows: np.ndarray) -> np.ndarray:
        return self.unit + _PRECISION * np.abs(self.probe_terms[rows])

    def exceeds_the_sum(self, row: int, rows: np.ndarray) -> bool:
        parts = self.values[rows[rows != row]]
        return not (parts < 0).any() and not (self.values[row] < np.nansum(parts, 0)).any()

    def _near(self, rows: np.ndarray, sums: np.ndarray, parts: np.ndarray) -> np.ndarray:
        """The places of the rows that could be these sums, by the probes alone."""
        cells = self.probes[rows]
        slack = self.unit * (parts[:, None] + 1) / 2 + _PRECISION * np.abs(sums)
        slack = np.minimum(slack, 2 * self.unit + np.abs(sums) / 10)
        is_far = np.abs(cells - sums) > slack
        says_something = (np.abs(cells) > self.unit).any(1)
        return np.flatnonzero(~is_far.any(1) & says_something & (parts >= 2))

    def _is_sum(self, row: int, parts: np.ndarray) -> bool:
        terms = self.values[parts]
        if np.count_nonzero(np.nan_to_num(terms).any(1)) < 2:  # It would only be a copy.
            return False
        sums = np.nansum(terms, 0, dtype=float)
        return self._agrees(self.values[row], sums, self.unit * (len(parts) + 1) / 2)

    def _agrees(self, cells: np.ndarray, computed: np.ndarray, rounding: float) -> bool:
        """Whether they are equal but for rounding, and too many or too large to be so by chance."""
        known = ~np.isnan(cells) & ~np.isnan(computed)
        cells = cells[known].astype(float)
        errors = np.abs(cells - computed[known]) - _PRECISION * np.abs(cells)
        evidence = np.log((np.abs(cells) / self.unit).clip(1)).sum()
        if evidence < _LEAST_EVIDENCE or errors.max() > rounding:
            return False
        # Shares that add up to 100 have no spread.
        spread = cells.std() or abs(cells[0])
        return bool(errors.clip(0).mean() <= _MOST_RELATIVE_ERROR * spread)


def _last_digit(numbers: np.ndarray) -> float:
    """The unit to which they were rounded."""
    for decimals in range(_MOST_DECIMALS):
        scaled = numbers * 10.0**decimals
        if np.allclose(scaled, np.rint(scaled), rtol=_PRECISION / 10, atol=_PRECISION):
            return 10.0**-decimals
    return 10.0**-_MOST_DECIMALS
