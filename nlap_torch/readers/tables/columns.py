"""Which columns of an edge list hold the two ends and the weight, by the flags and the header."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from nlap_torch.errors import NlapError
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.tables.table import Rows, column
from nlap_torch.readers.weights import choose_weight, plain_name, unnamed_column

# In order of preference.
_NAMES_OF_ENDS = [
    ("source", "target"), ("from", "to"), ("src", "dst"), ("src", "dest"), ("src", "tgt"),
    ("source", "destination"), ("origin", "destination"), ("origin", "dest"),
    ("sender", "receiver"), ("sender", "recipient"), ("head", "tail"), ("ego", "alter"),
    ("u", "v"), ("i", "j"), ("pre", "post"), ("presynaptic", "postsynaptic"), ("bait", "prey"),
    ("parent", "child"), ("citing", "cited"), ("follower", "followee"), ("user", "friend"),
    ("caller", "callee"),
]  # fmt: skip
# Two different ones of these in a header are the two modes.
_KINDS_OF_THING = frozenset((
    "user", "customer", "member", "person", "author", "actor", "student", "reviewer", "voter",
    "patient", "gene", "drug", "chemical", "plant", "host", "document", "doc", "order",
    "item", "movie", "film", "product", "book", "song", "track", "artist", "business", "paper",
    "event", "group", "course", "tag", "word", "term", "disease", "pollinator", "sample", "company",
    "row", "column",
))  # fmt: skip
# In a wider table, two kinds of thing are taken to describe the rows, and not to be joined by them.
_WIDEST_LIST_OF_TWO_KINDS = 8
# Endings that only say that a column holds vertices, as in FromNodeId.
_FILLER = re.compile(r"(?<=.)(node|vertex|neuron)?(id|name|label)?$")
# One letter and a number, like V1 or x1, is the default name of a matrix's column.
_SHORTEST_STEM = 2


class Columns(NamedTuple):
    """Positions in a row, from 0."""

    source: int
    target: int
    weight: int | None = None

    @property
    def ends(self) -> tuple[int, int]:
        return self.source, self.target

    @property
    def width(self) -> int:
        """How many cells a row needs to have them all."""
        return 1 + max(self.source, self.target, self.weight or 0)


def named_ends(cells: list[str], options: ReadOptions) -> Columns | None:
    """The ends, and the weight if --columns gives it, if this row is a header that names them."""
    if options.columns:
        return _named_by_flag(cells, options)
    names = [plain_name(cell) for cell in cells]
    bare_names = [_FILLER.sub("", name) for name in names]
    pairs = _NAMES_OF_ENDS + _numbered_pairs(names)
    return _first_pair(names, pairs) or _first_pair(bare_names, pairs) or _two_kinds(bare_names)


def numbered_columns(options: ReadOptions, width: int) -> Columns:
    """The columns that --columns gives as numbers from 1."""
    wanted = _wanted_by_flag(options)
    if not all(_is_column_number(name, width) for name in wanted):
        raise NlapError(
            f"--columns {options.columns} matches no header. Give names from the header, "
            f"or numbers from 1 to {width}."
        )
    return Columns(*(int(number) - 1 for number in wanted))


def name_different_kinds(names: Sequence[str]) -> bool:
    """Whether two columns are named after different things, like userId and movieId."""
    bare_names = {_FILLER.sub("", plain_name(name)) for name in names}
    return len(bare_names) == 2 and bare_names <= _KINDS_OF_THING


def with_weight(
    columns: Columns, header: list[str] | None, sample: Rows, options: ReadOptions, notes: list[str]
) -> Columns:
    """The same ends, with the weight that is found among the other columns, if any."""
    if columns.weight is not None:
        return columns
    if options.columns and options.weight is None and not options.weighted:
        return columns
    width = len(header) if header else max(map(len, sample), default=0)
    if options.weight is not None and _is_column_number(options.weight, width):
        options.used.add("weight")
        return columns._replace(weight=int(options.weight) - 1)

    candidates = _possible_weights(columns, header, width)
    samples = {name: column(sample, index) for name, index in candidates.items()}
    samples = {name: cells for name, cells in samples.items() if any(cells)}
    chosen = choose_weight(samples, options, notes)
    return columns if chosen is None else columns._replace(weight=candidates[chosen])


def _possible_weights(columns: Columns, header: list[str] | None, width: int) -> dict[str, int]:
    """The other columns by name. A name that repeats stands for the first of its columns."""
    # What stands before the ends under no name counts the rows, or the time.
    start = 0 if header else min(columns.ends)
    candidates: dict[str, int] = {}
    for index in range(start, width):
        if index not in columns.ends:
            name = header[index] if header else unnamed_column(index)
            candidates[name] = candidates.pop(name, index)
    return candidates


def _is_column_number(text: str, width: int) -> bool:
    return text.isdecimal() and 1 <= int(text) <= width


def _wanted_by_flag(options: ReadOptions) -> list[str]:
    options.used.add("columns")
    wanted = [name.strip().casefold().lstrip("#") for name in str(options.columns).split(",")]
    if len(wanted) not in (2, 3) or len(set(wanted)) < len(wanted):
        raise NlapError("--columns takes SOURCE,TARGET or SOURCE,TARGET,WEIGHT, all different.")
    return wanted


def _named_by_flag(cells: list[str], options: ReadOptions) -> Columns | None:
    wanted = _wanted_by_flag(options)
    names = [cell.casefold().lstrip("#% ") for cell in cells]
    are_positions = all(name.isdigit() for name in wanted)
    if are_positions or not all(name in names for name in wanted):
        return None
    return Columns(*(names.index(name) for name in wanted))


def _numbered_pairs(names: list[str]) -> list[tuple[str, str]]:
    """Such as node1 and node2, or person_a and person_b, unless the series goes on to a third."""
    pairs = []
    for name in names:
        stem = name[:-1]
        if len(stem) < _SHORTEST_STEM or not stem.isalpha():
            continue
        for first, second, third in (("1", "2", "3"), ("a", "b", "c")):
            if stem + third not in names:
                pairs.append((stem + first, stem + second))
    return pairs


def _first_pair(names: list[str], pairs: list[tuple[str, str]]) -> Columns | None:
    for source, target in pairs:
        if source in names and target in names:
            return Columns(names.index(source), names.index(target))
    return None


def _two_kinds(names: list[str]) -> Columns | None:
    """Exactly two kinds of thing, of which one leads the row or follows an index."""
    kinds = [names.index(name) for name in dict.fromkeys(names) if name in _KINDS_OF_THING]
    if len(kinds) == 2 and kinds[0] < 2 and len(names) <= _WIDEST_LIST_OF_TWO_KINDS:
        return Columns(*kinds)
    return None
