"""A user's prior weight for each vertex."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from nlap_torch.errors import NlapError
from nlap_torch.readers.formats.delimited import Delimited
from nlap_torch.readers.labels import tidy
from nlap_torch.readers.options import LineError, ReadOptions
from nlap_torch.readers.read import read_bytes
from nlap_torch.readers.tables.cells import Numbers, is_number
from nlap_torch.readers.text import to_utf8


def read_prior(prior: Any, labels: np.ndarray, options: ReadOptions) -> np.ndarray:
    """From a file of `label,weight` rows, a mapping or one number per row. The absent get 0."""
    name = os.fspath(prior) if isinstance(prior, str | os.PathLike) else "The prior"
    try:
        if isinstance(prior, str | os.PathLike):
            prior = _from_file(
                prior, ReadOptions(encoding=options.encoding, decimal=options.decimal)
            )
        if isinstance(prior, Mapping) or hasattr(prior, "items"):
            given = {tidy(str(label)): weight for label, weight in prior.items()}
            prior = [given.pop(tidy(str(label)), 0.0) for label in labels.tolist()]
            if given:
                raise NlapError(
                    f"{next(iter(given))!r} is not a vertex. Use the graph's own labels."
                )
        weights = np.asarray(prior, dtype=float)
        if (
            weights.shape != labels.shape
            or not (np.isfinite(weights) & (weights >= 0)).all()
            or not weights.any()
        ):
            raise NlapError(
                f"give each of the {len(labels)} vertices a weight of 0 or more, not all 0."
            )
    except (TypeError, ValueError) as error:
        raise NlapError(f"{name}{', ' if isinstance(error, LineError) else ': '}{error}") from error
    return weights


def _from_file(path: str | os.PathLike[str], options: ReadOptions) -> dict[str, float]:
    weights: dict[str, float] = {}
    numbers = Numbers(options)
    for line, cells in Delimited(to_utf8(read_bytes(path), options, []), options):
        if not weights and not any(map(is_number, cells)):  # A title or a header.
            continue
        if len(cells) < 2 or any(cells[2:]) or cells[0] in weights:
            raise LineError(line, "expected a label, once, and its weight.")
        weights[cells[0]] = numbers.read(cells[1], line)
    numbers.settle()
    return weights
