"""`nlap find --scores`: a table with a row for every vertex."""

from pathlib import Path

import numpy as np

from nlap_torch.files import write_csv
from nlap_torch.find.results import Findings
from nlap_torch.readers.network import Network


def write_scores(found: Findings, path: Path) -> None:
    """The vertices in order of their entries in the top eigenvector, highest first."""
    network = found.network
    columns = {
        "vertex": network.labels,
        "score": found.scores,
        "degree": _degrees(network),
        "block": _first_block_of_each_vertex(found),
    }
    if network.sides:
        columns["side"] = np.repeat(["row", "column"], network.shape)
        columns["label"] = np.concatenate(network.sides, dtype=object)
    order = np.argsort(-found.scores, kind="stable")
    ordered_columns = [column[order].tolist() for column in columns.values()]
    write_csv(path, list(columns), zip(*ordered_columns, strict=True))


def _degrees(network: Network) -> np.ndarray:
    """The sum of each vertex's entries. A table's missing cells count as 0."""
    if network.is_table:
        cells = np.nan_to_num(network.matrix)
        return np.append(cells.sum(1), cells.sum(0))
    return network.matrix.astype(float, copy=False).sum(0)


def _first_block_of_each_vertex(found: Findings) -> np.ndarray:
    """Blocks are numbered from 1, and 0 is for a vertex that is in none."""
    numbers = np.zeros(found.n, int)
    for number, block in enumerate(found.blocks, 1):
        members = np.array(block.rows, int)
        new_members = members[numbers[members] == 0]
        numbers[new_members] = number
    return numbers
