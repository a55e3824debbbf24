"""The solver for a GPU: a whole batch in one launch of a Triton kernel."""

from functools import cache

import torch
from torch import Tensor

from nlap_torch.spectral.kernels.gpu import launch, solves
from nlap_torch.spectral.kernels.gpu.layout import Status
from nlap_torch.spectral.operators.base import Laplacian
from nlap_torch.spectral.operators.stored import Stored, TwoMode
from nlap_torch.spectral.solvers import resolvent
from nlap_torch.spectral.solvers.base import Deferring, Solution
from nlap_torch.spectral.solvers.iterative import (
    NOISE_IN_A_GUESS,
    Iterative,
    Stopping,
    random_start,
    stopping_for,
)
from nlap_torch.spectral.solvers.krylov import basis_limit, most_useful_steps

# A training step has no dense solver to fall back on, so the kernel is given this many times the
# steps that a random matrix could need.
_PATIENCE = 8
# The kernels pass tuples, which an earlier one does not have.
_OLDEST_TRITON = (3, 3)
_EPSILON = torch.finfo(torch.float32).eps

# A CUDA graph holds the address of the start, which therefore must never be freed.
_lasting_start = cache(random_start)


class Fused(Iterative, Deferring):
    """Lanczos and conjugate gradients in Triton, for dense matrices in float32."""

    name = "fused"
    needs_trial = True

    def refusal(self, laplacian: Laplacian) -> str | None:
        unserved = _unserved(laplacian)
        if unserved is not None:
            return f"The fused solver does not take {unserved}."
        return _fault_of_triton()

    def competes(self, laplacian: Laplacian) -> bool:
        return not laplacian.diagonal.is_cpu and _unserved(laplacian) is None

    def iterate(self, laplacian: Laplacian, start: Tensor, stopping: Stopping) -> Solution:
        found, _ = _top_eigenpairs(laplacian, start, stopping)
        return found

    def try_solve(
        self, laplacian: Laplacian, tolerance: float, guess: Tensor | None = None
    ) -> tuple[Solution, Tensor]:
        diagonal = laplacian.diagonal
        n = diagonal.shape[-1]
        noise = _lasting_start(n, diagonal.dtype, diagonal.device, laplacian.deflated)
        start = noise if guess is None else guess.add(noise, alpha=NOISE_IN_A_GUESS)
        stopping = stopping_for(n, laplacian.matrix.explicit, tolerance)
        return _top_eigenpairs(laplacian, start, stopping)

    def resolve(
        self, laplacian: Laplacian, value: Tensor, vector: Tensor, target: Tensor
    ) -> Tensor:
        if not len(target):
            return torch.empty_like(target)
        solution, statuses = self.try_resolve(laplacian, value, vector, target)
        return resolvent.with_dense_fallback(
            laplacian, solution, statuses == Status.CONVERGED, target
        )

    def try_resolve(
        self, laplacian: Laplacian, value: Tensor, vector: Tensor, target: Tensor
    ) -> tuple[Tensor, Tensor]:
        return solves.apply_resolvents(
            _as_batch(laplacian),
            value,
            vector,
            target,
            tolerance=_EPSILON ** (resolvent.GOAL_EXPONENT / 2),
            least_gap=_EPSILON / resolvent.LARGEST_GAP_ERROR,
            max_products=resolvent.max_steps(target.shape[-1]),
        )


def _unserved(laplacian: Laplacian) -> str | None:
    diagonal = laplacian.diagonal
    if not isinstance(laplacian.matrix, Stored):
        return "a sparse matrix"
    if diagonal.dtype != torch.float32:
        return "float64"
    if not (diagonal.is_cuda or launch.is_interpreted()):
        return f"matrices on the {diagonal.device.type}: it needs a GPU, or TRITON_INTERPRET=1"
    return None


def _fault_of_triton() -> str | None:
    version = launch.triton_version()
    if version is None:
        return "The fused solver needs Triton, which is broken or not installed. Install it."
    major, minor, *_ = version.split(".")
    if (int(major), int(minor)) < _OLDEST_TRITON:
        return (
            "The fused solver needs Triton 3.3 or later, which torch 2.7 brings, and this is "
            f"Triton {version}."
        )
    return None


def _top_eigenpairs(
    laplacian: Laplacian, start: Tensor, stopping: Stopping
) -> tuple[Solution, Tensor]:
    diagonal = laplacian.diagonal
    found = solves.top_eigenpairs(
        _as_batch(laplacian),
        start,
        least_scales=None if laplacian.deflation is None else laplacian.deflation.scale,
        tolerance=stopping.tolerance,
        accepted=stopping.accepted,
        max_steps=min(most_useful_steps(diagonal.shape[-1]), basis_limit(diagonal)),
        max_products=_PATIENCE * stopping.max_steps,
    )
    solution = Solution(
        value=found.values,
        vector=found.vectors,
        residual=found.residuals,
        scale=found.scales,
        steps=found.steps,
    )
    return solution, found.statuses


def _as_batch(laplacian: Laplacian) -> solves.DeviceInput:
    matrix = laplacian.matrix
    assert isinstance(matrix, Stored)
    items = matrix.index
    if items is None:
        items = torch.arange(len(laplacian.diagonal), device=matrix.entries.device)
    return solves.DeviceInput(
        entries=matrix.entries,
        items=items,
        diagonals=laplacian.diagonal,
        split=matrix.sides[0] if isinstance(matrix, TwoMode) else 0,
        compress=laplacian.compress,
        deflated=None if laplacian.deflation is None else laplacian.deflation.vectors,
    )
