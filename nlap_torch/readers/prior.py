"""A user's prior weight for each vertex."""

import os
from collections.abc import Iterable

import numpy as np

from nlap_torch.errors import NlapError
from nlap_torch.readers.errors import LineError, naming_source
from nlap_torch.readers.formats.delimited import Delimited
from nlap_torch.readers.labels import tidy
from nlap_torch.readers.options import ReadOptions
from nlap_torch.readers.read import read_bytes
from nlap_torch.readers.tables.cells import Numbers, is_number
from nlap_torch.readers.text import to_utf8


def read_prior(prior: object, labels: np.ndarray, options: ReadOptions) -> np.ndarray:
    """Read a weight for each vertex.

    Args:
        prior: A file of `label,weight` rows, a mapping from labels, or one number for each vertex.
        labels: The vertices' names, of shape (n,). Those that the prior leaves out get 0.
        options: The user's flags, of which `encoding` and `decimal` apply to the file.

    Returns:
        The weights, of shape (n,).

    Raises:
        NlapError: If a label is unknown, a weight is negative or not finite, or all are 0.
    """
    name = "The prior"
    try:
        if isinstance(prior, str | os.PathLike):
            name = os.fspath(prior)
            prior = _read_file(prior, options)
        if hasattr(prior, "items"):  # A mapping, or a pandas Series.
            prior = _in_order_of(labels, prior.items())
        weights = np.asarray(prior, dtype=float)
        _require_valid(weights, labels)
    except (TypeError, ValueError) as error:
        raise naming_source(name, error) from error
    return weights


def _read_file(path: str | os.PathLike[str], options: ReadOptions) -> dict[str, float]:
    # The other flags describe the graph's file, and not this one.
    options = ReadOptions(encoding=options.encoding, decimal=options.decimal)
    text = to_utf8(read_bytes(path), options, notes=[])
    numbers = Numbers(options)
    weights: dict[str, float] = {}
    for line, cells in Delimited(text, options):
        is_title_or_header = not weights and not any(map(is_number, cells))
        if is_title_or_header:
            continue
        if len(cells) < 2 or any(cells[2:]) or cells[0] in weights:
            raise LineError(line, "expected a label, once, and its weight.")
        label, weight = cells[:2]
        weights[label] = numbers.read(weight, line)
    numbers.settle()
    return weights


def _in_order_of(labels: np.ndarray, pairs: Iterable[tuple[object, object]]) -> list[object]:
    unmatched = {tidy(str(label)): weight for label, weight in pairs}
    weights = [unmatched.pop(tidy(str(label)), 0.0) for label in labels.tolist()]
    if unmatched:
        unknown = next(iter(unmatched))
        raise NlapError(f"{unknown!r} is not a vertex. Use the graph's own labels.")
    return weights


def _require_valid(weights: np.ndarray, labels: np.ndarray) -> None:
    in_range = np.isfinite(weights) & (weights >= 0)
    if weights.shape != labels.shape or not in_range.all() or not weights.any():
        raise NlapError(
            f"give each of the {len(labels)} vertices a weight of 0 or more, not all 0."
        )
