"""10x Genomics' three files, in a folder or an archive: a matrix, and the names of its two sides.

    matrix.mtx    features.tsv (or genes.tsv)    barcodes.tsv

Each may be compressed, and all may have one prefix, as they have in GEO.
"""

import re
from collections.abc import Collection
from dataclasses import replace

from nlap_torch.errors import NlapError
from nlap_torch.readers.labels import as_labels
from nlap_torch.readers.parsed import Grid, Parsed

_MATRIX = re.compile(r"(?P<prefix>.*)matrix\.mtx(\.gz)?")


def companions_of(matrix: str, files: Collection[str]) -> tuple[str, ...]:
    """The files that name this matrix's rows and its columns, or none unless both are there."""
    found = _MATRIX.fullmatch(matrix)
    if not found:
        return ()

    def first_of(*stems: str) -> str | None:
        names = (f"{found['prefix']}{stem}.tsv{end}" for stem in stems for end in ("", ".gz"))
        return next((name for name in names if name in files), None)

    features = first_of("features", "genes")
    barcodes = first_of("barcodes")
    return (features, barcodes) if features and barcodes else ()


def with_names(matrix: Parsed, features: str, barcodes: str) -> Grid:
    """A feature's line has its id and then its name, if it has one."""
    rows = [line.split("\t")[:2][-1] for line in features.splitlines() if line.strip()]
    columns = [line.split("\t")[0] for line in barcodes.splitlines() if line.strip()]
    if not isinstance(matrix, Grid) or matrix.values.shape != (len(rows), len(columns)):
        raise NlapError(
            f"it has {len(rows):,} features and {len(columns):,} barcodes, which do not fit its "
            "matrix. Fetch the three files again."
        )
    notes = [*matrix.notes, "10x's matrix, features by barcodes"]
    return replace(
        matrix, rows=as_labels(rows), columns=as_labels(columns), two_mode=True, notes=notes
    )
