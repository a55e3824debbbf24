"""A forked child has lost torch's threads, and would hang on waiting for them."""

import os
import sys


def guard_against_forks() -> None:
    """Have each child use one thread. Call it early, since any work of torch's starts the pool."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_use_one_thread)


def _use_one_thread() -> None:
    torch = sys.modules.get("torch")
    if hasattr(torch, "set_num_threads"):  # It may be absent, or only partly imported.
        torch.set_num_threads(1)  # type: ignore[union-attr]
