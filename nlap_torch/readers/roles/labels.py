"""Which column of a sheet names its rows."""

import re
from itertools import pairwise

from nlap_torch.readers.labels import is_whole
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.roles.sheet import Sheet
from nlap_torch.readers.tables.cells import is_fraction, is_measurement, is_number, is_value
from nlap_torch.readers.tables.table import NAMING_DISTINCT_SHARE, names_each_row
from nlap_torch.readers.weights import is_time, plain_name

# These match a name without its case and punctuation, and an empty one too.
_WORD_FOR_LABELS = re.compile(
    r"(index|genes?|probes?(et)?|names?|samples?|rows?|labels?|subjects?|otus?|entrez)?(id)?(ref)?"
)
# gene_id and geneID, but not Madrid.
NAME_OF_AN_ID = re.compile(r"(?i:(.*[\W_])?ids?|entrez.*)|.*[a-z]I[Dd]")
# Fractions are looked for in so many rows of so many columns.
_CELLS_TO_FIND_FRACTIONS = 20


def is_name_for_labels(name: str) -> bool:
    return bool(_WORD_FOR_LABELS.fullmatch(plain_name(name)) or NAME_OF_AN_ID.fullmatch(name))


def label_column(
    sheet: Sheet, words: list[int], options: ReadOptions, notes: list[str]
) -> int | None:
    """The first of these rules that applies decides. `words` are the columns that hold words.

    After --row-labels and a frame's index come a column that repeats the header, a first column
    under a corner, a column with a different word in each row, and a first column of words, ids,
    years or ranges.
    """
    options.used.add("row_labels")
    if options.row_labels:
        return 0 if options.row_labels == "yes" else None
    header = sheet.header
    if sheet.index is not None:
        # Whole numbers with no name are what is left of pandas' own after some rows have gone.
        is_left_over = all(isinstance(label, int) for label in sheet.index)
        return _first_naming_each_row(sheet, words) if is_left_over else None

    for index in [*words, 0]:
        if header and _repeats_header(sheet.text(index), header, index):
            return index

    first = sheet.text(0)
    if header and 0 not in words:
        is_one_too_many_for_a_square = len(header) - len(words) == sheet.height + 1
        if not header[0] or (is_one_too_many_for_a_square and all(map(is_whole, first))):
            return 0
    naming = _first_naming_each_row(sheet, words)
    if naming is not None:
        return naming
    if 0 in words or _mixes_words_and_ids(first):
        return 0
    if header and 0 not in options.to_keep(header) and _starts_with_ids(sheet, header[0]):
        notes.append(
            f"the column {header[0]!r} taken as the rows' labels (--row-labels no keeps it)"
        )
        return 0
    return words[0] if words else None


def _first_naming_each_row(sheet: Sheet, columns: list[int]) -> int | None:
    return next((index for index in columns if names_each_row(sheet.text(index))), None)


def _repeats_header(cells: list[str], header: list[str], index: int) -> bool:
    """Whether each row has the name of another column here, as in a labelled square matrix."""
    other_names = set(header[:index] + header[index + 1 :])
    return len(set(cells)) == len(cells) and set(cells) <= other_names


def _mixes_words_and_ids(cells: list[str]) -> bool:
    """As in 12, 13, 14-15, 16+. One word amid numbers is more likely a spoiled entry."""
    words = [cell for cell in cells if not is_value(cell)]
    numbers = sum(map(is_number, cells))
    if words and numbers <= len(cells) - numbers + 1:
        return True
    are_ids = len(set(cells)) == len(cells) and not any(map(is_measurement, cells))
    return are_ids and (len(words) > 1 or words == cells[-1:])


def _starts_with_ids(sheet: Sheet, name: str) -> bool:
    """Whether a first column of numbers identifies the rows, by its name or by its contents."""
    cells = sheet.text(0)
    if len(set(cells)) < NAMING_DISTINCT_SHARE * len(cells):
        return False
    if is_time(name, cells):
        return True
    if is_name_for_labels(name) or (name.lower().endswith("id") and not name.istitle()):
        return not any(map(is_measurement, cells))
    if not all(cell.isdecimal() for cell in cells):
        return False
    if all(later == earlier + 1 for earlier, later in pairwise(map(int, cells))):
        return True
    # Among columns of fractions, one of whole numbers stands apart.
    others = range(1, min(sheet.width, _CELLS_TO_FIND_FRACTIONS))
    columns = [sheet.text(index)[:_CELLS_TO_FIND_FRACTIONS] for index in others]
    return bool(columns) and all(any(map(is_fraction, column)) for column in columns)
