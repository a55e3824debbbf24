"""Formats whose vertices are numbered from 1: Matrix Market, DIMACS and Pajek."""

import io
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import io as scipy_io
from scipy import sparse

from nlap_torch.errors import NlapError
from nlap_torch.readers.cells import Numbers, words
from nlap_torch.readers.labels import preferred_labels
from nlap_torch.readers.matrices import from_matrix
from nlap_torch.readers.network import Network, from_edges
from nlap_torch.readers.options import LineError, ReadOptions

_BANNER = re.compile(rb"\s*%+\s*MatrixMarket\s+matrix\s+(\w+)\s+(\w+)[ \t]+([\w-]+)[^\n]*\n", re.I)
_SIZES = re.compile(rb"(?:\s*%[^\n]*\n)*\s*(\d+)[ \t]+(\d+)[ \t]*(\d*)[ \t]*\n")


def read_matrix_market(content: bytes, options: ReadOptions) -> Network:
    """SciPy parses the entries, under a banner rewritten to the letter of the standard."""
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
    if rows != columns or symmetry not in ("general", "symmetric") or field == "complex":
        raise NlapError(
            f"it is a {rows} × {columns} {field} {symmetry} matrix. Give a square, real one "
            "that is "
            "general or symmetric."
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
    network = from_matrix(matrix, np.arange(1, rows + 1), options)
    return replace(network, notes=notes + network.notes)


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


def _lines(content: bytes, comment: str) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(content.decode().split("\n"), 1):
        if (cells := words(line)) and not cells[0].startswith((comment, "```")):
            yield number, cells


def _vertex(cell: str, n: int, line: int) -> int:
    if not (cell.isdecimal() and len(cell) < 19 and 1 <= int(cell) <= n):
        raise LineError(line, f"expected a vertex from 1 to {n}, found {cell[:40]!r}.")
    return int(cell) - 1


def _graph(
    labels: np.ndarray, arcs: list[tuple[int, int, float]], options: ReadOptions, directed: bool
) -> Network:
    table = np.array(arcs, float).reshape(-1, 3)
    sources, targets = table[:, :2].astype(np.int64).T
    return from_edges(labels, sources, targets, table[:, 2], options, directed)


def read_dimacs(content: bytes, options: ReadOptions) -> Network:
    """`p edge N M`, then a line `e U V` for each edge."""
    n, declared, arcs, numbers = 0, 0, [], Numbers(options)
    for line, cells in _lines(content, "c"):
        if cells[0] == "p" and len(cells) == 4 and (cells[2] + cells[3]).isdecimal():
            n, declared = int(cells[2]), int(cells[3])
            options.limit_vertices(n)
        elif cells[0] in ("e", "a") and len(cells) in (3, 4) and n:
            weight = numbers.read(cells[3], line) if len(cells) == 4 else 1.0
            arcs.append((_vertex(cells[1], n, line), _vertex(cells[2], n, line), weight))
        elif cells[0] not in ("n", "d", "v", "x"):
            raise LineError(line, "expected `p edge N M` and then lines `e U V`. Check the file.")
    # Some of the benchmark files count each edge twice.
    if len(arcs) < declared != 2 * len(arcs):
        raise NlapError(f"it declares {declared:,} edges and lists {len(arcs):,}. Fetch it again.")
    return _graph(np.arange(1, n + 1), arcs, options, directed=False)


def read_pajek(content: bytes, options: ReadOptions) -> Network:
    """*Vertices, then any of *Edges, *Arcs, *Edgeslist, *Arcslist and *Matrix."""
    n, section, row, directed = 0, "", 0, False
    names: dict[int, str] = {}
    arcs, numbers = [], Numbers(options)
    for line, cells in _lines(content, "%"):
        if cells[0].startswith("*"):
            section, row = cells[0].lower(), 0
            if section == "*vertices" and not n and cells[1:] and cells[1].isdecimal():
                n = int(cells[1])
                options.limit_vertices(n)
            elif section in ("*partition", "*vector") or (section == "*network" and n):
                break
            elif section not in (
                "*network",
                "*edges",
                "*arcs",
                "*edgeslist",
                "*arcslist",
                "*matrix",
            ):
                raise LineError(
                    line, f"expected *Vertices N, *Edges or *Arcs, found {' '.join(cells)!r}."
                )
        elif section == "*vertices":
            names[_vertex(cells[0], n, line)] = cells[min(1, len(cells) - 1)]
        elif section == "*matrix":
            if len(cells) != n or row == n:
                raise LineError(line, f"expected {n} rows of {n} numbers. Check the file.")
            arcs += [(row, j, w) for j, w in enumerate(numbers.read_row(cells, line)) if w]
            row += 1
        elif section.endswith("list"):
            arcs += [(_vertex(cells[0], n, line), _vertex(c, n, line), 1.0) for c in cells[1:]]
        elif len(cells) > 1:
            weighted = len(cells) > 2 and not cells[2].isalpha()
            weight = numbers.read(cells[2], line) if weighted else 1.0
            arcs.append((_vertex(cells[0], n, line), _vertex(cells[1], n, line), weight))
        else:
            raise LineError(line, "expected two vertices, found one. The file may be truncated.")
        directed |= section.startswith("*arcs") and not cells[0].startswith("*")
    if section == "*matrix" and row < n:
        raise NlapError(f"its matrix has {row} of {n} rows. Fetch it again.")
    labels = np.arange(1, n + 1)
    notes: list[str] = []
    if names:
        labels, notes = preferred_labels(labels.tolist(), [names.get(i) for i in range(n)])
    network = _graph(labels, arcs, options, directed)
    return replace(network, notes=notes + network.notes)
