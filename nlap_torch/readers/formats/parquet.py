"""Parquet, a binary table that is stored column by column, in groups of rows.

pyarrow reads it into a pandas frame, which then reads as any other frame does.
"""

import io

import numpy as np

from nlap_torch.readers.errors import optional
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges, Grid
from nlap_torch.readers.tables.frames import from_frame


def parse(content: bytes, options: ReadOptions) -> Edges | Grid:
    parquet = optional("pyarrow.parquet", "parquet")

    # Repeated numbers are stored in next to no bytes, so the cells are counted too.
    metadata = parquet.read_metadata(io.BytesIO(content))
    options.limit_bytes(metadata.num_rows * metadata.num_columns * np.dtype(float).itemsize)
    row_groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
    options.limit_bytes(sum(group.total_byte_size for group in row_groups))

    # Text stays in its dictionary, since one long name can stand in millions of rows.
    columns = parquet.read_schema(io.BytesIO(content)).names
    table = parquet.ParquetFile(io.BytesIO(content), read_dictionary=columns).read()
    return from_frame(table.to_pandas(), options)
