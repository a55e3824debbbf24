"""Parquet, through pyarrow."""

import io

from nlap_torch.readers.objects import from_frame
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges, Grid, optional


def parse(content: bytes, options: ReadOptions) -> Edges | Grid:
    parquet = optional("pyarrow.parquet", "parquet")
    facts = parquet.read_metadata(io.BytesIO(content))
    options.limit_bytes(8 * facts.num_rows * facts.num_columns)
    options.limit_bytes(
        sum(facts.row_group(i).total_byte_size for i in range(facts.num_row_groups))
    )
    # Text stays in its dictionary, since one long name can stand in millions of rows.
    names = parquet.read_schema(io.BytesIO(content)).names
    table = parquet.ParquetFile(io.BytesIO(content), read_dictionary=names).read()
    return from_frame(table.to_pandas(), options)
