"""`nlap`. A command's imports wait until it is chosen, so that help comes at once."""

import atexit
import gc
import io
import os
import sys
import threading
import warnings
from importlib import import_module

from nlap_torch import __version__
from nlap_torch.cli.completion import command_being_completed
from nlap_torch.errors import NlapError, NumericalWarning, SettingWarning

_COMMANDS = ("find", "read", "train", "evaluate", "check")
_HELP = """usage: nlap {find,read,train,evaluate,check} ...

Nonlinear Laplacians: find a dense block that plain PCA misses.

  find FILE [-k K]               the dense block of a graph or matrix, with a p-value
  read FILE                      what find would read, and a clean copy of it
  train [KEY=VALUE ...]          learn or tune a nonlinearity, and validate its threshold
  evaluate [KEY=VALUE ...]       run a study on a nonlinearity: a table and a figure
  check                          test and time the solvers on this machine's devices

Each command has its own --help.
"""


def main(command: str | None = None) -> int:
    """Run a command, named here or first on the command line, and give the exit status."""
    arguments = sys.argv[1:]
    if command is None:
        command, *arguments = arguments or ["--help"]
    if command in ("-sc", "--shell-completion"):
        querying = any(argument.startswith("query=") for argument in arguments)
        arguments, command = (
            [command, *arguments],
            command_being_completed() if querying else "train",
        )
        if command is None:
            print(*_COMMANDS)
            return 0
    if command in ("-h", "--help", "--version"):
        print(__version__ if command == "--version" else _HELP.rstrip())
        return 0
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    shorten_warnings()
    threading.excepthook = _thread_failed
    thresholds = gc.get_threshold()
    if command in ("find", "read"):
        # The collector would search torch's modules again and again, and once more on the way out.
        gc.set_threshold(1_000_000)
        atexit.register(gc.freeze)
    try:
        if command not in _COMMANDS:
            raise NlapError(f"{command!r} is not a command. Choose from {', '.join(_COMMANDS)}.")
        import_module(f"nlap_torch.cli.{command}").main(arguments)
        sys.stdout.flush()
    except NlapError as error:
        return complain(error)
    except MemoryError:
        return complain("The machine ran out of memory. Try a smaller input, n or batch.")
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # As in `nlap find … | head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:  # From a library's own files, such as TensorBoard's.
        return complain(error)
    finally:
        gc.set_threshold(*thresholds)
    return 0


def printable(text: object) -> str:
    """Users' text on one line, with nothing in it that a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\u200d" else repr(c)[1:-1] for c in str(text))


def complain(error: object) -> int:
    """One line on standard error, and the exit status for it."""
    if isinstance(error, OSError):
        error = f"{error}. Check the path, its permissions and the disk's free space."
    print(f"error: {printable(error)}", file=sys.stderr)
    for line in getattr(error, "details", ()):
        print(f"  {printable(line)}", file=sys.stderr)
    return 2


def _thread_failed(failure: threading.ExceptHookArgs) -> None:
    """TensorBoard's writer hands its disk errors to the main thread, which reports them."""
    if not issubclass(failure.exc_type, OSError):
        threading.__excepthook__(failure)


def shorten_warnings() -> None:
    """Our own warnings are for the user, and need no file and line."""
    usual = warnings.formatwarning

    def shortened(message, category, *rest, **named):  # type: ignore[no-untyped-def]
        ours = issubclass(category, NumericalWarning | SettingWarning)
        return f"warning: {message}\n" if ours else usual(message, category, *rest, **named)

    warnings.formatwarning = shortened
