"""Which columns of an edge list hold the two ends and the weight."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from nlap_torch.errors import NlapError
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.weights import choose_weight, plain_name

# How many rows are looked at to tell what a column holds.
SAMPLE = 2000
_PAIRS = [
    ("source", "target"), ("from", "to"), ("src", "dst"), ("src", "dest"), ("src", "tgt"),
    ("source", "destination"), ("origin", "destination"), ("origin", "dest"),
    ("sender", "receiver"),
    ("sender", "recipient"), ("head", "tail"), ("ego", "alter"), ("u", "v"), ("i", "j"),
    ("pre", "post"), ("presynaptic", "postsynaptic"), ("bait", "prey"), ("parent", "child"),
    ("citing", "cited"), ("follower", "followee"), ("user", "friend"), ("caller", "callee"),
]  # fmt: skip
# Kinds of thing. Two different ones in a header are the two modes.
_KINDS = (
    "user", "customer", "member", "person", "author", "actor", "student", "reviewer", "voter",
    "patient", "gene", "drug", "chemical", "plant", "host", "document", "doc", "order",
    "item", "movie", "film", "product", "book", "song", "track", "artist", "business", "paper",
    "event", "group", "course", "tag", "word", "term", "disease", "pollinator", "sample", "company",
    "row", "column",
)  # fmt: skip
# Words that only say that a column holds vertices, as in FromNodeId.
_FILLER = re.compile(r"(?<=.)(node|vertex|neuron)?(id|name|label)?$")


class Columns(NamedTuple):
    source: int
    target: int
    weight: int | None


def named_ends(cells: list[str], options: ReadOptions) -> tuple[int, ...] | None:
    """The ends, and the weight if --columns gives it, if this row is a header that names them."""
    if options.columns:
        wanted, names = _wanted(options), [cell.casefold().lstrip("#% ") for cell in cells]
        if not all(name in names for name in wanted) or all(name.isdigit() for name in wanted):
            return None
        return tuple(names.index(name) for name in wanted)
    names = [plain_name(cell) for cell in cells]
    # node1 and node2, or person_a and person_b, but not the V1, V2, V3, V4 of a matrix.
    stems = [n[:-1] for n in names if len(n) > 2 and n[:-1].isalpha()]
    numbered = [(s + a, s + b) for s in stems for a, b, c in ("123", "abc") if s + c not in names]
    bare = [_FILLER.sub("", name) for name in names]
    for candidates in (names, bare):
        for source, target in _PAIRS + numbered:
            if source in candidates and target in candidates:
                return candidates.index(source), candidates.index(target)
    kinds = [bare.index(name) for name in dict.fromkeys(bare) if name in _KINDS]
    return tuple(kinds) if len(kinds) == 2 and len(cells) <= 8 and kinds[0] < 2 else None


def are_one_kind(names: Sequence[str]) -> bool | None:
    """What two columns' names say: that they hold the same things, different ones, or nothing."""
    bare = {_FILLER.sub("", plain_name(name)) for name in names}
    if len(bare) == 2 and bare <= set(_KINDS):
        return False
    return True if named_ends(list(names), ReadOptions()) else None


def numbered_columns(options: ReadOptions, width: int) -> tuple[int, ...]:
    """`--columns 2,3`, counted from 1."""
    wanted = _wanted(options)
    if not all(name.isdecimal() and 1 <= int(name) <= width for name in wanted):
        raise NlapError(
            f"--columns {options.columns} matches no header. Give names from the header, "
            f"or numbers from 1 to {width}."
        )
    return tuple(int(name) - 1 for name in wanted)


def settle_columns(
    ends: Sequence[int],
    header: list[str] | None,
    sample: list[list[str]],
    options: ReadOptions,
    notes: list[str],
) -> Columns:
    """The weight, among the columns that are left."""
    if len(ends) == 3:
        return Columns(*ends)
    if options.columns and options.weight is None and not options.weighted:
        return Columns(ends[0], ends[1], None)
    width = len(header) if header else max(map(len, sample), default=0)
    names = header or [f"column {i + 1}" for i in range(width)]
    others = {names[i]: i for i in reversed(range(width)) if i not in ends}
    # What stands before the ends under no name counts the rows, or the time.
    others = {name: i for name, i in others.items() if header or i > min(ends)}
    if (
        options.weight is not None
        and options.weight.isdecimal()
        and 0 < int(options.weight) <= width
    ):
        options.used.add("weight")
        return Columns(ends[0], ends[1], int(options.weight) - 1)
    samples = {
        name: [row[i] for row in sample if i < len(row)] for name, i in reversed(others.items())
    }
    chosen = choose_weight(
        {name: cells for name, cells in samples.items() if any(cells)}, options, notes
    )
    return Columns(ends[0], ends[1], None if chosen is None else others[chosen])


def _wanted(options: ReadOptions) -> list[str]:
    options.used.add("columns")
    wanted = [name.strip().casefold().lstrip("#") for name in str(options.columns).split(",")]
    if len(wanted) not in (2, 3) or len(set(wanted)) < len(wanted):
        raise NlapError("--columns takes SOURCE,TARGET or SOURCE,TARGET,WEIGHT, all different.")
    return wanted
