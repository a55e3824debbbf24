"""What is verified at the public boundary, because LAPACK does not.

It reads one triangle only, and can return finite eigenvalues for a matrix that holds NaN.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from nlap_torch.errors import NlapError
from nlap_torch.spectral.kernels.cpu.symmetry import agree_both_ways
from nlap_torch.spectral.operators.base import Operator
from nlap_torch.spectral.operators.scaled import Scaled
from nlap_torch.spectral.operators.sparse import Sparse

# Largest |Y − Yᵀ|, relative to the largest entry, that counts as rounding error.
ASYMMETRY = {torch.float32: 1e-4, torch.float64: 1e-6}
# Y·r and Yᵀ·r are summed in different orders, so they may be this many rounding errors apart.
_PROBE_ROUNDING_ERRORS = 40


def check_form(matrix: object, square: bool = True) -> None:
    """Refuse anything but matrices (..., n, n) in 32 or 64 bits."""
    if not isinstance(matrix, Tensor):
        raise NlapError("The matrix must be a torch tensor. Convert an array with torch.as_tensor.")
    has_entries = matrix.ndim >= 2 and 0 not in matrix.shape[-2:]
    if not has_entries or (square and matrix.shape[-1] != matrix.shape[-2]):
        raise NlapError(
            f"The matrix must have shape (..., n, n) with n ≥ 1; got {tuple(matrix.shape)}. "
            "A rectangular one goes through nl.sigma_laplacian."
        )
    if matrix.dtype not in (torch.float32, torch.float64):
        raise NlapError(f"Eigenvalues need float32 or float64, not {matrix.dtype}. Use .float().")
    if matrix.device.type == "mps":
        raise NlapError("MPS has no symmetric eigensolver. Move the matrix with .cpu().")


def check_vector(name: str, vector: object, like: Tensor, rows: Sequence[int]) -> Tensor:
    """One number for each of a matrix's `rows` (..., n), dense and in the precision of `like`."""
    if not isinstance(vector, Tensor) or vector.device != like.device:
        raise NlapError(f"{name} must be a tensor on {like.device}, like the matrix.")
    sizes = zip(reversed(vector.shape), reversed(rows), strict=False)
    broadcasts = all(ours == theirs or 1 in (ours, theirs) for ours, theirs in sizes)
    if vector.ndim == 0 or vector.shape[-1] != rows[-1] or not broadcasts:
        raise NlapError(
            f"{name} has shape {tuple(vector.shape)}, which does not fit the matrix. "
            f"Give it shape {tuple(rows)}."
        )
    if vector.layout != torch.strided:
        vector = vector.to_dense()
    return vector.to(like.dtype)


def check_features(features: object, like: Tensor, rows: Sequence[int]) -> Tensor:
    """Some numbers for each of a matrix's `rows` (..., n). Their values are not looked at."""
    if not isinstance(features, Tensor) or features.device != like.device:
        raise NlapError(f"features must be a tensor on {like.device}, like the matrix.")
    if tuple(features.shape[:-1]) != tuple(rows) or features.is_complex():
        raise NlapError(
            f"features has shape {tuple(features.shape)}, which does not fit the matrix. Give it "
            f"real numbers in the shape ({', '.join(map(str, rows))}, d)."
        )
    return features


def require_finite_features(features: Tensor | None) -> None:
    """This looks at their values, and so waits for a device."""
    if features is not None and not features.isfinite().all():
        raise NlapError("features holds NaN or infinity. Replace those entries.")


def check_values(matrix: Operator, **vectors: Tensor | None) -> None:
    """Refuse a matrix that is not finite and symmetric, and vectors that are not finite."""
    entries = matrix.entries
    plainly_fine = matrix.explicit and entries.is_cpu and _passes_probe(entries)
    if not plainly_fine:
        _require_finite("The matrix", entries, "Replace those entries")
        if len(matrix.sides) == 1 and entries.numel():
            _require_symmetric(matrix)
    for name, vector in vectors.items():
        if vector is not None:
            _require_finite(name, vector, "Check what computed it")


def asymmetry(matrices: Tensor) -> Tensor:
    """Each matrix's largest |Y − Yᵀ|, less what rounding explains. NaN if it is not finite."""
    allowed = ASYMMETRY[matrices.dtype] * matrices.abs().amax((1, 2))
    return (matrices - matrices.mT).abs_().amax((1, 2)) - allowed


def _sparse_asymmetry(matrix: Sparse) -> Tensor:
    """Each row's |Y·r − Yᵀ·r|, less what rounding explains. Unlike Y − Yᵀ, it needs no sorting."""
    (n,) = matrix.sides
    values = matrix.values
    rows = matrix.rows()
    columns = matrix.columns
    probe = torch.from_numpy(_probe(n, np.dtype(float))).to(values)
    right = values.new_zeros(n).index_add_(0, rows, values * probe.index_select(0, columns))
    left = values.new_zeros(n).index_add_(0, columns, values * probe.index_select(0, rows))
    sizes = values.new_zeros(n).index_add_(0, rows, values.abs())
    return (right - left).abs() - ASYMMETRY[values.dtype] * sizes


def _require_finite(name: str, values: Tensor, remedy: str) -> None:
    # The sum is the quicker test, but finite entries can overflow it.
    if not math.isfinite(values.sum()) and not values.isfinite().all():
        raise NlapError(f"{name} holds NaN or infinity. {remedy}.")


def _require_symmetric(matrix: Operator) -> None:
    if isinstance(matrix, Scaled):
        matrix, _ = matrix.unpacked()
    excess = _sparse_asymmetry(matrix) if isinstance(matrix, Sparse) else asymmetry(matrix.entries)
    worst = float(excess.max())
    if worst > 0:
        raise NlapError(
            f"The matrix is not symmetric: it differs from its transpose by about {worst:.3g}. "
            "Pass (Y + Y.mT) / 2 if that is what you mean."
        )


def _passes_probe(matrices: Tensor) -> bool:
    """Whether Y·r = Yᵀ·r for a random r, in one pass: a transpose costs as much as a solve.

    Whatever fails here gets the exact test.
    """
    data = matrices.contiguous().numpy()
    tolerance = _PROBE_ROUNDING_ERRORS * float(np.finfo(data.dtype).eps)
    return agree_both_ways(data, _probe(data.shape[-1], data.dtype), tolerance)


def _probe(n: int, dtype: np.dtype) -> np.ndarray:
    """A fixed random vector with no entry near 0, so that every entry of Y counts."""
    return _long_probe(2 ** n.bit_length(), dtype)[:n]


@lru_cache(maxsize=8)
def _long_probe(n: int, dtype: np.dtype) -> np.ndarray:
    """One serves many sizes, as a data set may have."""
    rng = np.random.default_rng(0)
    return (rng.uniform(1, 2, n) * rng.choice((-1, 1), n)).astype(dtype)
