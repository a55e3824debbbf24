"""The one entrance: any supported file or object becomes a `Network`."""

import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from nlap_torch.errors import NlapError
from nlap_torch.readers.formats import FORMATS
from nlap_torch.readers.meaning.graphs import from_edges
from nlap_torch.readers.meaning.matrices import from_grid
from nlap_torch.readers.network import Network
from nlap_torch.readers.objects import parse_object
from nlap_torch.readers.options import LineError, ReadOptions
from nlap_torch.readers.parsed import Cells, Edges, Parsed, parsing
from nlap_torch.readers.recognise import module_of, recognise
from nlap_torch.readers.tables.shape import read_cells
from nlap_torch.readers.text import to_utf8
from nlap_torch.readers.unpack import unpack


def read(data: Any, options: ReadOptions) -> Network:
    """Read a path, "-" for standard input, or an object. The first note says what it was."""
    if isinstance(data, Network):
        return data
    is_path, options = isinstance(data, str | os.PathLike), replace(options, used=set(), chosen=[])
    name = ("standard input" if data == "-" else os.fspath(data)) if is_path else "The input"
    notes: list[str] = []
    try:
        if is_path:
            what, parsed = _parse(*unpack(read_bytes(data), name, options, notes), options, notes)
        else:
            what, parsed = parse_object(data, options)
        if isinstance(parsed, Cells):
            notes += parsed.notes
            parsed = read_cells(parsed, options)
            layout = "edge list" if isinstance(parsed, Edges) else "matrix"
            what = layout if what in ("edge list", "matrix") else f"{layout} in {what}"
        network = (
            from_edges(parsed, options) if isinstance(parsed, Edges) else from_grid(parsed, options)
        )
    except NlapError as error:
        raise _named(name, error) from error
    notes = [f"read as {what}", *notes, *parsed.notes, *network.notes, *options.idle()]
    return replace(network, notes=notes)


def _named(name: str, error: NlapError) -> NlapError:
    named = NlapError(f"{name}{', ' if isinstance(error, LineError) else ': '}{error}")
    named.details = error.details
    if error.details:
        named.add_note("\n".join(error.details))
    return named


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """A file's content, or all of standard input for "-"."""
    try:
        return sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
    except OSError as error:
        raise NlapError(f"{error.strerror}. Check the path.") from error


def _parse(content: bytes, name: str, options: ReadOptions, notes: list[str]) -> tuple[str, Parsed]:
    told = options.format if options.format not in ("edgelist", "matrix") else None
    kind = told if told and FORMATS[told].binary else recognise(content, name, binary=True)
    if not kind:
        content = to_utf8(content, options, notes)
        if content.isspace() or not content:
            raise NlapError("it is empty. Check the export that made it.")
        kind = told or recognise(content, name, binary=False) or "edgelist"
        # The user's word that this is a table stands against a guess, but not against a mark.
        as_table = options.format or options.columns or options.delimiter or options.header
        kind = "edgelist" if as_table and not told and FORMATS[kind].probed else kind
    with parsing(FORMATS[kind].title):
        return FORMATS[kind].title, module_of(kind).parse(content, options)
