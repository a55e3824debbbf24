"""The Gene Expression Omnibus's tables of probes by samples. Lines that start with ! describe them.

    !series_matrix_table_begin      a series matrix; a SOFT data set has !dataset_table_begin
    ID_REF  GSM1  GSM2
    p1      0.5   0.1
    !series_matrix_table_end

A data set's other columns describe the probes. A SOFT family has a table for each sample instead,
under `^SAMPLE = GSM1`, whose column VALUE is read.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nlap_torch.errors import NlapError
from nlap_torch.readers.formats.tabs import labels_of, rows_of, values_of
from nlap_torch.readers.labels import as_labels
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Grid, Row
from nlap_torch.readers.tables.cells import filled_width

_BEGIN = re.compile(r"!(series_matrix|dataset|sample)_table_begin", re.IGNORECASE)
_END = re.compile(r"!\w+_table_end", re.IGNORECASE)
_SAMPLE = re.compile(r"\^SAMPLE\s*=\s*(.*)", re.IGNORECASE)
_ACCESSION = re.compile(r"GSM\d+")


class _Table(NamedTuple):
    """`sample` is the accession of the one sample that it is of, if it is of one."""

    sample: str | None
    header: list[str]
    rows: list[Row]


def parse(content: bytes, options: ReadOptions) -> Grid:
    tables = [table for table in _tables(content) if table.rows]
    if not tables:
        raise NlapError(
            "it has no table of values, as is usual for sequencing. Fetch the series' "
            "supplementary files."
        )
    if all(table.sample for table in tables):
        return _joined(tables, options)
    if len(tables) > 1:
        raise NlapError(f"it holds {len(tables)} tables. Put each in a file of its own.")
    _, header, rows = tables[0]
    columns = [place for place, name in enumerate(header) if _ACCESSION.fullmatch(name)]
    columns = columns or [place for place, name in enumerate(header) if name != "IDENTIFIER"][1:]
    return Grid(
        values_of(rows, columns, len(header), options),
        rows=labels_of(rows),
        columns=as_labels([header[place] for place in columns]),
        two_mode=True,
    )


def _tables(content: bytes) -> Iterator[_Table]:
    sample = "a sample"
    rows = rows_of(content)
    for _, cells in rows:
        if heading := _SAMPLE.match(cells[0]):
            sample = heading[1]
        if begin := _BEGIN.match(cells[0]):
            table = _until_the_end(rows)
            header = table[0][1] if table else []
            is_of_a_sample = begin[1].lower() == "sample"
            yield _Table(
                sample if is_of_a_sample else None, header[: filled_width(header)], table[1:]
            )


def _until_the_end(rows: Iterator[Row]) -> list[Row]:
    table: list[Row] = []
    for line, cells in rows:
        if _END.match(cells[0]):
            return table
        table.append((line, cells))
    raise NlapError("its table has no end, so it looks truncated. Fetch it again.")


def _joined(tables: list[_Table], options: ReadOptions) -> Grid:
    """By probe. One that a sample lacks is missing there."""
    probes = dict.fromkeys(cells[0] for table in tables for _, cells in table.rows)
    position_of = {probe: position for position, probe in enumerate(probes)}
    options.limit_dense(len(probes), len(tables))
    values = np.full((len(probes), len(tables)), np.nan)
    for column, (sample, header, rows) in enumerate(tables):
        positions = [position_of[cells[0]] for _, cells in rows]
        if "VALUE" not in header or len(set(positions)) < len(positions):
            raise NlapError(f"{sample} needs one VALUE for each probe. Fetch the series matrix.")
        values[positions, column] = values_of(rows, [header.index("VALUE")], len(header), options).T
    samples = as_labels([str(table.sample) for table in tables])
    return Grid(values, rows=as_labels(list(probes)), columns=samples, two_mode=True)
