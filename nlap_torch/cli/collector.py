"""Python's garbage collector, kept from searching torch's and Lightning's modules again and again.

They are a million objects that never become garbage. Searching them takes a fifth of the time of
importing them, and another second as the process exits.
"""

import atexit
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

_USUAL_THRESHOLDS = gc.get_threshold()
# More than a command's imports allocate.
_ALLOCATIONS_BETWEEN_COLLECTIONS = 1_000_000


@contextmanager
def seldom_collecting() -> Iterator[None]:
    """Within it the collector hardly runs, until `imports_are_done` says that it should."""
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    atexit.register(_skip_the_last_collection)
    try:
        yield
    finally:
        gc.set_threshold(*_USUAL_THRESHOLDS)


def imports_are_done() -> None:
    """Collect as usual from now on, since a cycle may hold tensors, but only among new objects."""
    gc.set_threshold(*_USUAL_THRESHOLDS)
    _freeze_once()


@cache
def _freeze_once() -> None:
    """A sweep's later jobs would freeze the garbage of earlier ones."""
    gc.freeze()


def _skip_the_last_collection() -> None:
    if "triton" in sys.modules:  # Its bindings would print a list of all that was not collected.
        gc.unfreeze()
    else:
        gc.freeze()
