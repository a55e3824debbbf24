"""A way to stop a run in the middle."""

import os


def replace_failing_at_checkpoint(number, fault):
    """An `os.replace` that raises when `last.ckpt` is saved for that time."""
    replace = os.replace
    saves = 0

    def failing(source, target):
        nonlocal saves
        if target.name == "last.ckpt":
            saves += 1
            if saves == number:
                raise fault
        replace(source, target)

    return failing
