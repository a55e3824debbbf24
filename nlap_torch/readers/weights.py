"""Which of an edge's columns or attributes is its weight."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from nlap_torch.errors import NlapError
from nlap_torch.readers.options import ReadOptions

# In order of preference.
_WEIGHTS = (
    "weight", "weights", "value", "w", "count", "strength", "combinedscore", "score", "rating",
    "edgeweight", "synapses", "confidence", "similarity", "correlation", "frequency", "amount",
)  # fmt: skip
_TIME = re.compile(
    r"t|ts|day|month|year|when|epoch|start|end|.*(time|timestamp|date)|(time|date).*"
)
# Numbers that name or draw an edge, and do not measure it.
_NO_MEASURE = re.compile(
    r"(.*[_ ])?(id|index|key|suid|type|label|name|colou?r|penwidth|layer)|", re.I
)
_DATE = re.compile(r"\d{4}-\d\d-\d\d.*|\d\d?[/.]\d\d?[/.]\d{2,4}( .*)?|\d\d?:\d\d(:\d\d)?")


def plain_name(name: str) -> str:
    """Without case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def is_time(name: str, values: Sequence[Any]) -> bool:
    """By its name, or as dates, or as a count of seconds or their thousandths since 1970."""
    if _TIME.fullmatch(plain_name(name)):
        return True
    if values and all(_DATE.fullmatch(str(value)) for value in values):
        return True
    numbers = _numbers(values)
    scales = (1, 1e3, 1e6, 1e9) if numbers else ()
    return any(all(3e8 < number / scale < 2.2e9 for number in numbers) for scale in scales)


def _numbers(values: Sequence[Any]) -> list[float]:
    """All of them as numbers, or nothing."""
    try:
        return [
            float(re.sub(r",(?=.*[.,])|\s", "", str(v)).replace(",", "."))
            for v in values
            if v != ""
        ]
    except ValueError:
        return []


def choose_weight(
    samples: Mapping[str, Sequence[Any]], options: ReadOptions, notes: list[str]
) -> str | None:
    """The one that is asked for, or has a known name, or is the only measure. Never a time."""
    names = {plain_name(name): name for name in reversed(list(samples))}
    if options.weight is not None:
        options.used.add("weight")
        if options.weight == "none":
            return None
        if plain_name(options.weight) not in names:
            known = ", ".join(samples) or "none"
            raise NlapError(f"--weight {options.weight} is not among the edges' fields: {known}.")
        return names[plain_name(options.weight)]
    if usual := next((names[name] for name in _WEIGHTS if name in names), None):
        return usual
    times = [name for name, values in samples.items() if is_time(name, values)]
    notes += [
        f"{name if name[:7] == 'column ' else repr(name)} holds times, so it is no weight"
        for name in times
    ]
    measures = [
        name
        for name, values in samples.items()
        if name not in times and not _NO_MEASURE.fullmatch(name) and _numbers(values)
    ]
    if len(measures) > 1 and options.weighted:
        raise NlapError(
            f"the weight could be any of {', '.join(measures)}. Name it, as in --weight "
            f"{measures[-1].removeprefix('column ')!r}."
        )
    return measures[0] if len(measures) == 1 else None
