"""How a failure to read is put to the user."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType

from nlap_torch.errors import NlapError

# A parser's own message can quote much of the file.
_LONGEST_CAUSE = 120


class LineError(NlapError):
    """A fault at a known line. `naming_source` puts the file's name in front."""

    def __init__(self, line: int, message: str) -> None:
        super().__init__(f"line {line}: {message}")


def naming_source(name: str, error: Exception) -> NlapError:
    """The same error, starting with the name of the input that it is about."""
    separator = ", " if isinstance(error, LineError) else ": "
    named = NlapError(f"{name}{separator}{error}")
    if isinstance(error, NlapError) and error.details:
        named.details = error.details
        named.add_note("\n".join(error.details))
    return named


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Blame any failure inside on the file: on damaged bytes, parsers fail in any way at all."""
    try:
        yield
    except NlapError:
        raise
    except Exception as error:
        cause = str(error) or type(error).__name__
        cause = re.sub(r"\s+", " ", cause)[:_LONGEST_CAUSE]
        raise NlapError(
            f"it is truncated, damaged or not {kind} ({cause}). Save it again."
        ) from error


def optional(module: str, extra: str) -> ModuleType:
    """Import a parser that comes with an extra, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.split(".")[0]
        raise NlapError(
            f"reading it needs {package}. Run: pip install {package} (or, in the clone, "
            f'pip install -e ".[{extra}]").'
        ) from error
