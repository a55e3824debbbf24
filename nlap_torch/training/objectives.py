"""From a σ-Laplacian to what is measured on it, and to the loss."""

import inspect
from collections.abc import Callable, Sequence
from typing import NamedTuple

from torch import Tensor
from torch.nn.functional import softplus

from nlap_torch.data.batch import AnyBatch, Batch
from nlap_torch.errors import NlapError
from nlap_torch.metrics import overlap_squared
from nlap_torch.spectral.eigenpair import Eigenpair, solve, top_eigenvalue
from nlap_torch.spectral.operators.base import Laplacian
from nlap_torch.spectral.operators.stored import Stored
from nlap_torch.spectral.padding import Padded, padding_groups
from nlap_torch.spectral.solvers.base import Solver
from nlap_torch.spectral.solvers.choice import choose_solver
from nlap_torch.spectral.solvers.tally import Tally

NEEDS_SIGNALS = "objective=recovery needs each matrix's signal. Add `signals` (N, n)."

# A user's own loss: one number for each matrix, from the top eigenpairs, the logits and the batch.
OwnObjective = Callable[[Eigenpair, Tensor, Batch], Tensor]
Objective = str | OwnObjective


class Top(NamedTuple):
    """λ₁ of each matrix and, if they were asked for, ⟨v₁, signal⟩² and each part's pairs."""

    eigenvalue: Tensor
    overlap: Tensor | None
    pairs: Sequence[Eigenpair] = ()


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
    objective: Objective,
    with_overlap: bool = True,
    tolerance: float | None = None,
    tally: Tally | None = None,
) -> Top:
    """Of a whole batch, from the Laplacians of its parts. `tolerance` is for λ₁ alone."""
    signals = [part.signal for part in batch.parts if with_overlap and part.signal is not None]
    # A user's loss is to see each part's own eigenvectors, with no padding.
    keeps_pairs = callable(objective) and batch.label is not None
    each_alone = (slice(place, place + 1) for place in range(len(laplacians)))
    eigenvalues = []
    overlaps = []
    pairs = []
    for run in each_alone if keeps_pairs else padding_groups(laplacians):
        padded = Padded.of(laplacians[run])
        laplacian = padded.laplacian
        if not (signals or keeps_pairs):
            eigenvalues.append(top_eigenvalue(laplacian, solver, tolerance, tally))
            continue
        pair = solve(laplacian, solver.name, tally=tally)
        pairs.append(pair)
        eigenvalues.append(pair.value)
        if signals:
            signal = padded.vectors(signals[run])
            overlaps.append(overlap_squared(pair.vector, signal, laplacian.matrix.sides))
    return Top(batch.joined(eigenvalues), batch.joined(overlaps) if overlaps else None, pairs)


def solver_for(
    batch: AnyBatch, name: str, compress: bool, earlier: str = "auto", resolves: bool = False
) -> Solver:
    """The choice depends only on shapes and types, which no stage changes.

    It is made for the part that fewest solvers serve: a sparse one, or else the largest.
    """
    part = batch.parts[0] if len(batch.parts) == 1 else max(batch.parts, key=_difficulty)
    return choose_solver(name, Laplacian(part.operator, part.degrees, compress), earlier, resolves)


def _difficulty(part: Batch) -> tuple[bool, int]:
    return not isinstance(part.operator, Stored), sum(part.operator.sides)


def output_of(top: Top, logit: Tensor, batch: AnyBatch, objective: Objective) -> Output:
    """With each matrix's loss, if there are labels."""
    label = batch.label
    if label is None:
        return Output(top.eigenvalue, logit, None, top.overlap)
    if callable(objective):
        parts = zip(top.pairs, batch.by_part(logit), batch.parts, strict=True)
        loss = batch.joined([_own_loss(objective, *part) for part in parts])
        return Output(top.eigenvalue, logit, loss, top.overlap)
    # Binary cross-entropy. torch's own wakes every thread, which costs more than the sum.
    loss = softplus(logit.addcmul(logit, label, value=-2))
    if objective == "recovery":
        if top.overlap is None:
            raise NlapError(NEEDS_SIGNALS)
        # Half of the matrices have a signal, so twice this has the mean of 1 − overlap over them.
        loss = loss + 2 * label * (1 - top.overlap)
    return Output(top.eigenvalue, logit, loss, top.overlap)


def _own_loss(objective: OwnObjective, pair: Eigenpair, logit: Tensor, part: Batch) -> Tensor:
    loss = objective(pair, logit, part)
    if not isinstance(loss, Tensor) or loss.shape != logit.shape:
        got = f"shape {tuple(loss.shape)}" if isinstance(loss, Tensor) else type(loss).__name__
        raise NlapError(
            f"objective must give one loss for each matrix, in a tensor of shape "
            f"{tuple(logit.shape)}; got {got}. Leave the mean to the learner."
        )
    if logit.requires_grad and not loss.requires_grad:
        raise NlapError("objective gave a loss with no gradient. Compute it in torch, undetached.")
    # DDP waits for the gradient of every weight, though a loss may ignore the readout.
    return loss.add(logit, alpha=0)


def check_objective(objective: object) -> None:
    """Refuse a callable that could not be a loss."""
    try:
        if not isinstance(objective, type):
            inspect.signature(getattr(objective, "forward", objective)).bind(None, None, None)  # type: ignore[arg-type]
            return
    except ValueError:  # A builtin has no signature.
        return
    except TypeError:
        pass
    raise NlapError("objective must be bce, recovery, or a function of (pair, logit, batch).")
