"""Each command's own config groups, for its help and for tab completion.

`train` and `evaluate` share one folder of configs, so Hydra would offer each the other's groups.
"""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout

from nlap_torch.runs.recipes import GROUPS as GROUPS_OF_A_RUN
from nlap_torch.runs.recipes import config_folder

GROUPS = {
    "train": (*GROUPS_OF_A_RUN, "search"),
    "evaluate": ("study", "size", "ensemble"),
}


def group_listing(command: str) -> str:
    """For --help: a line for each of the command's groups, with its options."""
    lines = []
    for group in GROUPS[command]:
        files = sorted((config_folder() / group).glob("*.yaml"))
        options = ", ".join(file.stem for file in files)
        lines.append(f"{group}: {options}")
    return "\n".join(lines)


def is_query(arguments: list[str]) -> bool:
    """Whether the shell is asking for completions."""
    return any(argument.startswith("query=") for argument in arguments)


def take_command_from_line() -> str | None:
    """The command on the line being completed, if it is one of Hydra's and has been typed in full.

    Its name is removed from COMP_LINE, where Hydra expects only the program and its overrides.
    """
    words = os.environ.get("COMP_LINE", "").split(" ", maxsplit=2)
    if len(words) < 3:
        return None
    program, command, overrides = words
    if command not in GROUPS:
        return None
    os.environ["COMP_LINE"] = f"{program} {overrides}"
    return command


@contextmanager
def only_own_groups(command: str) -> Iterator[None]:
    """Hold back the completions that Hydra prints, and pass on those that suit this command."""
    every_group = {group for groups in GROUPS.values() for group in groups}
    foreign = every_group - set(GROUPS[command])
    printed = io.StringIO()
    try:
        with redirect_stdout(printed):
            yield
    finally:
        words = printed.getvalue().split()
        print(*(word for word in words if word.partition("=")[0] not in foreign))
