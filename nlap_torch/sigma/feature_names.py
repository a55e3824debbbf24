"""The names of row features, and how given ones are matched to those of a model."""

from collections.abc import Sequence

from nlap_torch.errors import NlapError, count


def default_names(number: int) -> tuple[str, ...]:
    """For features that come without any."""
    return tuple(f"feature_{index}" for index in range(number))


def columns_for(trained: Sequence[str], given: Sequence[str] | None, width: int) -> list[int]:
    """Where each trained feature is among `width` columns, which may have the names `given`.

    Names decide, if both sides have them. Otherwise the order does.
    """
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
