"""The loss of each matrix: binary cross-entropy, recovery, or the user's own."""

import inspect
from collections.abc import Callable
from typing import Any

from torch import Tensor
from torch.nn.functional import softplus

from nlap_torch.data.batch import Batch
from nlap_torch.errors import NlapError
from nlap_torch.training.solving import Top

NEEDS_SIGNALS = "objective=recovery needs each matrix's signal. Add `signals` (N, n)."

# A user's own loss: one number for each matrix, from the top eigenpairs, the logits and the batch.
# It gets an `Eigenpair`, or `Eigenpairs` if the readout sees several.
OwnObjective = Callable[[Any, Tensor, Batch], Tensor]
Objective = str | OwnObjective


def losses(objective: Objective, top: Top, logit: Tensor, batch: Batch) -> Tensor:
    """One for each matrix of a labelled batch."""
    label = batch.label
    assert label is not None
    if callable(objective):
        has_one = top.eigenvalues.shape[1] == 1
        pairs = [found.first if has_one else found for found in top.pairs]
        parts = zip(pairs, batch.by_part(logit), _each_part(batch, label), strict=True)
        return batch.joined([_own_loss(objective, *part) for part in parts])
    # Binary cross-entropy. torch's own wakes every thread, which costs more than the sum.
    loss = softplus(logit.addcmul(logit, label, value=-2))
    if objective == "bce":
        return loss
    if top.overlap is None:
        raise NlapError(NEEDS_SIGNALS)
    # Half of the matrices have a signal, so twice this has the mean of 1 − overlap over them.
    return loss + 2 * label * (1 - top.overlap)


def _each_part(batch: Batch, label: Tensor) -> list[Batch]:
    """A user's loss sees matrices of one shape at a time."""
    if len(batch.parts) == 1:
        return [batch]
    return [
        Batch([part], labels, batch.signals and [batch.signals[place]], units=batch.units)
        for place, (part, labels) in enumerate(zip(batch.parts, batch.by_part(label), strict=True))
    ]


def _own_loss(objective: OwnObjective, pair: object, logit: Tensor, part: Batch) -> Tensor:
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
