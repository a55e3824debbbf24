"""Check what a user's own DataLoader or call gave, and make a batch of it."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from nlap_torch.data.batch import AnyBatch, Batch, MixedBatch, from_parts
from nlap_torch.data.items import HostMatrix, on_host, split_into_parts
from nlap_torch.errors import NlapError
from nlap_torch.sigma.fitted import Units
from nlap_torch.spectral.operators.base import Operator
from nlap_torch.spectral.operators.checks import (
    asymmetry,
    check_features,
    check_form,
    check_values,
    require_finite_features,
)
from nlap_torch.spectral.operators.inputs import as_operator, is_sparse_batch, item_of
from nlap_torch.spectral.operators.stored import Dense, Stored
from nlap_torch.spectral.units import converted

# From the matrices as they were given, to the units that they are to be converted from.
ChooseUnits = Callable[[Sequence[Operator]], Units | None]


class _Group(NamedTuple):
    """Matrices that are solved together, and their positions in the batch: a list, or all."""

    operator: Operator
    members: list[int] | None
    size: int


def as_batch(
    given: object,
    two_mode: bool = False,
    labelled: bool = True,
    choose_units: ChooseUnits = lambda matrices: None,
) -> AnyBatch:
    """A batch that is one already is handed back as it is.

    Args:
        given: The first two or more of (matrix, label, signal, features), or a mapping with those
            keys. `matrix` is a tensor (batch, m, n), dense or sparse, or a list of any matrices.
        two_mode: Take even square matrices as rows against columns, and so not as symmetric.
        labelled: If false, the matrices alone will do, and labels and signals are dropped.
        choose_units: Says what to convert the matrices from.
    """
    if isinstance(given, Batch | MixedBatch):
        return given
    matrix, label, signal, features = split_into_parts([given] if _lists_matrices(given) else given)
    groups = _grouped(matrix, two_mode)
    if labelled:
        _check_labels(label, count=sum(group.size for group in groups))
    else:
        label = signal = None
    for group in groups:
        if _is_checked_at_once(group.operator):
            _require_valid_matrices(group.operator)
    units = choose_units([group.operator for group in groups])
    parts = [_as_part(group, label, signal, features, units) for group in groups]
    return from_parts(parts, [group.members or [] for group in groups])


def as_tensors(
    matrices: object, device: torch.device, for_integers: torch.dtype = torch.float32
) -> object:
    """Arrays and graphs as real tensors, alone or in a list. Anything else is left as it is."""
    if isinstance(matrices, list) and all(_is_one_matrix(one) for one in matrices):
        return [as_tensors(one, device, for_integers) for one in matrices]
    if isinstance(matrices, np.ndarray):
        matrices = torch.tensor(matrices, device=device)
    elif not isinstance(matrices, Tensor) and _is_one_matrix(matrices):
        matrices = _as_tensor(on_host(matrices)).to(device)
    if isinstance(matrices, Tensor) and not (matrices.is_floating_point() or matrices.is_complex()):
        return matrices.to(for_integers)
    return matrices


def _is_one_matrix(given: object) -> bool:
    return getattr(given, "ndim", None) == 2 or hasattr(given, "adjacency")


def _as_tensor(matrix: HostMatrix) -> Tensor:
    if isinstance(matrix, np.ndarray):
        return torch.tensor(matrix, device="cpu")
    entries = matrix.tocoo()
    places = torch.from_numpy(np.array(entries.coords))
    values = torch.from_numpy(entries.data)
    return torch.sparse_coo_tensor(places, values, entries.shape, check_invariants=False)


def require_valid(batch: AnyBatch) -> None:
    """Refuse matrices that are not finite and symmetric, and bad labels or features."""
    for part in batch.parts:
        _require_valid_matrices(part.operator)
        _require_valid_labels(part.label)
        require_finite_features(part.features)


def _require_valid_matrices(matrices: Operator) -> None:
    check_values(matrices.with_tensors(matrices.entries.detach()))


def _require_valid_labels(label: Tensor | None) -> None:
    if label is not None and not np.isin(label.cpu().numpy(), (0, 1)).all():
        raise NlapError("Labels must be 0 (noise) or 1 (signal).")


def _is_checked_at_once(matrices: Operator) -> bool:
    """Dense matrices on a device are only marked, since a verdict would make the host wait."""
    return matrices.entries.is_cpu or not isinstance(matrices, Stored)


def _lists_matrices(given: object) -> bool:
    if not (isinstance(given, list | tuple) and given):
        return False
    return all(isinstance(one, Tensor) and one.ndim == 2 for one in given)


def _grouped(matrix: Tensor | Sequence[Tensor], two_mode: bool) -> list[_Group]:
    if isinstance(matrix, Tensor) and is_sparse_batch(matrix):
        matrix = [item_of(matrix, item) for item in range(len(matrix))]
    if not isinstance(matrix, Tensor) and _lists_matrices(matrix):
        return _grouped_by_shape(matrix, two_mode)
    check_form(matrix, square=False)
    assert isinstance(matrix, Tensor)
    if matrix.ndim != 3:
        raise NlapError(
            "A batch's matrices must be one tensor (batch, n, n), or a list of matrices; got shape "
            f"{tuple(matrix.shape)}."
        )
    rows, columns = matrix.shape[1:]
    operator, _ = as_operator(matrix, two_mode or rows != columns)
    return [_Group(operator, members=None, size=len(matrix))]


def _grouped_by_shape(matrices: Sequence[Tensor], two_mode: bool) -> list[_Group]:
    two_mode = two_mode or any(matrix.shape[0] != matrix.shape[1] for matrix in matrices)
    groups = []
    by_shape = defaultdict(list)
    for position, matrix in enumerate(matrices):
        if matrix.layout == torch.strided:
            by_shape[matrix.shape].append(position)
        else:
            groups.append(_Group(as_operator(matrix, two_mode)[0], [position], size=1))
    for members in by_shape.values():
        stacked = torch.stack([matrices[position] for position in members])
        groups.append(_Group(as_operator(stacked, two_mode)[0], members, len(members)))
    return groups


def _check_labels(label: object, count: int) -> None:
    if not isinstance(label, Tensor) or label.numel() != count:
        raise NlapError(
            "A batch must be (matrix, label) or (matrix, label, signal), one label each."
        )


def _as_part(
    group: _Group, label: Tensor | None, signal: object, features: object, units: Units | None
) -> Batch:
    if label is not None:
        label = label.flatten().to(group.operator.entries)
        label = label if group.members is None else label[group.members]
    signals = None if signal is None else _signals_of(group, signal)
    part = Batch(converted(group.operator, units), label, signals, units=units)
    if features is not None:
        rows = (group.size, sum(group.operator.sides))
        part.features = check_features(_of_members(group, features), group.operator.entries, rows)
    if _is_checked_at_once(group.operator):
        _require_valid_labels(label)
        require_finite_features(part.features)
    else:
        _mark_invalid(part)
    return part


def _of_members(group: _Group, of_each_matrix: Any) -> object:
    """This group's rows of a tensor, or its entries of a list. None if they do not stack."""
    if group.members is None:
        return of_each_matrix
    try:
        return torch.stack([of_each_matrix[position] for position in group.members])
    except (TypeError, IndexError, RuntimeError):
        return None


def _signals_of(group: _Group, given: object) -> Tensor:
    signal = _of_members(group, given)
    if not isinstance(signal, Tensor) or signal.shape != (group.size, sum(group.operator.sides)):
        raise NlapError(
            "A batch's signals need one row for each matrix, one entry per vertex. For features "
            'with no signals, make the batch a mapping with "matrix", "label" and "features".'
        )
    return torch.nn.functional.normalize(signal.to(group.operator.entries), dim=-1)


def _mark_invalid(batch: Batch) -> None:
    """Mark what `require_valid` would refuse.

    A step that waits anyway trips over the NaN degrees, and then calls `require_valid` for the
    message. One that does not counts the marks.
    """
    if isinstance(batch.operator, Dense):
        sound = asymmetry(batch.operator.entries.detach()) <= 0
    else:
        sound = batch.degrees[:, 0].isfinite()
    if batch.label is not None:
        sound &= (batch.label == 0) | (batch.label == 1)
    if batch.features is not None:
        sound &= batch.features.isfinite().flatten(1).all(1)
    batch.invalid = ~sound
    batch.degrees = torch.where(sound[:, None], batch.degrees, torch.nan)
