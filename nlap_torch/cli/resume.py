"""`resume=FOLDER`, which goes on from the settings stored there and so needs no Hydra."""

import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from nlap_torch.errors import NlapError


def folder_to_resume(arguments: list[str]) -> Path | None:
    """The FOLDER of `resume=FOLDER`, if that was given."""
    if not any(argument.startswith(("resume=", "+resume=")) for argument in arguments):
        return None
    if len(arguments) > 1:
        raise NlapError(
            "resume=FOLDER goes on with the settings stored there, and takes no others. "
            "To train further under new settings, use init=FOLDER."
        )
    folder = arguments[0].partition("=")[2]
    return Path(folder.strip("'\"")).expanduser()


def resume_command(command: str, folder: Path) -> str:
    """What to type to go on with the work in this folder."""
    return shlex.join(["nlap", command, f"resume={folder}"])


@contextmanager
def advising_on_interrupt(command_to_go_on: str, folder: Path) -> Iterator[None]:
    """After Ctrl-C, say how to go on, provided that the folder has a record to go on from."""
    try:
        yield
    except KeyboardInterrupt:
        if any(folder.glob("*.json")):
            print(f"\nStopped. To go on: {command_to_go_on}", file=sys.stderr)
        raise
