"""Vertex names as they are meant, whichever way they were stored."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

# Any 18 digits fit in an int64, and any 15 are exact in a float64.
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_MAYBE_WHOLE_FLOAT = re.compile(r"-?[0-9]{1,15}\.0+|-?[0-9]\.[0-9]+[eE]\+[01][0-9]")
_INVISIBLE = " \t\r\n\0\u00a0\u200b\ufeff"


def tidy(label: str) -> str:
    """Without padding, and with accents composed, so that equal-looking names are equal."""
    return unicodedata.normalize("NFC", label.strip(_INVISIBLE))


def is_whole(label: str) -> bool:
    """Whether this is 7, 7.0 or 7.000e+00. 007 is a name, and stays apart from 7."""
    if _INTEGER.fullmatch(label):
        return True
    return bool(_MAYBE_WHOLE_FLOAT.fullmatch(label)) and float(label).is_integer()


def as_labels(names: Sequence[str]) -> np.ndarray:
    """Integers if all the names are whole numbers, else text."""
    names = [tidy(name) for name in names]
    if not all(map(is_whole, names)):
        return objects(names)
    numbers = [int(float(name)) if "." in name else int(name) for name in names]
    return np.array(numbers, np.int64)


def are_numbers(labels: np.ndarray) -> bool:
    """Whether the vertices are numbered, and not named."""
    return labels.dtype != object


def objects(items: Iterable[object]) -> np.ndarray:
    """A flat array, even if the items are tuples."""
    return np.fromiter(items, dtype=object)


def folded(label: object) -> str:
    """What is left of a name without its case, width and trailing full stop."""
    return unicodedata.normalize("NFKC", str(label)).casefold().rstrip(".")


def notes_on_lookalikes(labels: np.ndarray) -> list[str]:
    """A note if two names may be one vertex typed in two ways."""
    if are_numbers(labels):
        return []
    first_spelling: dict[str, str] = {}
    for label in labels:
        first = first_spelling.setdefault(folded(label), label)
        if first != label:
            return [
                f"names that look alike are kept as different vertices, such as {first!r} and "
                f"{label!r}"
            ]
    return []


def preferred_labels(
    ids: Sequence[object], names: Sequence[object]
) -> tuple[np.ndarray, list[str]]:
    """Each vertex's name, or its id if it has none. If names repeat, the ids, and a note."""
    chosen = [
        str(vertex if name in (None, "") else name) for vertex, name in zip(ids, names, strict=True)
    ]
    labels = as_labels(chosen)
    if len(set(labels.tolist())) == len(labels):
        return labels, []
    labels = as_labels([str(vertex) for vertex in ids])
    return labels, ["some labels repeat, so vertices go by their ids"]


def count_from_zero_or_one(names: list[str]) -> bool:
    numbers = [str(number) for number in range(len(names) + 1)]
    return names in (numbers[:-1], numbers[1:])
