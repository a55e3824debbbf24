"""GMT, a list of gene sets. Each line has a set's name, a description, and its genes, with tabs:

HYPOXIA  na  PGK1  PDK1  GBE1
"""

import numpy as np

from nlap_torch.readers.errors import LineError
from nlap_torch.readers.formats.tabs import labels_of, rows_of
from nlap_torch.readers.labels import as_labels, objects
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.parsed import Edges

_FIRST_GENE = 2
_NO_DESCRIPTION = ("na", "n/a", "")


def fits(content: bytes, suffix: str) -> bool:
    """Without its suffix: lines of several lengths, each with an address or `na` and then names."""
    if suffix == ".gmt":
        return True
    lengths = set()
    for _, cells in rows_of(content):
        if len(cells) <= _FIRST_GENE:
            return False
        if not (cells[1].lower() in _NO_DESCRIPTION or cells[1].startswith("http")):
            return False
        lengths.add(len(cells))
    return len(lengths) > 2


def parse(content: bytes, options: ReadOptions) -> Edges:
    rows = list(rows_of(content))
    position_of: dict[str, int] = {}
    ends = []
    for place, (line, cells) in enumerate(rows):
        if len(cells) < _FIRST_GENE:
            raise LineError(line, "expected a set's name, a description and genes, with tabs.")
        for gene in filter(None, cells[_FIRST_GENE:]):
            ends.append((place, len(rows) + position_of.setdefault(gene, len(position_of))))
    labels = objects(labels_of(rows).tolist() + as_labels(list(position_of)).tolist())
    return Edges(labels, np.array(ends, np.int64).reshape(-1, 2), split=len(rows))
