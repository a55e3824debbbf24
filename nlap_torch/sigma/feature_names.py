"""The names of row features, and how given ones are matched to those of a model."""

from collections.abc import Sequence
from typing import Any

from nlap_torch.errors import NlapError, count

# How the name begins of a feature that marks one kind of vertex.
KIND = "kind_"


def default_names(number: int) -> tuple[str, ...]:
    """For features that come without any."""
    return tuple(f"feature_{index}" for index in range(number))


def columns_for(trained: Sequence[str], given: Sequence[str] | None, width: int) -> list[int]:
    """Where each trained feature is among `width` columns, which may have the names `given`.

    Names decide, if both sides have them, and in any case of letters. Otherwise the order does.
    """
    if given is not None:
        lacking = {name.casefold(): name for name in trained if name not in given}
        given = [name if name in trained else lacking.get(name.casefold(), name) for name in given]
    if given is not None and set(trained) <= set(given):
        repeated = [name for name in trained if given.count(name) > 1]
        if repeated:
            raise NlapError(f"there are two columns called {repeated[0]!r}. Keep one.")
        return [given.index(name) for name in trained]
    was_named = tuple(trained) != default_names(len(trained))
    if given is not None and (was_named or set(trained) & set(given)):
        missing = [name for name in trained if name not in given]
        raise NlapError(
            f"the column {missing[0]!r} is missing. The model was trained on {', '.join(trained)}."
        )
    if width != len(trained):
        raise NlapError(
            f"it has {count(width, 'column')} of features, and the model takes {len(trained)}. "
            f"Give just those, in their order, or head them {', '.join(trained)}."
        )
    return list(range(width))


def column_names(features: object) -> list[str] | None:
    """Those of a DataFrame, unless they only count its columns."""
    columns = list(getattr(features, "columns", ()))
    return columns if columns and all(isinstance(name, str) for name in columns) else None


def in_order(features: Any, trained: Sequence[str] | None) -> Any:
    """Of a DataFrame, or of each in a list, just these columns. Anything else is left as it is."""
    if isinstance(features, list):
        return [in_order(one, trained) for one in features]
    given = column_names(features)
    if given is None or trained is None:
        return features
    try:
        return features.iloc[:, columns_for(trained, given, len(given))]
    except NlapError as error:
        raise NlapError(f"The features do not fit: {error}") from error
