"""Which columns of an edge list hold the two ends and the weight."""

import re
from typing import NamedTuple

from nlap_torch.errors import NlapError
from nlap_torch.readers.options import ReadOptions

_PAIRS = [
    ("source", "target"), ("from", "to"), ("src", "dst"), ("src", "dest"), ("src", "tgt"),
    ("source", "destination"), ("origin", "destination"), ("sender", "receiver"),
    ("sender", "recipient"), ("head", "tail"), ("ego", "alter"), ("u", "v"), ("i", "j"),
]  # fmt: skip
_WEIGHTS = ("weight", "weights", "value", "w", "count", "strength", "score")
# Words that only say that a column holds vertices, as in FromNodeId.
_FILLER = re.compile(r"(?<=.)(node|vertex)?(id|name|label)?$")


class Columns(NamedTuple):
    source: int
    target: int
    weight: int | None


def named_columns(cells: list[str], options: ReadOptions) -> Columns | None:
    """The columns, if this row is a header that names them."""
    if options.columns:
        wanted, names = _wanted(options), [cell.casefold() for cell in cells]
        if not all(name in names for name in wanted) or all(name.isdigit() for name in wanted):
            return None
        return _columns([names.index(name) for name in wanted])
    names = [re.sub(r"[\W_]", "", cell.casefold()) for cell in cells]
    weight = next((names.index(name) for name in _WEIGHTS if name in names), None)
    # node1 and node2, or person_a and person_b, but not the V1, V2, V3, V4 of a matrix.
    stems = [n[:-1] for n in names if len(n) > 3 and n[:-1].isalpha() and n[:-1] + "3" not in names]
    numbered = [(stem + a, stem + b) for stem in stems for a, b in ("12", "ab")]
    for candidates in (names, [_FILLER.sub("", name) for name in names]):
        for source, target in _PAIRS + numbered:
            if source in candidates and target in candidates:
                return Columns(candidates.index(source), candidates.index(target), weight)
    return None


def numbered_columns(options: ReadOptions, width: int) -> Columns:
    """`--columns 2,3`, counted from 1."""
    wanted = _wanted(options)
    if not all(name.isdecimal() and 1 <= int(name) <= width for name in wanted):
        raise NlapError(
            f"--columns {options.columns} matches no header. Give names from the header, "
            f"or numbers from 1 to {width}."
        )
    return _columns([int(name) - 1 for name in wanted])


def _wanted(options: ReadOptions) -> list[str]:
    wanted = [name.strip().casefold() for name in str(options.columns).split(",")]
    if len(wanted) not in (2, 3) or len(set(wanted)) < len(wanted):
        raise NlapError("--columns takes SOURCE,TARGET or SOURCE,TARGET,WEIGHT, all different.")
    return wanted


def _columns(positions: list[int]) -> Columns:
    return Columns(positions[0], positions[1], positions[2] if len(positions) > 2 else None)
