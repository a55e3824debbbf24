"""Matrix Market. SciPy parses the entries, under a banner rewritten to the letter of the
standard.
"""

import io
import re

import numpy as np
from scipy import io as scipy_io
from scipy import sparse

from nlap_torch.errors import NlapError
from nlap_torch.readers.options import LineError, ReadOptions
from nlap_torch.readers.parsed import Grid

_COMMENTED_SIZES = re.compile(rb"\n%+[ \t]*(\d+[ \t]+\d+[ \t]+(\d+)[ \t]*\n)(?!%)")
_BANNER = re.compile(rb"\s*%+\s*MatrixMarket\s+matrix\s+(\w+)\s+(\w+)[ \t]+([\w-]+)[^\n]*\n", re.I)
_SIZES = re.compile(rb"(?:\s*%[^\n]*\n)*\s*(\d+)[ \t]+(\d+)[ \t]*(\d*)[ \t]*\n")


def parse(content: bytes, options: ReadOptions) -> Grid:
    # Some collections comment the sizes out, so that the file passes for an edge list too.
    hidden = _COMMENTED_SIZES.search(content, 0, 65536)
    if hidden and int(hidden[2]) == content[hidden.end() :].strip().count(b"\n") + 1:
        content = content[: hidden.start() + 1] + content[hidden.start(1) :]
    banner = _BANNER.match(content)
    sizes = (
        _SIZES.match(content + b"\n" if len(content) < 4096 else content, banner.end())
        if banner
        else None
    )
    if not banner or not sizes:
        raise NlapError("it lacks the Matrix Market banner or the line of sizes. Check the file.")
    layout, field, symmetry = (word.decode().lower() for word in banner.groups())
    rows, columns, body = int(sizes[1]), int(sizes[2]), content[sizes.end() :]
    options.limit_vertices(max(rows, columns))
    entries = int(sizes[3] or 0) if layout == "coordinate" else rows * (columns - 1) // 2
    if 2 * entries > len(body) + 1:
        raise NlapError(
            f"it declares {entries:,} entries and is too short for them. Fetch it again."
        )
    if (symmetry != "general" and (symmetry, rows) != ("symmetric", columns)) or field == "complex":
        raise NlapError(
            f"it is a {rows} × {columns} {field} {symmetry} matrix. Give a real one that is "
            "general "
            "or symmetric."
        )
    if re.search(rb"[^-+0-9.eE\s]", body) and (
        odd := re.search(rb"(?i)(?<!\S)(?![-+]?(?:nan|inf))\S*[^-+0-9.e\s]\S*", body)
    ):
        line = content.count(b"\n", 0, sizes.end() + odd.start()) + 1
        raise LineError(line, f"expected a number, found {odd[0][:40].decode(errors='replace')!r}.")
    # SciPy would mirror the entries, which doubles them if the file lists both triangles. And it
    # would cut 0.5 to 0 where the banner says integer.
    mirrored = layout == "coordinate" and symmetry == "symmetric"
    kind = (
        f"{layout} {'pattern' if field == 'pattern' else 'real'} "
        f"{'general' if mirrored else symmetry}"
    )
    clean = f"%%MatrixMarket matrix {kind}\n{rows} {columns} {sizes[3].decode()}\n".encode()
    if b"+" in body:  # SciPy refuses a plus sign before a number.
        body = re.sub(rb"(?<![eE])\+", b"", body)
    try:
        matrix = scipy_io.mmread(io.BytesIO(clean + body + b"\n"), spmatrix=False)
    except (ValueError, OverflowError, RuntimeError) as error:
        shift = content.count(b"\n", 0, sizes.end()) - 2
        cause = re.sub(r"(?<=Line )\d+", lambda number: str(int(number[0]) + shift), str(error))
        raise NlapError(
            f"{cause.rstrip('.')}. Check the file against its line of sizes."
        ) from error
    notes: list[str] = []
    if mirrored:
        matrix, notes = _mirror(matrix)
    return Grid(matrix, np.arange(1, rows + 1), np.arange(1, columns + 1), rows != columns, notes)


def _mirror(entries: sparse.coo_array) -> tuple[sparse.coo_array, list[str]]:
    n = entries.shape[0]
    low, high = np.minimum(entries.row, entries.col), np.maximum(entries.row, entries.col)
    _, kept = np.unique(low.astype(np.int64) * n + high, return_index=True)
    twice = kept[low[kept] != high[kept]]
    rows, columns = np.append(low[kept], high[twice]), np.append(high[kept], low[twice])
    matrix = sparse.coo_array(
        (entries.data[np.append(kept, twice)], (rows, columns)), entries.shape
    )
    repeats = entries.nnz - len(kept)
    return matrix, [f"{repeats:,} duplicates merged"] if repeats else []
