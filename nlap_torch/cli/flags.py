"""What the commands that take flags have in common."""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from nlap_torch.errors import NlapError
from nlap_torch.readers.options import CHOICES, ReadOptions


class Parser(argparse.ArgumentParser):
    """A mistake in the flags is one line, like any other."""

    def error(self, message: str) -> NoReturn:
        raise NlapError(f"{message}. See {self.prog} --help.")


def add_reading_flags(parser: Parser) -> None:
    """Add a flag for each option of `ReadOptions`, under the option's name."""
    add = parser.add_argument_group("reading").add_argument
    add(
        "--format",
        choices=CHOICES["format"],
        metavar="F",
        help=f"{', '.join(CHOICES['format'])} (default: from the content)",
    )

    # What the input means.
    add("--weighted", action="store_true", help="use a graph's weights")
    add("--weight", metavar="NAME", help="the column or attribute that is the weight, or none")
    add(
        "--unweighted",
        action="store_true",
        help="drop weights and counts: keep only which are not zero",
    )
    add(
        "--two-mode",
        action="store_true",
        help="rows and columns, or an edge's ends, differ in kind",
    )
    add("--one-mode", action="store_false", dest="two_mode", help="they are the same things")

    # Where the data is in it.
    add(
        "--select", metavar="NAME", help="the file, matrix, sheet or relation, if there are several"
    )
    add("--row-labels", choices=CHOICES["row_labels"], help="whether a matrix's first column is")
    add(
        "--keep", action="append", metavar="NAMES", help="rows or columns that are values after all"
    )
    add("--drop", action="append", metavar="NAMES", help="rows, columns or vertices to leave out")
    add("--columns", metavar="A,B[,W]", help="an edge list's ends and weight, by name or from 1")
    add("--header", choices=CHOICES["header"], help="what the first row is")

    # How its text is written.
    add("--delimiter", metavar="D", help="one character, or tab, space, comma or semicolon")
    add("--decimal", choices=CHOICES["decimal"], help="the decimal mark")
    add("--encoding", metavar="E", help="such as cp1251 or shift_jis")

    # How a matrix is mended.
    add("--missing", choices=CHOICES["missing"], help="what missing entries of a matrix stand for")
    add("--symmetrize", action="store_true", help="average a real matrix with its transpose")
    add("--align", action="store_true", help="match a matrix's rows and columns by label")

    def add_limit(flag: str, what: str, default: int) -> None:
        add(flag, type=int, metavar="N", help=f"most {what} (default: {default:,})")

    add_limit("--max-vertices", "vertices", ReadOptions.max_vertices)
    add_limit("--max-bytes", "bytes after unpacking", ReadOptions.max_bytes)
    add_limit("--max-entities", "XML entities", ReadOptions.max_entities)


def require_new_outputs(
    inputs: Sequence[str | os.PathLike[str] | None], outputs: Sequence[Path | None]
) -> None:
    """Refuse to write over one of the command's own files. None is a file that was not given."""
    taken = {Path(name).resolve() for name in inputs if name}
    for output in outputs:
        if output is None:
            continue
        if output.resolve() in taken:
            raise NlapError(
                f"{output} is one of this command's files already. Choose another name."
            )
        taken.add(output.resolve())
