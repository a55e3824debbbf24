"""How errors, warnings and users' own text reach the terminal."""

import io
import sys
import threading
import warnings
from collections.abc import Sequence

from nlap_torch.errors import NumericalWarning, SettingWarning

OUT_OF_MEMORY = "The machine or its GPU ran out of memory. Try a smaller input, n or batch."
# The exit status that argparse, too, gives for a mistake of the user's.
_REFUSED = 2
# Python does not count it as printable, but emoji and several scripts are spelt with it.
_ZERO_WIDTH_JOINER = "\u200d"


def prepare() -> None:
    """Set up this process's output for a command."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # σ and λ₁ must not stop a command in a terminal whose encoding lacks them.
        sys.stdout.reconfigure(errors="backslashreplace")
    shorten_warnings()
    threading.excepthook = _thread_failed


def printable(text: object) -> str:
    r"""Users' text on one line, with nothing in it that a terminal would obey.

    >>> print(printable("two\nlines"))
    two\nlines
    """
    return "".join(map(_escaped, str(text)))


def _escaped(character: str) -> str:
    if character.isprintable() or character == _ZERO_WIDTH_JOINER:
        return character
    return repr(character).strip("'")


def report_error(message: str, details: Sequence[str] = ()) -> int:
    """Print one line on standard error, with any details under it, and give the exit status."""
    print(f"error: {printable(message)}", file=sys.stderr)
    for line in details:
        print(f"  {printable(line)}", file=sys.stderr)
    return _REFUSED


def report_os_error(error: OSError) -> int:
    """The same for a library's own files, such as TensorBoard's, whose errors name no remedy."""
    return report_error(f"{error}. Check the path, its permissions and the disk's free space.")


def shorten_warnings() -> None:
    """Our own warnings are for the user, and need no file and line."""
    usual_format = warnings.formatwarning

    def short_format(
        message: Warning | str,
        category: type[Warning],
        filename: str,
        lineno: int,
        line: str | None = None,
    ) -> str:
        if issubclass(category, NumericalWarning | SettingWarning):
            return f"warning: {message}\n"
        return usual_format(message, category, filename, lineno, line)

    warnings.formatwarning = short_format


def _thread_failed(failure: threading.ExceptHookArgs) -> None:
    """TensorBoard's writer hands its disk errors to the main thread, which reports them."""
    if not issubclass(failure.exc_type, OSError):
        threading.__excepthook__(failure)
