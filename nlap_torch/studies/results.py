"""What a study gives back."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from nlap_torch.files import write_csv


class Comparison(NamedTuple):
    """One of the paper's figures beside ours."""

    quantity: str
    paper: str
    ours: str


@dataclass(frozen=True)
class Report:
    """A study's results, apart from its figure.

    Attributes:
        table: All of its numbers, as they are written to `<study>.csv`.
        digest: The part of them that is shown in a terminal and on the report's page.
        remarks: Sentences that follow the digest.
        comparisons: How the results compare with the paper's.
    """

    table: pd.DataFrame
    digest: pd.DataFrame
    remarks: list[str] = field(default_factory=list)
    comparisons: list[Comparison] = field(default_factory=list)


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write a CSV file, with an empty cell where a value is missing."""
    cells = table.astype(object).where(table.notna(), "")
    write_csv(path, list(table.columns), cells.to_numpy().tolist())
