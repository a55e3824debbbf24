"""Vertex names as they are meant, whichever way they were stored."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_WHOLE_FLOAT = re.compile(r"-?[0-9]{1,15}\.0+|-?[0-9]\.[0-9]+[eE]\+[01][0-9]")
_INVISIBLE = " \t\r\n\0\u00a0\u200b\ufeff"


def tidy(label: str) -> str:
    """Without padding, and with accents composed, so that equal-looking names are equal."""
    return unicodedata.normalize("NFC", label.strip(_INVISIBLE))


def is_whole(label: str) -> bool:
    """Whether this is 7, 7.0 or 7.000e+00. 007 is a name, and stays apart from 7."""
    return bool(
        _INTEGER.fullmatch(label) or (_WHOLE_FLOAT.fullmatch(label) and float(label).is_integer())
    )


def as_labels(names: Sequence[str]) -> np.ndarray:
    """Integers if all the names are whole numbers, else text."""
    names = [tidy(name) for name in names]
    if all(map(is_whole, names)):
        return np.array([float(n).__trunc__() if "." in n else int(n) for n in names], np.int64)
    return objects(names)


def objects(items: Iterable[object]) -> np.ndarray:
    """A flat array even if the items are tuples."""
    return np.fromiter(items, dtype=object)


def skeleton(label: object) -> str:
    """What is left of a name without its case, width and trailing full stop."""
    return unicodedata.normalize("NFKC", str(label)).casefold().rstrip(".")


def lookalikes(labels: np.ndarray) -> list[str]:
    """A note if two names may be one vertex typed in two ways."""
    seen: dict[str, str] = {}
    for label in labels if labels.dtype == object else ():
        first = seen.setdefault(skeleton(label), label)
        if first != label:
            return [
                f"names that look alike are kept as different vertices, such as {first!r} and "
                f"{label!r}"
            ]
    return []


def preferred_labels(
    ids: Sequence[object], names: Sequence[object]
) -> tuple[np.ndarray, list[str]]:
    """Each vertex's name, or its id if it has none. If names repeat, ids serve for all."""
    chosen = as_labels(
        [str(i if name in (None, "") else name) for i, name in zip(ids, names, strict=True)]
    )
    if len(set(chosen.tolist())) == len(chosen):
        return chosen, []
    return as_labels([str(i) for i in ids]), ["some labels repeat, so vertices go by their ids"]
