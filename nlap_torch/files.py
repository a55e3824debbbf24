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

# A spreadsheet runs a cell that begins like this as a formula.
_FORMULA_START = re.compile(r"\s*[=+\-@]|[\t\r]")
_OUT_OF_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def write_atomically(path: str | os.PathLike[str], content: bytes | str) -> None:
    """Replace a file whole or not at all, whatever happens to the process or the disk."""
    path = Path(path)
    if isinstance(content, str):
        content = content.encode()
    # Beside the target, since a rename is atomic only within one file system.
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(partial, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    except OSError as error:
        full = error.errno in _OUT_OF_SPACE
        remedy = "Free some space" if full else "Choose a place that you can write to"
        raise NlapError(
            f"Cannot write {path}: {error.strerror}. {remedy}; earlier files are unchanged."
        ) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def write_json(path: str | os.PathLike[str], document: Mapping[str, object]) -> None:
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


def check_format(document: object, newest: int, origin: str) -> None:
    """Refuse a document that has no version, or one from a later release."""
    version = document.get("format") if isinstance(document, dict) else None
    if type(version) is not int or version < 1:  # isinstance would let true pass for 1.
        raise NlapError(f'{origin} has no "format" number. Use a file that nlap-torch wrote.')
    if version > newest:
        raise NlapError(
            f"{origin} has format {version}, and this release reads up to {newest}. "
            "Upgrade nlap-torch."
        )


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table, as `csv_text` gives it."""
    write_atomically(path, csv_text(header, rows))


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(header)
    for row in rows:
        writer.writerow(map(_escape_formula, row))
    return text.getvalue()


def _escape_formula(cell: object) -> object:
    if isinstance(cell, str) and _FORMULA_START.match(cell):
        return f"'{cell}"
    return cell
