"""The logits of matrices with no signal, and the p-value of a new logit among them."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import astuple
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from nlap_torch.data.collate import collate
from nlap_torch.ensembles.problems import ensemble_for
from nlap_torch.errors import NlapError, NumericalWarning, count
from nlap_torch.files import read_json, write_json
from nlap_torch.memory import require_memory
from nlap_torch.runs.results import result_if_any
from nlap_torch.runs.settings import stored_settings
from nlap_torch.sigma.base import array
from nlap_torch.training.classifier import Classifier

NULLS_FILE = "nulls.json"
_FORMAT = 1
# With fewer nulls no p-value can be 0.05 or less.
_ENOUGH = 19
# A null is near a matrix in size if each side is within this factor.
_NEAR_IN_SIZE = 1.2
# A run scores in float32, so logits this close may be those of one matrix.
_TIE = 1e-4
# Each size gets as many simulated nulls as hold so many entries, within these limits.
_SIMULATED_ENTRIES = 200_000_000
_SIMULATIONS = (199, 999)
_ENTRIES_AT_ONCE = 10_000_000
# No run's data comes from this stream.
_STREAM = 106
_GIVE_NULLS = "Give matrices with no signal as --null DATA."

Shape = tuple[int, int]


class Nulls(NamedTuple):
    """The `logits` of some null matrices, their `shapes`, (count, 2), and what they are."""

    logits: np.ndarray
    shapes: np.ndarray
    origin: str


def save_nulls(folder: Path, classifier: Classifier, parts: Sequence[Nulls]) -> None:
    """With the readout that scored them, which no other model shares."""
    document = {
        "format": _FORMAT,
        "readout": _readout_of(classifier),
        "logits": [logit for nulls in parts for logit in nulls.logits.tolist()],
        "shapes": [shape for nulls in parts for shape in nulls.shapes.tolist()],
    }
    write_json(folder / NULLS_FILE, document)


def _readout_of(classifier: Classifier) -> list[float]:
    readout = classifier.sigma.fitted.readout
    assert readout is not None
    return np.hstack(astuple(readout)).tolist()


def nulls_of_run(
    folder: Path, classifier: Classifier, shapes: Sequence[Shape], device: torch.device
) -> Nulls:
    """Its held-out ones of label 0 or, if it was trained on an ensemble, some of each shape."""
    result = result_if_any(folder)
    if result is None:
        raise NlapError(f"Without its run's folder this model has no nulls. {_GIVE_NULLS}")
    settings = stored_settings(result)
    has_dataset = result.get("dataset") is not None and not settings.ensemble.background
    if settings.data.path or has_dataset or "standardization" in result:
        return _held_out(folder, classifier)
    if settings.targets.keys() & {"ensemble", "ensemble.noise"}:
        raise NlapError(f"Only your own code can draw this run's ensemble. {_GIVE_NULLS}")
    return _simulated(classifier, sorted(set(shapes)), device)


def _held_out(folder: Path, classifier: Classifier) -> Nulls:
    path = folder / NULLS_FILE
    if not path.exists():
        raise NlapError(
            f"{folder} has no {NULLS_FILE}: it is unfinished, or from an earlier release. "
            f"{_GIVE_NULLS}"
        )
    document = read_json(path, _FORMAT)
    try:
        logits = np.array(document["logits"], float)
        shapes = np.array(document["shapes"], int).reshape(len(logits), 2)
        is_of_this_model = np.allclose(document["readout"], _readout_of(classifier), rtol=1e-6)
    except (KeyError, TypeError, ValueError) as error:
        raise NlapError(f"{path} is damaged. Restore it. Or: {_GIVE_NULLS}") from error
    if not is_of_this_model:
        raise NlapError(f"{path} is for the model that the run saved, not this one. {_GIVE_NULLS}")
    return Nulls(logits, shapes, "the run's held-out matrices of label 0")


def _simulated(classifier: Classifier, shapes: Sequence[Shape], device: torch.device) -> Nulls:
    """They are drawn on the CPU, so that every device gets the same."""
    problem = classifier.sigma.fitted.problem
    if problem is None:
        raise NlapError(f"This model does not record its noise. {_GIVE_NULLS}")
    ensemble = ensemble_for(problem)
    logits: list[float] = []
    of_each = []
    for shape in shapes:
        entries = math.prod(shape)
        require_memory(4 * 8 * entries, torch.device("cpu"), "One simulated null", _GIVE_NULLS)
        total = int(np.clip(_SIMULATED_ENTRIES // entries, *_SIMULATIONS))
        at_once = max(_ENTRIES_AT_ONCE // entries, 1)
        size = shape if classifier.two_mode else shape[0]
        for start in range(0, total, at_once):
            seed = (_STREAM, *shape, start)
            drawn = min(at_once, total - start)
            sample = ensemble.sample(size, 0, drawn, seed=seed, dtype=torch.float64)
            features = sample.features if classifier.takes_features else None
            given = {"matrix": sample.matrix, "features": features}
            batch = collate(given, classifier.two_mode, labelled=False).to(device)
            logits += array(classifier.classify(batch)[1]).tolist()
        of_each += [shape] * total
    return Nulls(np.array(logits), np.array(of_each), "simulated matrices of its own size")


def p_values(logits: np.ndarray, shapes: Sequence[Shape], nulls: Nulls) -> tuple[np.ndarray, str]:
    """(1 + the nulls whose logit is as large) / (1 + the nulls), and a sentence on those nulls.

    The null's logit moves with the size. So where enough nulls have a matrix's very shape, it is
    ranked among those alone.
    """
    if not len(nulls.logits):
        raise NlapError(f"There are no nulls among {nulls.origin}. {_GIVE_NULLS}")
    values = np.empty(len(logits))
    ranked_among = []
    strays = []
    for shape in sorted(set(shapes)):
        own = (np.array(shapes) == shape).all(1)
        alike = nulls.logits[(nulls.shapes == shape).all(1)]
        among = np.sort(alike if len(alike) >= _ENOUGH else nulls.logits)
        below = among.searchsorted(logits[own] - _TIE * (1 + np.abs(logits[own])))
        values[own] = (1 + len(among) - below) / (1 + len(among))
        ranked_among.append(len(among))
        strays += [shape] * int(own.sum()) * _is_of_another_size(shape, nulls.shapes)

    fewest = min(ranked_among)
    least = f"{1 / (1 + fewest):.2g}"
    if fewest < _ENOUGH:
        _warn(f"Too few nulls: with {fewest}, no p-value is below {least}. Give more as --null.")
    if strays:
        rows, columns = strays[0]
        low, high = nulls.shapes[:, 0].min(), nulls.shapes[:, 0].max()
        sizes = f"{low}" if low == high else f"{low} to {high}"
        _warn(
            f"The nulls are of another size than {len(strays):,} of the matrices: one is {rows} × "
            f"{columns}, and they have {sizes} rows. Those p-values cannot be trusted. Give nulls "
            "of that size as --null."
        )
    number = f"at least {fewest:,} nulls" if fewest < max(ranked_among) else count(fewest, "null")
    return values, f"each p-value is a rank among {number}, {nulls.origin}; the least is {least}"


def _is_of_another_size(shape: Shape, of_nulls: np.ndarray) -> bool:
    is_within = (of_nulls.min(0) <= shape).all() and (shape <= of_nulls.max(0)).all()
    is_near = np.abs(np.log(of_nulls / shape)).max(1).min() <= math.log(_NEAR_IN_SIZE)
    return not (is_within and is_near)


def _warn(message: str) -> None:
    warnings.warn(message, NumericalWarning, stacklevel=3)
