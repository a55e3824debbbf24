"""Which of an edge's columns or attributes is its weight."""

import re
from collections.abc import Mapping, Sequence

from nlap_torch.errors import NlapError
from nlap_torch.readers.options import ReadOptions

# How many values are looked at to tell what a column or an attribute holds.
SAMPLE_SIZE = 2000

# In order of preference.
_USUAL_NAMES = (
    "weight", "weights", "value", "w", "count", "strength", "combinedscore", "score", "rating",
    "edgeweight", "synapses", "confidence", "similarity", "correlation", "frequency", "amount",
)  # fmt: skip
# Numbers under such a name, or under an empty one, identify or draw an edge and do not measure it.
_NAME_OF_NO_MEASURE = re.compile(
    r"(.*[_ ])?(id|index|key|suid|type|label|name|colou?r|penwidth|layer)|", re.IGNORECASE
)
_UNNAMED_PREFIX = "column "
# Spaces, and commas that have another mark after them.
_THOUSANDS_MARK = re.compile(r",(?=.*[.,])|\s")

_NAME_OF_TIME = re.compile(
    r"t|ts|day|month|year|when|epoch|start|end|.*(time|timestamp|date)|(time|date).*"
)
_DATE_OR_CLOCK = re.compile(r"\d{4}-\d\d-\d\d.*|\d\d?[/.]\d\d?[/.]\d{2,4}( .*)?|\d\d?:\d\d(:\d\d)?")
# Numbers are taken for Unix times if they all fall between 1979 and 2039, in one of these units.
_EARLIEST_UNIX_SECONDS = 3e8
_LATEST_UNIX_SECONDS = 2.2e9
_TICKS_PER_SECOND = (1, 1e3, 1e6, 1e9)


def choose_weight(
    samples: Mapping[str, Sequence[object]], options: ReadOptions, notes: list[str]
) -> str | None:
    """The field that is asked for, else one with a usual name, else the only measure.

    Args:
        samples: Some values of each of the edges' fields, by the field's name.
        options: The user's flags.
        notes: Gets a note for each field that is passed over because it holds times.
    """
    by_plain_name: dict[str, str] = {}
    for name in samples:
        by_plain_name.setdefault(plain_name(name), name)

    if options.weight is not None:
        options.used.add("weight")
        if options.weight == "none":
            return None
        if plain_name(options.weight) not in by_plain_name:
            known = ", ".join(samples) or "none"
            raise NlapError(f"--weight {options.weight} is not among the edges' fields: {known}.")
        return by_plain_name[plain_name(options.weight)]

    for usual in _USUAL_NAMES:
        if by_plain_name.get(usual):
            return by_plain_name[usual]
    return _only_measure(samples, options, notes)


def plain_name(name: str) -> str:
    """Without case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def unnamed_column(index: int) -> str:
    """What stands for the name of a column that has none. Users count from 1."""
    return f"{_UNNAMED_PREFIX}{index + 1}"


def is_time(name: str, values: Sequence[object]) -> bool:
    """Whether a field holds times, by its name or by its values."""
    return bool(_NAME_OF_TIME.fullmatch(plain_name(name))) or are_times(values)


def are_times(values: Sequence[object]) -> bool:
    """Whether all the values are dates or times of day, or all are Unix times."""
    if values and all(_DATE_OR_CLOCK.fullmatch(str(value)) for value in values):
        return True
    numbers = _as_numbers(values)
    if not numbers:
        return False
    return any(_are_unix_times(numbers, ticks) for ticks in _TICKS_PER_SECOND)


def _are_unix_times(numbers: list[float], ticks_per_second: float) -> bool:
    seconds = (number / ticks_per_second for number in numbers)
    return all(_EARLIEST_UNIX_SECONDS < moment < _LATEST_UNIX_SECONDS for moment in seconds)


def _as_numbers(values: Sequence[object]) -> list[float]:
    """All the values but the empty ones as numbers, or nothing if one is no number."""
    texts = (_THOUSANDS_MARK.sub("", str(value)) for value in values if value != "")
    try:
        return [float(text.replace(",", ".")) for text in texts]
    except ValueError:
        return []


def _only_measure(
    samples: Mapping[str, Sequence[object]], options: ReadOptions, notes: list[str]
) -> str | None:
    measures = []
    for name, values in samples.items():
        if is_time(name, values):
            shown = name if name.startswith(_UNNAMED_PREFIX) else repr(name)
            notes.append(f"{shown} holds times, so it is no weight")
        elif not _NAME_OF_NO_MEASURE.fullmatch(name) and _as_numbers(values):
            measures.append(name)
    if len(measures) > 1 and options.weighted:
        example = measures[-1].removeprefix(_UNNAMED_PREFIX)
        raise NlapError(
            f"the weight could be any of {', '.join(measures)}. Name it, as in --weight "
            f"{example!r}."
        )
    return measures[0] if len(measures) == 1 else None
