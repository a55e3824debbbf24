"""What can go wrong in a training step, found at once or counted on the device for later."""

import math
import warnings
from collections.abc import Callable, Iterable
from typing import NamedTuple

import torch
from torch import Tensor

from nlap_torch.errors import NlapError, NumericalWarning
from nlap_torch.spectral.kernels.gpu.layout import Status
from nlap_torch.spectral.solvers.tally import Tally

SIGMA_NOT_FINITE = "the field or σ gave a value that is not finite"
# A useful logit is at most a few hundred, and the loss grows no faster than the logit.
_DIVERGED_ABOVE = 1e6


class NotFinite(NlapError, FloatingPointError):
    """Training has diverged."""


def require_moderate(what: str, value: float) -> None:
    """Raise if a loss or a logit is so large that training cannot come back from it."""
    if not abs(value) < _DIVERGED_ABOVE:
        raise NotFinite(f"{what} is {value:.3g}")


@torch.library.custom_op("nlap_torch::zero_if_finite", mutates_args=())
def zero_if_finite(probe: Tensor) -> Tensor:
    """A check within a compiled graph, which keeps only what its result depends on."""
    if not math.isfinite(probe):
        raise NotFinite(SIGMA_NOT_FINITE)
    return probe.new_zeros(())


@zero_if_finite.register_fake
def _shape_of_zero(probe: Tensor) -> Tensor:
    return probe.new_empty(())


class _Counts(NamedTuple):
    """The first four count matrices."""

    invalid: int
    not_finite: int
    unconverged: int
    tied: int
    weights_not_finite: int


class Faults:
    """The failures of the steps that the host has not waited for.

    Attributes:
        tally: For the solver to count in.
        invalid: The user's matrices that were marked on the device, and not refused.
        steps: How many have been taken since the counts were last read.
    """

    def __init__(self, device: torch.device) -> None:
        self.tally = Tally.on(device)
        self.steps = 0
        self.invalid = torch.zeros((), dtype=torch.long, device=device)
        self._failure: NlapError | None = None

    def check(self, weights: Iterable[Tensor], sum_over_ranks: Callable[[Tensor], Tensor]) -> None:
        """Read the counts. After a failure the weights are spoiled, so it raises from then on."""
        if self._failure is None and self.steps:
            counts = self._read(weights, sum_over_ranks)
            self._failure = _failure_among(counts, self.steps)
            if self._failure is None and counts.tied:
                _warn_of_ties()
                self.tally.linear_solves.zero_()
            self.steps = 0
        if self._failure is not None:
            raise self._failure

    def _read(
        self, weights: Iterable[Tensor], sum_over_ranks: Callable[[Tensor], Tensor]
    ) -> _Counts:
        every_weight = torch.cat([weight.detach().flatten() for weight in weights])
        counts = [
            self.invalid,
            self.tally.solves[Status.NOT_FINITE],
            self.tally.solves[Status.UNCONVERGED],
            self.tally.linear_solves[Status.UNCONVERGED],
            (~every_weight.isfinite()).sum().to(self.invalid.device),  # Ctrl-C moves the weights.
        ]
        return _Counts(*sum_over_ranks(torch.stack(counts)).tolist())


def _failure_among(counts: _Counts, steps: int) -> NlapError | None:
    """One failure causes others in the steps after it, so the likeliest cause comes first."""
    lately = "in the last step" if steps == 1 else f"in the last {steps} steps"
    if counts.invalid:
        return NlapError(
            f"{counts.invalid} of the matrices {lately} held NaN or infinity, were not symmetric, "
            "or had a label other than 0 or 1. Give the Dataset to nl.MatrixData, which names them."
        )
    if counts.unconverged:
        return NlapError(
            f"The fused solver did not converge on {counts.unconverged} of the matrices {lately}. "
            "Use solver=lanczos, which hands such a matrix to the dense solver."
        )
    if counts.not_finite:
        return NotFinite(f"{SIGMA_NOT_FINITE}, for {counts.not_finite} of the matrices {lately}")
    if counts.weights_not_finite:
        return NotFinite(f"a weight became NaN or infinite {lately}")
    return None


def _warn_of_ties() -> None:
    warnings.warn(
        "A matrix's top eigenvalue was tied, or so nearly that the derivative of its eigenvector "
        "did not converge. That eigenvector was left out of the gradient.",
        NumericalWarning,
        stacklevel=2,
    )
