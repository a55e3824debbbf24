"""Atomic writes, and the versioned JSON and CSV files that are built on them."""

import csv
import errno
import io
import json
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from nlap_torch.errors import NlapError

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def write_atomically(path: str | os.PathLike[str], content: bytes | str) -> None:
    """Replace a file whole or not at all, whatever happens to the process or the disk."""
    path = Path(path)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(partial, "wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Free some space" if full else "Choose a place that you can write to"
        raise NlapError(
            f"Cannot write {path}: {error.strerror}. {remedy}; earlier files are unchanged."
        ) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def write_json(path: str | os.PathLike[str], document: Mapping[str, Any]) -> None:
    """Write strict JSON, in which every float reads back to the same bits."""
    write_atomically(path, json.dumps(document, indent=1, allow_nan=False) + "\n")


def read_json(path: Path, newest_format: int) -> dict[str, Any]:
    """Read one of the package's versioned JSON files."""
    try:
        document = json.loads(path.read_bytes())
    except OSError as error:
        raise NlapError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except (ValueError, RecursionError) as error:
        raise NlapError(
            f"{path} is not valid JSON ({error}). Restore it, or repeat the run that wrote it."
        ) from error
    check_format(document, newest_format, str(path))
    return document


def check_format(document: Any, newest: int, origin: str) -> None:
    """Refuse a document that has no version, or one from a later release."""
    version = document.get("format") if isinstance(document, dict) else None
    if type(version) is not int or version < 1:
        raise NlapError(f'{origin} has no "format" number. Use a file that nlap-torch wrote.')
    if version > newest:
        raise NlapError(
            f"{origin} has format {version}, and this release reads up to {newest}. "
            "Upgrade nlap-torch."
        )


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a table. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(header)
    writer.writerows(
        [f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell for cell in row]
        for row in rows
    )
    write_atomically(path, text.getvalue())
