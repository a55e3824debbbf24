"""A σ taken apart. The theory uses this too, so it needs no torch.

The nesting is fixed: a transform around layers around one function, or one for each side.
"""

from typing import Any, NamedTuple


class Parts(NamedTuple):
    """The `Transformed` and the `Deep` wrappers if there are any, and the entrywise functions."""

    transformed: Any
    deep: Any
    sides: tuple[Any, ...]

    @property
    def depth(self) -> int:
        """The number of products with the matrix before σ."""
        return self.deep.depth if self.deep else 1


def parts(sigma: Any) -> Parts:
    """Any module or function that is not one of the wrappers is a single side."""
    wrappers: dict[str, Any] = {"transformed": None, "deep": None}
    for family in wrappers:
        if getattr(sigma, "family", None) == family:
            wrappers[family], sigma = sigma, sigma.last
    two = getattr(sigma, "family", None) == "two_sided"
    return Parts(**wrappers, sides=(sigma.rows, sigma.columns) if two else (sigma,))
