"""`nlap`. A command's imports wait until it is chosen, so that help comes at once.

Each command is the module of its name in this package, with a `main(arguments)`.
"""

import os
import sys
from contextlib import nullcontext
from importlib import import_module

from nlap_torch import __version__
from nlap_torch.cli import collector, completion, terminal
from nlap_torch.errors import NlapError, is_out_of_memory

_COMMANDS = ("find", "read", "train", "predict", "evaluate", "check")
_HELP = """usage: nlap {find,read,train,predict,evaluate,check} ...

Nonlinear Laplacians: find a dense block that plain PCA misses.

  find FILE [-k K]               the dense block of a graph or matrix, with a p-value
  read FILE                      what find would read, and a clean copy of it
  train [KEY=VALUE ...]          learn or tune a nonlinearity, and validate its threshold
  predict RUN DATA [-o CSV]      score new matrices with a trained run
  evaluate [KEY=VALUE ...]       run a study on a nonlinearity: a table and a figure
  check                          test and time the solvers on this machine's devices

Each command has its own --help."""

# Exit statuses. After a signal, shells expect 128 plus its number.
_SUCCESS = 0
_INTERRUPTED = 130
_PIPE_CLOSED = 141

# These are brief, or tell the garbage collector when their long work begins.
_COMMANDS_THAT_DEFER_COLLECTING = ("find", "read", "train")


def main(command: str | None = None) -> int:
    """Run a command, named here or first on the command line, and give the exit status."""
    arguments = sys.argv[1:]
    if command is None:
        command, *arguments = arguments or ["--help"]

    if command in ("-h", "--help"):
        print(_HELP)
        return _SUCCESS
    if command == "--version":
        print(__version__)
        return _SUCCESS
    if command in ("-sc", "--shell-completion"):
        return _complete([command, *arguments])
    return _run(command, arguments)


def _complete(arguments: list[str]) -> int:
    """Hydra installs the shell's hook, and completes whatever follows a command of its own."""
    if not completion.is_query(arguments):
        return _run("train", arguments)
    command = completion.take_command_from_line()
    if command is None:
        print(*_COMMANDS)
        return _SUCCESS
    return _run(command, arguments)


def _run(command: str, arguments: list[str]) -> int:
    """Whatever the user can put right ends as one line and a status, with no traceback."""
    if command not in _COMMANDS:
        choices = ", ".join(_COMMANDS)
        return terminal.report_error(f"{command!r} is not a command. Choose from {choices}.")
    terminal.prepare()
    defers = command in _COMMANDS_THAT_DEFER_COLLECTING
    try:
        with collector.seldom_collecting() if defers else nullcontext():
            import_module(f"nlap_torch.cli.{command}").main(arguments)
            sys.stdout.flush()
    except NlapError as error:
        return terminal.report_error(str(error), error.details)
    except (MemoryError, RuntimeError) as error:
        if not is_out_of_memory(error):
            raise
        return terminal.report_error(terminal.OUT_OF_MEMORY)
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        # As in `nlap find … | head`. Python flushes once more as it exits, which must not fail.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except OSError as error:
        return terminal.report_os_error(error)
    return _SUCCESS
