"""The one entrance: any supported file or object becomes a `Network`."""

import os
import sys
from dataclasses import replace
from pathlib import Path

from nlap_torch.errors import NlapError
from nlap_torch.readers.companions import with_names
from nlap_torch.readers.errors import naming_source, parsing
from nlap_torch.readers.formats import FORMATS
from nlap_torch.readers.meaning.graphs import from_edges
from nlap_torch.readers.meaning.grids import from_grid
from nlap_torch.readers.network import Network
from nlap_torch.readers.objects import parse_object
from nlap_torch.readers.options import STANDARD_INPUT, ReadOptions, Shape, display_name
from nlap_torch.readers.parsed import REAL_KINDS, Cells, Edges, Grid, Parsed
from nlap_torch.readers.recognise import module_of, recognise
from nlap_torch.readers.roles.summaries import without_dropped_vertices, without_summaries
from nlap_torch.readers.tables.read import read_cells
from nlap_torch.readers.text import to_utf8
from nlap_torch.readers.unpack import File, from_folder, unpack


def read(data: object, options: ReadOptions) -> Network:
    """Read a file or an object.

    Args:
        data: A path, "-" for standard input, or a graph, frame or array in memory.
        options: What the user has said about it.

    Returns:
        The network. Its first note says what the input was, and the others what was done to it.

    Raises:
        NlapError: If the input is damaged, over a limit, or could be read in several ways.
    """
    if isinstance(data, Network):
        return data
    options = options.for_new_input()
    notes: list[str] = []
    name = "The input"
    try:
        if isinstance(data, str | os.PathLike):
            name = display_name(data)
            title, parsed = _parse_file(data, options, notes)
        else:
            title, parsed = parse_object(data, options)
        if isinstance(parsed, Cells):
            notes += parsed.notes
            # Reusing the name lets go of the file's text before the matrix is built.
            parsed = read_cells(parsed, options)
            title = _title_of_table(title, parsed)
        parsed = _without_what_is_set_aside(parsed, options)
        if isinstance(parsed, Edges):
            network = from_edges(parsed, options)
        else:
            network = from_grid(parsed, options)
    except NlapError as error:
        raise naming_source(name, error) from error
    notes += parsed.notes + network.notes + options.notes_on_unused_flags()
    return replace(network, notes=[f"read as {title}", *notes])


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """A file's content, or all of standard input for "-"."""
    try:
        if path == STANDARD_INPUT:
            return sys.stdin.buffer.read()
        return Path(path).read_bytes()
    except OSError as error:
        raise NlapError(f"{error.strerror}. Check the path.") from error


def _parse_file(
    path: str | os.PathLike[str], options: ReadOptions, notes: list[str]
) -> tuple[str, Parsed]:
    """The title of the file's format, and what the file holds."""
    file = unpack(_open(path, options), options, notes)
    form, content = recognise(file, options, notes)
    with parsing(form.title):
        parsed = module_of(form).parse(content, options)
    if file.companions:
        lists = [unpack(companion, options, notes).content for companion in file.companions]
        parsed = with_names(parsed, *(to_utf8(text, options, notes).decode() for text in lists))
    return form.title, parsed


def _open(path: str | os.PathLike[str], options: ReadOptions) -> File:
    if path == STANDARD_INPUT or not os.path.isdir(path):
        return File(display_name(path), read_bytes(path))
    try:
        return from_folder(Path(path), options)
    except OSError as error:
        raise NlapError(f"{error.strerror}. Check the path.") from error


def _without_what_is_set_aside(parsed: Edges | Grid, options: ReadOptions) -> Edges | Grid:
    if isinstance(parsed, Edges):
        parsed = without_dropped_vertices(parsed, options)
    elif parsed.values.ndim == 2 and parsed.values.dtype.kind in REAL_KINDS:
        parsed = without_summaries(parsed, options)
    options.require_names_met()
    return parsed


def _title_of_table(container: str, table: Edges | Grid) -> str:
    """Such as "matrix" for plain text, and "matrix in Excel workbook" otherwise."""
    shape = Shape.EDGE_LIST if isinstance(table, Edges) else Shape.MATRIX
    title = FORMATS[shape].title
    is_plain_text = any(container == FORMATS[plain].title for plain in Shape)
    return title if is_plain_text else f"{title} in {container}"
