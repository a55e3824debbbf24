"""How a long computation says where it is."""

from collections.abc import Callable

# Called with the name of a task, the steps of it that are done, and its number of steps.
Progress = Callable[[str, int, int], None]


def silent(task: str, done: int, total: int) -> None:
    """Report nothing."""
