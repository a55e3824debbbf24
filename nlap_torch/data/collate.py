"""The one way from a user's matrices to a batch, whether a Dataset, a loader or a call has them."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from nlap_torch.data.batch import Batch
from nlap_torch.data.items import is_one_matrix, on_host, split_into_parts
from nlap_torch.errors import NlapError
from nlap_torch.sigma.fitted import Units
from nlap_torch.sigma.sides import noise_unit
from nlap_torch.spectral.builder import Entries, degrees_of
from nlap_torch.spectral.modes import is_eager
from nlap_torch.spectral.operators.base import Operator
from nlap_torch.spectral.operators.checks import (
    ASYMMETRY,
    asymmetry,
    check_features,
    check_values,
    require_finite_features,
)
from nlap_torch.spectral.operators.inputs import as_operator, is_sparse_batch, item_of
from nlap_torch.spectral.operators.sparse import Sparse
from nlap_torch.spectral.operators.stored import Dense, Stored
from nlap_torch.spectral.units import converted
from nlap_torch.transfer import upload

# From the matrices as they were given, to the units that they are to be converted from.
ChooseUnits = Callable[[Sequence[Operator]], Units | None]
# The positions in the batch of a part's matrices. None is all of them.
_Members = list[int] | None
_FULL_PRECISIONS = (torch.float32, torch.float64)
# So many may part two entries that a user has computed in different orders.
_ROUNDING_ERRORS = 4


def collate(
    given: object,
    two_mode: bool = False,
    labelled: bool = True,
    units: Units | ChooseUnits | None = None,
    dtype: torch.dtype | None = None,
) -> Batch:
    """Group matrices by shape, convert them to the theory's units, and check them.

    They are rounded only once they have been centred, or a large offset would take their digits.

    Args:
        given: The first two or more of (matrix, label, signal, features), or a mapping with those
            keys. `matrix` is (batch, m, n), dense or sparse, or a list of any matrices.
        two_mode: Take even square matrices as rows against columns, and so not as symmetric.
        labelled: If false, the matrices alone will do, and labels and signals are dropped.
        units: What to convert the matrices from, or a function of them that says so.
        dtype: The batch's precision. By default floats keep theirs, and others get torch's default.
    """
    matrix, label, signal, features = split_into_parts([given] if _lists_matrices(given) else given)
    groups = _grouped(matrix)
    two_mode = two_mode or any(stack.shape[-2] != stack.shape[-1] for stack, _ in groups)
    dtype = dtype or reduce(torch.promote_types, (_own_precision(stack) for stack, _ in groups))
    as_given = [_operator(stack, two_mode, dtype) for stack, _ in groups]
    units = units(as_given) if callable(units) else units

    parts = []
    signals = []
    for raw, (stack, members) in zip(as_given, groups, strict=True):
        if units is not None and isinstance(raw, Dense) and stack.is_floating_point():
            raw = _evened(raw, stack.dtype, units, dtype)
        operator = _rounded(converted(raw, units), dtype)
        degrees = degrees_of(operator)
        own_features = None if features is None else _features(features, members, degrees)
        parts.append(Entries(operator, degrees, own_features))
        if labelled and signal is not None:
            signals.append(_signals(signal, members, degrees))

    places = None
    if len(groups) > 1:
        order = np.concatenate([members or [] for _, members in groups]).argsort()
        places = upload(order, parts[0].degrees.device)
    label = _labels(label, parts) if labelled else None
    batch = Batch(parts, label, signals or None, places=places, units=units)

    # A verdict would make the host wait for a device. And a tracer sees no values.
    can_wait = batch.device.type == "cpu" or not isinstance(batch.hardest.matrix, Stored)
    if can_wait and is_eager():
        require_valid(batch, as_given)
    else:
        _mark_invalid(batch)
    return batch


def _lists_matrices(given: object) -> bool:
    return isinstance(given, list | tuple) and bool(given) and all(map(is_one_matrix, given))


def _grouped(matrices: Any) -> list[tuple[Any, _Members]]:
    """A stack for each dense shape, and each sparse matrix alone, from the smallest up."""
    if is_sparse_batch(matrices):
        matrices = [item_of(matrices, item) for item in range(len(matrices))]
    if not _lists_matrices(matrices):
        if getattr(matrices, "ndim", None) != 3:
            raise NlapError(
                "A batch's matrices must be one tensor (batch, n, n), or a list of matrices; got "
                f"{type(matrices).__name__} of shape {tuple(getattr(matrices, 'shape', ()))}."
            )
        return [(_as_tensor(matrices), None)]

    matrices = [one if isinstance(one, Tensor) else on_host(one) for one in matrices]
    groups: list[tuple[Any, _Members]] = []
    by_shape = defaultdict(list)
    for position, matrix in enumerate(matrices):
        if sparse.issparse(matrix) or getattr(matrix, "layout", torch.strided) != torch.strided:
            groups.append((matrix, [position]))
        else:
            by_shape[tuple(matrix.shape)].append(position)
    groups += [(_of_members(matrices, members), members) for members in by_shape.values()]
    return sorted(groups, key=lambda group: tuple(group[0].shape[-2:]))


def _of_members(of_each_matrix: Any, members: _Members) -> Tensor:
    """Some rows of a tensor, or some entries of a list, as one tensor."""
    if members is not None:
        of_each_matrix = [of_each_matrix[position] for position in members]
    if not isinstance(of_each_matrix, list | tuple):
        return _as_tensor(of_each_matrix)
    if any(isinstance(one, Tensor) for one in of_each_matrix):
        return torch.stack([_as_tensor(one) for one in of_each_matrix])
    return _as_tensor(np.stack(of_each_matrix))


def _as_tensor(values: Any) -> Tensor:
    """torch takes only arrays that are writable, and in this machine's order of bytes."""
    if isinstance(values, Tensor):
        return values
    array = np.asarray(values)
    return torch.from_numpy(np.require(array, array.dtype.newbyteorder("="), ("C", "W")))


def _own_precision(matrices: Any) -> torch.dtype:
    own = matrices.dtype if isinstance(matrices, Tensor) else _as_tensor(matrices.data[:0]).dtype
    return own if own in _FULL_PRECISIONS else torch.get_default_dtype()


def _operator(matrices: Any, two_mode: bool, dtype: torch.dtype) -> Operator:
    """With all the digits that the matrices came with, and no fewer than the batch will have."""
    values = matrices if isinstance(matrices, Tensor) else _as_tensor(matrices.data[:0])
    if values.is_complex():
        raise NlapError(f"The entries must be real numbers, not {values.dtype}. Convert them.")
    exact = (
        torch.promote_types(values.dtype, dtype) if values.is_floating_point() else torch.float64
    )
    if isinstance(matrices, Tensor):
        return as_operator(matrices.to(exact), two_mode)[0]
    split = matrices.shape[0] if two_mode else 0
    if two_mode:
        matrices = sparse.block_array([[None, matrices], [matrices.T, None]], format="csr")
    return Sparse.from_scipy(matrices, _as_tensor(matrices.data).to(exact), split)


def _evened(matrix: Dense, given: torch.dtype, units: Units, dtype: torch.dtype) -> Dense:
    """Make Yᵢⱼ and Yⱼᵢ equal where they differ by a rounding that centring would magnify."""
    rounding = _ROUNDING_ERRORS * torch.finfo(given).eps
    centre, scale = units.at(matrix.sides)
    if rounding * abs(centre) < ASYMMETRY[dtype] * scale / noise_unit(matrix.sides):
        return matrix
    entries = matrix.entries
    is_rounding = torch.isclose(entries, entries.mT, rtol=rounding, atol=0)
    return Dense(torch.where(is_rounding, (entries + entries.mT) / 2, entries))


def _rounded(matrix: Operator, dtype: torch.dtype) -> Operator:
    def rounded(tensor: Any) -> Any:
        return tensor.to(dtype) if tensor is not None and tensor.is_floating_point() else tensor

    return matrix.with_tensors(*map(rounded, matrix.tensors()))


def _features(features: object, members: _Members, degrees: Tensor) -> Tensor:
    """Not rounded, since they may have a large offset until the field centres them."""
    try:
        own = _of_members(features, members).to(degrees.device)
    except (TypeError, ValueError, IndexError, RuntimeError) as error:
        raise NlapError("Each matrix needs features: d numbers for each of its rows.") from error
    return check_features(own, degrees, degrees.shape)


def _signals(signal: object, members: _Members, degrees: Tensor) -> Tensor:
    """At norm 1. A matrix of pure noise keeps its signal 0."""
    try:
        own = _of_members(signal, members).to(degrees)
    except (TypeError, ValueError, IndexError, RuntimeError):
        own = None
    if own is None or own.shape != degrees.shape:
        raise NlapError(
            f"Each matrix needs a signal of {degrees.shape[-1]} entries, one for each vertex. For "
            'features with no signals, give a mapping with "matrix", "label" and "features".'
        )
    return torch.nn.functional.normalize(own, dim=-1)


def _labels(label: object, parts: Sequence[Entries]) -> Tensor:
    count = sum(len(part.degrees) for part in parts)
    if not isinstance(label, Tensor) or label.numel() != count:
        raise NlapError(
            "A batch must be (matrix, label) or (matrix, label, signal), one label each."
        )
    return label.flatten().to(parts[0].degrees)


def require_valid(batch: Batch, as_given: Sequence[Operator] = ()) -> None:
    """Refuse matrices that are not finite and symmetric, and bad labels or features."""
    for place, (matrix, _, features) in enumerate(batch.parts):
        try:
            check_values(matrix.with_tensors(matrix.entries.detach()))
        except NlapError as error:
            if as_given:  # If they fail too, the message is in the user's own units.
                check_values(as_given[place].with_tensors(as_given[place].entries.detach()))
            if as_given and not matrix.entries.isfinite().all():
                raise NlapError(
                    f"The matrix's entries are too large for {matrix.entries.dtype}. Scale them "
                    "down, or have them standardized."
                ) from error
            raise
        require_finite_features(features)
    if batch.label is not None:
        others = [label for label in batch.label.tolist() if label not in (0, 1)]
        if others:
            raise NlapError(f"Labels must be 0 (noise) or 1 (signal); got label {others[0]:g}.")


def _mark_invalid(batch: Batch) -> None:
    """Mark what `require_valid` would refuse.

    A step that waits anyway trips over the NaN degrees, and then calls `require_valid` for the
    message. One that does not counts the marks.
    """
    labels = None if batch.label is None else batch.by_part(batch.label)
    marked = []
    counts = []
    for place, part in enumerate(batch.parts):
        if isinstance(part.matrix, Dense):
            valid = asymmetry(part.matrix.entries.detach()) <= 0
        else:
            valid = part.degrees.isfinite().all(1)
        if labels is not None:
            valid = valid & ((labels[place] == 0) | (labels[place] == 1))
        if part.features is not None:
            valid = valid & part.features.isfinite().flatten(1).all(1)
        marked.append(part._replace(degrees=torch.where(valid[:, None], part.degrees, torch.nan)))
        counts.append((~valid).sum())
    batch.parts = marked
    batch.invalid = sum(counts[1:], counts[0])
