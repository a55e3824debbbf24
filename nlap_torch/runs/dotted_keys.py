"""Nested settings under the keys that the command line uses, such as `optimizer.lr`."""

from collections.abc import Iterator, Mapping


def flatten(config: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    """Each value under its dotted key.

    >>> dict(flatten({"seed": 1, "data": {"n": 25}}))
    {'seed': 1, 'data.n': 25}
    """
    for key, value in config.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
