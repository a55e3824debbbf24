"""Matrix Market: a banner, a line of sizes, and the entries, whose rows and columns count from 1.

    %%MatrixMarket matrix coordinate real symmetric
    % a comment
    3 3 2
    2 1 0.5
    3 2 4

The layout `array` has no count of entries, and lists only values, column by column. The field
`pattern` has no values. Real files bend these rules, so SciPy gets the entries under a new banner.
"""

import io
import re
from dataclasses import dataclass

import numpy as np
from scipy import io as scipy_io
from scipy import sparse

from nlap_torch.errors import NlapError
from nlap_torch.readers.errors import LineError
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Grid

_BANNER = re.compile(
    rb"\s*%+\s*MatrixMarket\s+matrix\s+(?P<layout>\w+)\s+(?P<field>\w+)[ \t]+(?P<symmetry>[\w-]+)"
    rb"[^\n]*\n",
    re.IGNORECASE,
)
_COMMENTS_AND_SIZES = re.compile(
    rb"(?:\s*%[^\n]*\n)*\s*(?P<rows>\d+)[ \t]+(?P<columns>\d+)[ \t]*(?P<entries>\d*)[ \t]*\n"
)
_SIZES_IN_LAST_COMMENT = re.compile(
    rb"\n%+[ \t]*(?P<sizes>\d+[ \t]+\d+[ \t]+(?P<entries>\d+)[ \t]*\n)(?!%)"
)
_ODD_CHARACTER = re.compile(rb"[^-+0-9.eE\s]")
_WORD_THAT_IS_NO_NUMBER = re.compile(
    rb"(?<!\S)(?![-+]?(?:nan|inf))\S*[^-+0-9.e\s]\S*", re.IGNORECASE
)
_LEADING_PLUS = re.compile(rb"(?<![eE])\+")
_SCIPY_LINE_NUMBER = re.compile(r"(?<=Line )\d+")

# Sizes in a comment are looked for this far into the file.
_COMMENT_BYTES = 65_536
# A file with no entries may end without a line end. One is added to files shorter than this, which
# saves copying the others.
_SHORT_FILE_BYTES = 4096
# The shortest entry is a digit and a line end.
_LEAST_BYTES_PER_ENTRY = 2


@dataclass(frozen=True)
class _Header:
    """What the banner and the line of sizes say. `text` is all that comes before the entries."""

    layout: str
    field: str
    symmetry: str
    rows: int
    columns: int
    entries: int | None
    text: bytes

    @property
    def lines(self) -> int:
        return self.text.count(b"\n")

    @property
    def needs_mirroring(self) -> bool:
        """SciPy's own mirroring would double the entries of a file that lists both triangles."""
        return self.layout == "coordinate" and self.symmetry == "symmetric"

    def for_scipy(self) -> bytes:
        """A banner and a line of sizes that keep to the letter of the standard."""
        # SciPy would cut 0.5 to 0 where the banner says integer.
        field = "pattern" if self.field == "pattern" else "real"
        symmetry = "general" if self.needs_mirroring else self.symmetry
        entries = "" if self.entries is None else self.entries
        banner = f"%%MatrixMarket matrix {self.layout} {field} {symmetry}"
        return f"{banner}\n{self.rows} {self.columns} {entries}\n".encode()


def parse(content: bytes, options: ReadOptions) -> Grid:
    content = _uncomment_sizes(content)
    header = _read_header(content)
    body = content[len(header.text) :]

    options.limit_vertices(max(header.rows, header.columns))
    _refuse_truncation(header, body)
    _refuse_unread_kinds(header)
    _refuse_words(header, body)

    matrix = _read_entries(header, body)
    notes: list[str] = []
    if header.needs_mirroring:
        matrix, notes = _symmetric(matrix)
    return Grid(
        values=matrix,
        rows=np.arange(1, header.rows + 1),
        columns=np.arange(1, header.columns + 1),
        two_mode=header.rows != header.columns,
        notes=notes,
    )


def _uncomment_sizes(content: bytes) -> bytes:
    """Some collections comment the sizes out, so that the file passes for an edge list too."""
    comment = _SIZES_IN_LAST_COMMENT.search(content, 0, _COMMENT_BYTES)
    if not comment:
        return content
    lines_after = content[comment.end() :].strip().count(b"\n") + 1
    if int(comment["entries"]) != lines_after:
        return content
    return content[: comment.start()] + b"\n" + content[comment.start("sizes") :]


def _read_header(content: bytes) -> _Header:
    banner = _BANNER.match(content)
    if len(content) < _SHORT_FILE_BYTES:
        content += b"\n"
    sizes = _COMMENTS_AND_SIZES.match(content, banner.end()) if banner else None
    if not banner or not sizes:
        raise NlapError("it lacks the Matrix Market banner or the line of sizes. Check the file.")
    return _Header(
        layout=banner["layout"].decode().lower(),
        field=banner["field"].decode().lower(),
        symmetry=banner["symmetry"].decode().lower(),
        rows=int(sizes["rows"]),
        columns=int(sizes["columns"]),
        entries=int(sizes["entries"]) if sizes["entries"] else None,
        text=content[: sizes.end()],
    )


def _refuse_truncation(header: _Header, body: bytes) -> None:
    """SciPy makes room for all that is declared, before it reads any of it."""
    if header.layout == "coordinate":
        entries = header.entries or 0
    else:
        # An array lists at least a triangle without its diagonal.
        entries = header.rows * (header.columns - 1) // 2
    # The last entry needs no line end.
    if _LEAST_BYTES_PER_ENTRY * entries > len(body) + 1:
        raise NlapError(
            f"it declares {entries:,} entries and is too short for them. Fetch it again."
        )


def _refuse_unread_kinds(header: _Header) -> None:
    general = header.symmetry == "general"
    symmetric = header.symmetry == "symmetric" and header.rows == header.columns
    if header.field == "complex" or not (general or symmetric):
        raise NlapError(
            f"it is a {header.rows} × {header.columns} {header.field} {header.symmetry} matrix. "
            "Give a real one that is general or symmetric."
        )


def _refuse_words(header: _Header, body: bytes) -> None:
    # The first search is much the quicker, and settles it for nearly every file.
    if not _ODD_CHARACTER.search(body):
        return
    word = _WORD_THAT_IS_NO_NUMBER.search(body)
    if word:
        line = header.lines + body.count(b"\n", 0, word.start()) + 1
        shown = word[0][:40].decode(errors="replace")
        raise LineError(line, f"expected a number, found {shown!r}.")


def _read_entries(header: _Header, body: bytes) -> np.ndarray | sparse.coo_array:
    if b"+" in body:  # SciPy refuses a plus sign before a number.
        body = _LEADING_PLUS.sub(b"", body)
    new_header = header.for_scipy()
    try:
        return scipy_io.mmread(io.BytesIO(new_header + body + b"\n"), spmatrix=False)
    except (ValueError, OverflowError, RuntimeError) as error:
        # SciPy counts lines under the new header, and the user under the file's own.
        dropped = header.lines - new_header.count(b"\n")
        cause = _SCIPY_LINE_NUMBER.sub(lambda line: str(int(line[0]) + dropped), str(error))
        raise NlapError(
            f"{cause.rstrip('.')}. Check the file against its line of sizes."
        ) from error


def _symmetric(entries: sparse.coo_array) -> tuple[sparse.coo_array, list[str]]:
    """Both triangles, and a note if any pair was listed more than once."""
    # Each pair keeps its first entry, in whichever triangle that was listed.
    lower = np.minimum(entries.row, entries.col)
    higher = np.maximum(entries.row, entries.col)
    pairs = lower.astype(np.int64) * entries.shape[0] + higher
    _, first = np.unique(pairs, return_index=True)
    duplicates = entries.nnz - len(first)
    notes = [f"{duplicates:,} duplicates merged"] if duplicates else []

    off_diagonal = first[lower[first] != higher[first]]
    values = np.append(entries.data[first], entries.data[off_diagonal])
    rows = np.append(lower[first], higher[off_diagonal])
    columns = np.append(higher[first], lower[off_diagonal])
    return sparse.coo_array((values, (rows, columns)), entries.shape), notes
