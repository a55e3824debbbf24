"""Lines that describe the others and are no values: a taxonomy, an id, a length or a position."""

import re
from collections import Counter
from itertools import takewhile

import numpy as np

from nlap_torch.readers.roles.labels import NAME_OF_AN_ID
from nlap_torch.readers.roles.sheet import Sheet
from nlap_torch.readers.tables.cells import is_value
from nlap_torch.readers.tables.table import stem

# featureCounts puts these between a gene's id and its counts.
FEATURE_COUNTS = ["Geneid", "Chr", "Start", "End", "Strand", "Length"]

# Annotations stand before the values or after them, and at most so many on each side.
_MOST_BEFORE = 8
_MOST_AFTER = 4
# A column of numbers holds words too if at least so many cells, and this share, are words.
_FEWEST_WORDS = 2
_LEAST_SHARE_OF_WORDS = 0.03
# Such words are values below or above a limit, or a spreadsheet's errors.
_SPOILED_VALUE = re.compile(r"[<>≤≥#].*")

# Columns are compared only among so many others, over so many rows.
_FEWEST_OTHERS = 3
_FEWEST_ROWS = 8
# To bound the time, so many rows and so many inner columns stand for all.
_MOST_ROWS = 2000
_MOST_INNER_COLUMNS = 30
# A column is on another scale if its level is beyond the others' by this multiple of their range,
_FAR_IN_RANGES = 1.5
# and by the first of these factors. Without a telling name or another kind of number it takes the
# second, and whole numbers that could be ids.
_APART = 1.5
_VERY_FAR = 10.0
# Beside columns of 0 and 1, one whose typical cell is above this is of another kind.
_MANY = 3
# Ids and lengths seldom repeat: more than this share of them differ.
_DISTINCT_SHARE = 0.75
# Columns rise and fall together from this rank correlation on. One that has this much less than
# any of them does not.
_TOGETHER = 0.6
_LESS_TOGETHER = 0.35
_NAME_OF_A_PROPERTY = re.compile(
    r"(?i)(.*[\W_])?(\w*length|len|start|end|stop|pos|position|chr\w*|gc|bp|year)([\W_].*)?"
)


def with_some_words(sheet: Sheet, columns: list[int]) -> list[int]:
    """Of these, the outer ones that mix words with their numbers, as chromosomes do: 21, 22, X."""
    outer = dict.fromkeys(columns[:_MOST_BEFORE] + columns[-_MOST_AFTER:])
    mixed = [index for index in outer if _has_several_words(sheet.text(index))]
    return mixed if 2 * len(mixed) <= len(columns) else []


def _has_several_words(cells: list[str]) -> bool:
    words = [cell for cell in cells if not is_value(cell)]
    if any(map(_SPOILED_VALUE.fullmatch, words)):
        return False
    return len(set(words)) >= _FEWEST_WORDS and len(words) >= _LEAST_SHARE_OF_WORDS * len(cells)


def before_the_words(columns: list[int], words: set[int], names: list[str]) -> list[int]:
    """The few columns of numbers that stand before one of words, when the values follow that."""
    leading = [index for index in words if index < _MOST_BEFORE]
    before = [index for index in columns if index < max(leading, default=0)]
    after = columns[len(before) :]
    if not names or len(after) < max(_FEWEST_OTHERS, 2 * len(before)):
        return []
    stems = {stem(names[index]) for index in after}
    return [] if any(stem(names[index]) in stems for index in before) else before


def word_rows(sheet: Sheet, columns: list[int]) -> list[int]:
    """The first and the last few rows that are mostly words here, such as units or classes."""
    rows = range(sheet.height)
    found = []
    for row in dict.fromkeys([*rows[:_MOST_BEFORE], *rows[-_MOST_AFTER:]]):
        cells = sheet.row_text(row)
        words = sum(not is_value(cells[index]) for index in columns)
        if words >= _FEWEST_WORDS and 2 * words > len(columns):
            found.append(row)
    return found


def numeric_ids(values: np.ndarray, names: list[str]) -> list[int]:
    """Columns at either end that are called an id, and whose whole numbers nearly all differ."""

    def is_an_id(index: int) -> bool:
        return bool(NAME_OF_AN_ID.fullmatch(names[index])) and _could_be_ids(values[:, index])

    columns = range(len(names))
    ids = sorted({*takewhile(is_an_id, columns), *takewhile(is_an_id, reversed(columns))})
    return ids if len(names) - len(ids) >= 2 else []


def _could_be_ids(numbers: np.ndarray) -> bool:
    known = numbers[np.isfinite(numbers) & (numbers != 0)]
    differ = len(np.unique(known)) > _DISTINCT_SHARE * len(known)
    return bool(differ and (known == np.rint(known)).all())


def unlike_the_others(values: np.ndarray, names: list[str]) -> list[int]:
    """The most columns at the two ends that are unlike all the rest, while those are alike.

    So in a table whose columns all have their own units, none is.
    """
    height, width = values.shape
    if height < _FEWEST_ROWS or width <= _FEWEST_OTHERS:
        return []
    inner = np.linspace(0, width - 1, _MOST_INNER_COLUMNS).astype(int)
    outer = np.r_[: min(_MOST_BEFORE, width), max(width - _MOST_AFTER, 0) : width]
    compared = np.union1d(inner, outer)
    stems = Counter(map(stem, names))
    columns = _Columns(values[:: height // _MOST_ROWS + 1, compared])
    # A column's name is a hint, and never decides alone.
    of_a_series = [stems[stem(names[index])] > 1 for index in compared]
    of_a_property = [bool(_NAME_OF_A_PROPERTY.fullmatch(names[index])) for index in compared]

    best: list[int] = []
    places = list(range(len(compared)))
    for before in range(_MOST_BEFORE + 1):
        for after in range(_MOST_AFTER + 1):
            rest = places[before : max(len(places) - after, 0)]
            ends = [place for place in places if place not in rest]
            if len(rest) < _FEWEST_OTHERS or len(ends) <= len(best):
                continue
            # Whatever stands further out than an annotation is one too.
            innermost = [place for place in (rest[0] - 1, rest[-1] + 1) if place in ends]
            if len(ends) > len(rest) + 1 or any(of_a_series[place] for place in ends):
                continue
            if all(columns.is_unlike(place, rest, of_a_property[place]) for place in innermost):
                best = ends
    return compared[best].tolist()


class _Columns:
    """What columns are compared by.

    Attributes:
        levels: The logarithm of the median size of each one's cells that are not zero.
        correlations: Of their ranks, with NaN on the diagonal.
        are_whole: Whether each holds whole numbers alone.
        could_be_ids: Whether those nearly all differ, too.
        only_rise: Whether each is higher in every row than in the one before.
    """

    def __init__(self, values: np.ndarray) -> None:
        values = np.nan_to_num(values, posinf=0, neginf=0)
        sizes = [np.abs(cells[cells != 0]) for cells in values.T]
        ordered = np.sort(values, axis=0)
        ranks = np.array(list(map(np.searchsorted, ordered.T, values.T)), float)
        ranks -= ranks.mean(1, keepdims=True)
        ranks /= np.linalg.norm(ranks, axis=1, keepdims=True).clip(1e-9)
        self.correlations = ranks @ ranks.T
        np.fill_diagonal(self.correlations, np.nan)
        self.levels = np.array([np.log(np.median(size)) if len(size) else np.nan for size in sizes])
        self.are_whole = (values == np.rint(values)).all(0)
        self.could_be_ids = np.array(list(map(_could_be_ids, values.T)))
        self.only_rise = (values[1:] > values[:-1]).all(0)

    def is_unlike(self, column: int, rest: list[int], names_a_property: bool) -> bool:
        """Whether it has fractions where the rest have none, or larger numbers beside 0 and 1.

        One that is on another scale, or does not rise and fall with the rest, needs a second sign:
        a name such as Length, whole numbers among fractions, or large ones that seldom repeat.
        One that alone counts up is an id.
        """
        levels = self.levels[rest][~np.isnan(self.levels[rest])]
        level = self.levels[column]
        if np.isnan(level) or len(levels) < _FEWEST_OTHERS:
            return False
        measures_beside_counts = self.are_whole[rest].all() and not self.are_whole[column]
        counts_beside_marks = not levels.any() and level > np.log(_MANY)
        if measures_beside_counts or counts_beside_marks:
            return True
        with_rest = np.median(self.correlations[column, rest])
        least_within = np.nanmedian(self.correlations[np.ix_(rest, rest)], axis=1).min()
        keeps_to_itself = least_within >= _TOGETHER and with_rest < least_within - _LESS_TOGETHER
        if with_rest >= _TOGETHER and not keeps_to_itself:  # It is a sample of another depth.
            return False

        gap = max(level - levels.max(), levels.min() - level)
        beyond_the_range = gap > _FAR_IN_RANGES * np.ptp(levels)
        of_another_kind = self.are_whole[column] and not self.are_whole[rest].any()
        if names_a_property or of_another_kind:
            return bool(keeps_to_itself or (beyond_the_range and gap > np.log(_APART)))
        if self.could_be_ids[column] and gap > np.log(_VERY_FAR):
            return bool(keeps_to_itself or beyond_the_range)
        counts_up = self.are_whole[column] and self.only_rise[column]
        return bool(counts_up and not self.only_rise[rest].any())
