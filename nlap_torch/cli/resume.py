"""`resume=FOLDER`, which goes on from the settings stored there and so needs no Hydra."""

import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from nlap_torch.errors import NlapError

_RESUME = ("resume=", "+resume=")
_EPOCHS = "trainer.max_epochs="


def take_epochs(arguments: list[str]) -> tuple[list[str], int | None]:
    """The other arguments, and the N of a `trainer.max_epochs=N` that stands beside `resume=`."""
    given = [argument for argument in arguments if argument.lstrip("+").startswith(_EPOCHS)]
    if not given or not any(argument.startswith(_RESUME) for argument in arguments):
        return arguments, None
    epochs = given[-1].partition("=")[2]
    if not (epochs.isdecimal() and int(epochs) > 0):
        raise NlapError(f"trainer.max_epochs must be a whole number, 1 or more; got {epochs}.")
    return [argument for argument in arguments if argument not in given], int(epochs)


def folder_to_resume(arguments: list[str]) -> Path | None:
    """The FOLDER of `resume=FOLDER`, if that was given."""
    if not any(argument.startswith(_RESUME) for argument in arguments):
        return None
    if len(arguments) > 1:
        raise NlapError(
            "resume=FOLDER goes on with the settings stored there, and takes no others but a "
            "run's trainer.max_epochs. To train further under new settings, use init=FOLDER."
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
