"""From a σ-Laplacian to what is measured on it, and to the loss."""

from collections.abc import Sequence
from typing import NamedTuple

from torch import Tensor
from torch.nn.functional import softplus

from nlap_torch.errors import NlapError
from nlap_torch.inference.metrics import overlap_squared
from nlap_torch.spectral.eigenpair import solve, top_eigenvalue
from nlap_torch.spectral.operators.base import Laplacian
from nlap_torch.spectral.solvers.base import Solver
from nlap_torch.spectral.solvers.tally import Tally
from nlap_torch.training.batch import AnyBatch

NEEDS_SIGNALS = "objective=recovery needs each matrix's signal. Add `signals` (N, n)."


class Top(NamedTuple):
    """λ₁, and ⟨v₁, signal⟩² where that was asked for. Each has shape (batch,)."""

    eigenvalue: Tensor
    overlap: Tensor | None

    @staticmethod
    def joined(batch: AnyBatch, by_part: Sequence["Top"]) -> "Top":
        """Of a whole batch, from those of its parts."""
        overlaps = [top.overlap for top in by_part if top.overlap is not None]
        return Top(
            eigenvalue=batch.joined([top.eigenvalue for top in by_part]),
            overlap=batch.joined(overlaps) if overlaps else None,
        )


class Output(NamedTuple):
    """What a batch gives, each tensor of shape (batch,).

    Attributes:
        loss: None if the batch has no labels.
        overlap: ⟨v₁, signal⟩², if the signals are known. A step has it only if its loss does.
    """

    eigenvalue: Tensor
    logit: Tensor
    loss: Tensor | None
    overlap: Tensor | None


def top_of(
    laplacian: Laplacian,
    signal: Tensor | None,
    solver: Solver,
    tolerance: float | None = None,
    tally: Tally | None = None,
) -> Top:
    """With the overlap if a `signal` is given. `tolerance` is for λ₁ alone."""
    if signal is None:
        return Top(top_eigenvalue(laplacian, solver, tolerance, tally), overlap=None)
    pair = solve(laplacian, solver.name, tally=tally)
    return Top(pair.value, overlap_squared(pair.vector, signal, laplacian.matrix.sides))


def output_of(top: Top, logit: Tensor, label: Tensor | None, objective: str) -> Output:
    """With each matrix's loss, if there are labels."""
    if label is None:
        return Output(top.eigenvalue, logit, None, top.overlap)
    # Binary cross-entropy. torch's own wakes every thread, which costs more than the sum.
    loss = softplus(logit.addcmul(logit, label, value=-2))
    if objective == "recovery":
        if top.overlap is None:
            raise NlapError(NEEDS_SIGNALS)
        # Half of the matrices have a signal, so twice this has the mean of 1 − overlap over them.
        loss = loss + 2 * label * (1 - top.overlap)
    return Output(top.eigenvalue, logit, loss, top.overlap)
