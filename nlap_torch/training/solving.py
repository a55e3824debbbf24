"""A batch's top eigenpairs. Padding, and what becomes of a failure, are dealt with here."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import torch
from torch import Tensor

from nlap_torch.data.batch import Batch
from nlap_torch.data.collate import require_valid
from nlap_torch.metrics import overlap_squared
from nlap_torch.spectral import traced
from nlap_torch.spectral.builder import Built
from nlap_torch.spectral.derivative import SolveSpec, TopEigenpairs
from nlap_torch.spectral.eigenpair import Eigenpairs, solve
from nlap_torch.spectral.operators.base import Laplacian
from nlap_torch.spectral.operators.stored import Stored
from nlap_torch.spectral.padding import Padded, padding_groups
from nlap_torch.spectral.solvers.base import Solver
from nlap_torch.spectral.solvers.dense import Eigvalsh
from nlap_torch.spectral.solvers.tally import Tally
from nlap_torch.training.faults import SIGMA_NOT_FINITE, NotFinite, zero_if_finite

# For learning and fitting. λ₁'s error is about the residual's square, and the gradient's is far
# below a batch's own noise.
_ROUGH_TOLERANCE = 2e-4
# A smaller matrix is solved in so few products that a good start saves none.
_LEAST_N_FOR_GUESSES = 32


class Top(NamedTuple):
    """What a solver has found in a batch.

    Attributes:
        eigenvalues: Largest first, (batch, count). A matrix with fewer repeats its least.
        overlap: If asked for, ⟨v, signal⟩² for the one of their eigenvectors that has the most.
        pairs: If asked for, each part's. Small matrices may have fewer than `count`.
    """

    eigenvalues: Tensor
    overlap: Tensor | None = None
    pairs: Sequence[Eigenpairs] = ()


@dataclass(frozen=True)
class BatchSolver:
    """A solver as a classifier uses it.

    Attributes:
        count: How many eigenvalues to find.
        with_overlap: Whether to give the overlap, where the signals are known.
        with_pairs: Whether to give each part's eigenpairs, with no padding.
        tolerance: The residual that will do for eigenvalues alone, if not the usual one.
        tally: Where the solver counts its failures, if the host is not to wait for it.
        guesses: For each matrix of a fixed set, its eigenvectors of the last epoch, from which its
            next solve starts: (matrices, count, n), in float16. They are zero at first.
    """

    solver: Solver
    count: int = 1
    with_overlap: bool = False
    with_pairs: bool = False
    tolerance: float | None = None
    tally: Tally | None = None
    guesses: Tensor | None = None

    def __call__(self, built: Sequence[Built], batch: Batch) -> Top:
        laplacians = [part.laplacian for part in built]
        if self.tally is None:
            laplacians[0] = _seen_finite(built, batch)
        signals = batch.signals if self.with_overlap else None
        if self.guesses is not None and (items := batch.places_in_set) is not None:
            return Top(self._eigenvalues(laplacians[0], self.count, items))
        if len(laplacians) == 1 and self.count == 1 and not (signals or self.with_pairs):
            return Top(self._eigenvalues(laplacians[0], 1))

        each_alone = (slice(place, place + 1) for place in range(len(laplacians)))
        eigenvalues = []
        overlaps = []
        pairs = []
        for group in each_alone if self.with_pairs else padding_groups(laplacians):
            padded = Padded.of(laplacians[group], self.count)
            laplacian = padded.laplacian
            count = max(min(self.count, laplacian.dimension), 1)
            if not (signals or self.with_pairs):
                eigenvalues.append(padded.filled(self._eigenvalues(laplacian, count), self.count))
                continue
            found = solve(laplacian, self.solver, count, tally=self.tally)
            pairs.append(found)
            eigenvalues.append(padded.filled(found.values, self.count))
            if signals:
                signal = padded.vectors(signals[group])[:, None]
                of_each = overlap_squared(found.vectors.mT, signal, laplacian.matrix.sides)
                overlaps.append(padded.filled(of_each, self.count).amax(1))
        return Top(batch.joined(eigenvalues), batch.joined(overlaps) if overlaps else None, pairs)

    def _eigenvalues(self, laplacian: Laplacian, count: int, items: Tensor | None = None) -> Tensor:
        if isinstance(self.solver, Eigvalsh):
            return self.solver.top_values(laplacian, count)
        matrix = laplacian.matrix
        spec = SolveSpec(
            matrix, laplacian.compress, self.solver, self.tolerance, tally=self.tally, count=count
        )
        is_traced = torch.compiler.is_compiling() and isinstance(matrix, Stored)
        top: Any = traced.top if is_traced else TopEigenpairs.apply
        if self.guesses is None or items is None:
            return top(spec, None, laplacian.diagonal, *matrix.tensors())[0]
        starts = self.guesses.index_select(0, items)
        values, vectors, *_ = top(spec, starts, laplacian.diagonal, *matrix.tensors())
        with torch.no_grad():
            self.guesses.index_copy_(0, items, vectors.half())
        return values


def rough_tolerance(batch: Batch) -> float | None:
    """The residual that will do where no score is reported. float64 keeps its usual one."""
    return _ROUGH_TOLERANCE if batch.hardest.degrees.dtype == torch.float32 else None


def shape_of_guesses(batch: Batch, count: int) -> tuple[int, int, int] | None:
    """None unless the batch points into a fixed set of matrices that are worth guessing at."""
    matrix = batch.hardest.matrix
    n = sum(matrix.sides)
    if batch.places_in_set is None or n < _LEAST_N_FOR_GUESSES or count >= n:
        return None
    return len(matrix.entries), count, n


def _seen_finite(built: Sequence[Built], batch: Batch) -> Laplacian:
    """The first Laplacian, once all are seen to be finite: LAPACK would take NaN for a number.

    This is the pass's one read by the host.
    """
    watched = [tensor for part in built for tensor in (part.laplacian.diagonal, part.field)]
    watched += [part.scale for part in built if part.scale is not None]
    if batch.invalid is not None:  # It is marked by NaN degrees, which a transform does not read.
        watched += [part.degrees for part in batch.parts]
    probe = torch.cat([tensor.detach().flatten() for tensor in watched]).sum()
    first = built[0].laplacian
    if torch.compiler.is_exporting():  # The exported file must need no operation of ours.
        torch._assert_async(probe.isfinite(), "A matrix is not finite, or is not symmetric.")
    elif torch.compiler.is_compiling():
        return replace(first, diagonal=first.diagonal + zero_if_finite(probe))
    elif not math.isfinite(probe):
        require_valid(batch)
        raise NotFinite(SIGMA_NOT_FINITE)
    return first
