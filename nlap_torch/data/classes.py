"""From a user's labels, which may be any numbers or words, to 0 and 1."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from nlap_torch.errors import NlapError

ClassValue = str | int | float | bool

_MISSING = ("", "n/a", "na", "nan", "#n/a")
# As databases write it. In other letters it is a likely name for the class with no signal.
_MISSING_IN_SQL = "NULL"
_TRUTH_VALUES = {"false": "0", "true": "1"}
_MOST_LISTED = 12
# Of two classes, one of these names is 0 wherever it comes in the alphabet.
_USUAL_NULLS = (
    *("control", "controls", "ctl", "ctrl", "hc", "healthy", "normal", "td"),
    *("noise", "null", "none", "negative", "background"),
)


def class_name(label: Any) -> str | None:
    """One spelling for each class: 1, 1.0, "1" and True are all "1". None if it is missing."""
    label = label.item() if hasattr(label, "item") else label
    written = label.decode(errors="replace") if isinstance(label, bytes) else str(label)
    text = written.strip().casefold()
    if label is None or text in _MISSING or written.strip() == _MISSING_IN_SQL:
        return None
    if not isinstance(label, ClassValue | bytes):
        raise NlapError(
            f"A label or a group must be a number or a word, not a {type(label).__name__}."
        )
    text = _TRUTH_VALUES.get(text, text)
    number = _number(text)
    return text if number is None else f"{number + 0.0:.15g}"


def _number(text: str) -> float | None:
    try:
        number = float(text)
    except ValueError:
        return None
    return number if math.isfinite(number) else None


@dataclass(frozen=True)
class Classes:
    """How many matrices each class has, and the class that counts as 1."""

    counts: dict[str, int]
    positive: str

    @staticmethod
    def of(names: Iterable[str], positive: ClassValue | None) -> "Classes":
        """By default 1 is the greater of two numbers, or the later word unless that is a null's."""
        counted = Counter(names)
        counts = {name: counted[name] for name in sorted(counted, key=_place_in_order)}
        chosen = class_name(positive)
        if chosen is not None and chosen not in counts:
            raise NlapError(
                f"data.positive is {positive}, and the labels are {_listed(counts)}. Name one of "
                "those."
            )
        if chosen is None and set(counts) <= {"0", "1"}:
            chosen = "1"
        if chosen is None and len(counts) == 1:
            raise NlapError(f"Every label is {_listed(counts)}. Add matrices of another class.")
        if chosen is None and len(counts) > 2:
            raise NlapError(
                f"The labels have {len(counts):,} values: {_listed(counts)}. Name the class that "
                "counts as 1, against all the others, with data.positive. A measurement, such as "
                "an age, must first be cut into classes."
            )
        ordered = list(counts)
        first, last = ordered[0], ordered[-1]
        is_turned = last in _USUAL_NULLS and first not in _USUAL_NULLS
        return Classes(counts, chosen or (first if is_turned else last))

    def label(self, name: str) -> float:
        """1 or 0."""
        if name not in self.counts and not {name, *self.counts} <= {"0", "1"}:
            raise NlapError(
                f"its label is {name}, and those of the training set are {_listed(self.counts)}. "
                "Name the classes alike."
            )
        return float(name == self.positive)


def _place_in_order(name: str) -> tuple[float, str]:
    number = _number(name)
    return (math.inf if number is None else number), name


def _listed(counts: dict[str, int]) -> str:
    shown = [f"{name} ({count:,})" for name, count in counts.items()]
    return ", ".join(shown[:_MOST_LISTED]) + (", ..." if len(shown) > _MOST_LISTED else "")
