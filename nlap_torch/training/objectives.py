"""From a σ-Laplacian to what is measured on it, and to the loss."""

from collections.abc import Sequence
from typing import NamedTuple

from torch import Tensor
from torch.nn.functional import softplus

from nlap_torch.errors import NlapError
from nlap_torch.inference.metrics import overlap_squared
from nlap_torch.spectral.eigenpair import solve, top_eigenvalue
from nlap_torch.spectral.operators.base import Laplacian
from nlap_torch.spectral.operators.stored import Stored
from nlap_torch.spectral.padding import Padded, alike
from nlap_torch.spectral.solvers.base import Solver
from nlap_torch.spectral.solvers.choice import choose_solver
from nlap_torch.spectral.solvers.tally import Tally
from nlap_torch.training.batch import AnyBatch, Batch

NEEDS_SIGNALS = "objective=recovery needs each matrix's signal. Add `signals` (N, n)."


class Top(NamedTuple):
    """λ₁, and ⟨v₁, signal⟩² where that was asked for. Each has shape (batch,)."""

    eigenvalue: Tensor
    overlap: Tensor | None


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
    laplacians: Sequence[Laplacian],
    batch: AnyBatch,
    solver: Solver,
    with_overlap: bool = True,
    tolerance: float | None = None,
    tally: Tally | None = None,
) -> Top:
    """Of a whole batch, from the Laplacians of its parts. `tolerance` is for λ₁ alone."""
    signals = [part.signal for part in batch.parts if with_overlap and part.signal is not None]
    eigenvalues = []
    overlaps = []
    for run in alike(laplacians):
        padded = Padded.of(laplacians[run])
        laplacian = padded.laplacian
        if not signals:
            eigenvalues.append(top_eigenvalue(laplacian, solver, tolerance, tally))
            continue
        pair = solve(laplacian, solver.name, tally=tally)
        eigenvalues.append(pair.value)
        signal = padded.vectors(signals[run])
        overlaps.append(overlap_squared(pair.vector, signal, laplacian.matrix.sides))
    return Top(batch.joined(eigenvalues), batch.joined(overlaps) if overlaps else None)


def solver_for(batch: AnyBatch, name: str, compress: bool, earlier: str = "auto") -> Solver:
    """The choice depends only on shapes and types, which no stage changes.

    It is made for the part that fewest solvers serve: a sparse one, or else the largest.
    """
    part = batch.parts[0] if len(batch.parts) == 1 else max(batch.parts, key=_difficulty)
    return choose_solver(name, Laplacian(part.operator, part.degrees, compress), earlier)


def _difficulty(part: Batch) -> tuple[bool, int]:
    return not isinstance(part.operator, Stored), sum(part.operator.sides)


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
