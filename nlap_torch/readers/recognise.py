"""Tell a file's format from its content."""

import re
from importlib import import_module
from pathlib import PurePosixPath
from types import ModuleType

from nlap_torch.errors import NlapError
from nlap_torch.readers.formats import FORMATS, Format
from nlap_torch.readers.options import ReadOptions, Shape
from nlap_torch.readers.text import to_utf8
from nlap_torch.readers.unpack import File
from nlap_torch.readers.unsupported import refuse_unsupported

_MARK_WITHIN_BYTES = 65536


def recognise(file: File, options: ReadOptions, notes: list[str]) -> tuple[Format, bytes]:
    """The format, and the content for its parser: text is UTF-8 with Unix line ends.

    The binary formats are tried first. Then the file is decoded, and the text formats are tried.
    """
    told = None
    if options.format and not options.table_shape:
        told = FORMATS[options.format]
    if told and told.binary:
        return told, file.content

    binary_format = _first_match(file, binary=True)
    if binary_format:
        return binary_format, file.content
    refuse_unsupported(file.content)

    text = to_utf8(file.content, options, notes)
    if not text or text.isspace():
        raise NlapError("it is empty. Check the export that made it.")
    return told or _text_format(File(file.name, text), options), text


def module_of(form: Format) -> ModuleType:
    """The module with a format's `parse`, which is imported only when the format is met."""
    return import_module(f"nlap_torch.readers.formats.{form.module}")


def _text_format(file: File, options: ReadOptions) -> Format:
    """Text in no other format is a delimited table, whose shape is decided later."""
    delimited = FORMATS[Shape.EDGE_LIST]
    form = _first_match(file, binary=False)
    if form is None:
        return delimited
    # The user's word that this is a table stands against a guess, but not against a mark.
    said_to_be_table = options.format or options.columns or options.delimiter or options.header
    return delimited if said_to_be_table and form.probed else form


def _first_match(file: File, *, binary: bool) -> Format | None:
    start = file.content[:_MARK_WITHIN_BYTES]
    suffix = PurePosixPath(file.name).suffix.lower()
    for form in FORMATS.values():
        if form.binary != binary:
            continue
        marked = suffix in form.suffixes or re.search(form.mark, start, re.I | re.M)
        if not marked:
            continue
        if not form.probed or module_of(form).fits(file.content, suffix):
            return form
    return None
