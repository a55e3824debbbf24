"""From a user's tensor to an operator."""

from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from nlap_torch.errors import NlapError
from nlap_torch.spectral import traced
from nlap_torch.spectral.derivative import Context, VmapInfo
from nlap_torch.spectral.operators.base import Operator
from nlap_torch.spectral.operators.checks import check_form, check_values
from nlap_torch.spectral.operators.sparse import Sparse
from nlap_torch.spectral.operators.stored import Dense, Stored, TwoMode


def as_operator(
    matrix: Tensor | Operator, two_mode: bool = False
) -> tuple[Operator, tuple[int, ...]]:
    """The operator over a flat batch, and the batch's shape. Values are not looked at."""
    if isinstance(matrix, Stored):
        entries = matrix.entries
        if entries.ndim != 3:
            matrix = replace(matrix, entries=entries.reshape(-1, *entries.shape[-2:]))
        return matrix, tuple(entries.shape[:-2])
    if isinstance(matrix, Operator):
        return matrix, ()
    check_form(matrix, square=not two_mode)
    if matrix.layout == torch.strided:
        return as_operator(TwoMode(matrix) if two_mode else Dense(matrix))
    _require_gradient_for(matrix)
    if matrix.ndim > 2 or matrix.dense_dim():
        raise NlapError("Give these sparse matrices one at a time, each of shape (rows, columns).")
    return Sparse.from_torch(matrix, two_mode), ()


def _require_gradient_for(sparse: Tensor) -> None:
    wants_gradient = sparse.requires_grad and torch.is_grad_enabled()
    if (
        wants_gradient
        and sparse.is_leaf
        and sparse.layout not in (torch.sparse_coo, torch.sparse_csr)
    ):
        raise NlapError(
            f"torch cannot hold the gradient of a matrix in {sparse.layout}. Store it as COO or "
            "CSR, or detach it."
        )


def is_sparse_batch(matrix: object) -> bool:
    """Sparse matrices differ in their patterns, so a batch of them is a loop."""
    return isinstance(matrix, Tensor) and matrix.layout != torch.strided and matrix.ndim > 2


def item_of(matrices: Tensor, item: int) -> Tensor:
    """One of a sparse batch. Indexing would give a gradient that is dense."""
    _require_gradient_for(matrices)
    whole = matrices.to_sparse_coo().coalesce()
    indices = whole.indices()
    inside = indices[0] == item
    return torch.sparse_coo_tensor(
        indices[1:, inside], whole.values()[inside], whole.shape[1:], check_invariants=False
    )


def verified(matrix: Operator) -> Tensor:
    """Zero, to be added to a result, once the entries are seen to be finite and symmetric."""
    entries = matrix.entries.detach()
    if torch.compiler.is_compiling():
        return traced.verify(entries, two_mode=len(matrix.sides) == 2)
    return _Verify.apply(matrix, entries)


class _Verify(torch.autograd.Function):
    """Under torch.func, only the inside of such a function may look at values."""

    @staticmethod
    def forward(matrix: Operator, entries: Tensor) -> Tensor:
        check_values(matrix.with_tensors(entries))
        return entries.new_zeros(())

    @staticmethod
    def setup_context(ctx: Context, inputs: object, output: Tensor) -> None:
        ctx.mark_non_differentiable(output)

    @staticmethod
    def vmap(
        info: VmapInfo, dims: Sequence[int | None], matrix: Operator, entries: Tensor
    ) -> tuple[Tensor, None]:
        _, entries_dim = dims
        whole = matrix.with_tensors(entries).stacked(info.batch_size, entries_dim)
        return _Verify.apply(whole, whole.entries), None
