"""The contract that every solver keeps."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from nlap_torch.spectral.operators.base import Deflation, Laplacian
from nlap_torch.spectral.solvers.resolvent import apply_resolvent

# The residual, relative to the matrix's norm, that solvers aim for unless they are given another.
TOLERANCE = {torch.float32: 2e-6, torch.float64: 1e-11}


class Solution(NamedTuple):
    """A solver's answer for each matrix. With several pairs, each shape begins (batch, count).

    Attributes:
        value: λ₁, of shape (batch,).
        vector: Its unit eigenvector (batch, n), of either sign.
        residual: ‖Lv − λv‖.
        scale: About ‖L‖, which tolerances are relative to.
        steps: The number of products with L, or 0 for a direct method.
    """

    value: Tensor
    vector: Tensor
    residual: Tensor
    scale: Tensor
    steps: Tensor

    @staticmethod
    def joined(parts: Sequence["Solution"]) -> "Solution":
        """The answers for the parts of a batch, as one."""
        if len(parts) == 1:
            return parts[0]
        return Solution(*(torch.cat(field) for field in zip(*parts, strict=True)))

    def overwrite(self, items: Tensor, newer: "Solution") -> None:
        """Replace the answers for some of the batch, in place."""
        for field, replacement in zip(self, newer, strict=True):
            field.index_copy_(0, items, replacement)


def by_deflation(solve: Callable[[Laplacian], Solution], whole: Laplacian, count: int) -> Solution:
    """The top `count` pairs, largest first: each is the top one of what the earlier ones leave.

    One Krylov space holds a repeated eigenvalue only once. So each solve must have a new start.
    """
    found = Solution(*(field.unsqueeze(1) for field in solve(whole)))
    for _ in range(1, count):
        newest = solve(replace(whole, deflation=Deflation(found.vector, found.scale.amax(1))))
        pairs = zip(found, newest, strict=True)
        found = Solution(*(torch.cat([earlier, new.unsqueeze(1)], 1) for earlier, new in pairs))
    if count == 1:
        return found
    # Rounding may leave tied eigenvalues out of order.
    order = found.value.argsort(dim=1, descending=True, stable=True)
    items = torch.arange(len(order), device=order.device)[:, None]
    return Solution(*(field[items, order] for field in found))


class Solver(ABC):
    """A way to find top eigenpairs. It needs only a `name` and `solve`.

    It does not differentiate. `derivative.py` does that for all, from `solve` and `resolve`, which
    it calls on detached tensors, with autocast and TF32 off.
    """

    # What the user passes as `solver`.
    name: ClassVar[str]
    # Whether `auto` has to see it match dense float64 on a device, before it takes it there.
    needs_trial: ClassVar[bool] = False

    def refusal(self, laplacian: Laplacian) -> str | None:
        """Why it cannot solve this, as a sentence for the user, or None if it can."""
        return None

    def competes(self, laplacian: Laplacian) -> bool:
        """Whether `auto` should consider it for this."""
        return False

    @abstractmethod
    def solve(self, laplacian: Laplacian, guess: Tensor | None, tolerance: float) -> Solution:
        """Each matrix's top eigenpair.

        Args:
            laplacian: A batch, which may be empty.
            guess: Unit vectors (batch, n) that may be near the answer, or zeros. It is free to
                ignore them.
            tolerance: The residual to aim for, relative to the matrix's norm.
        """

    def solve_several(
        self, laplacian: Laplacian, count: int, guesses: Tensor | None, tolerance: float
    ) -> Solution:
        """The top `count` pairs, from any `guesses` (batch, count, n)."""

        def solve(rest: Laplacian) -> Solution:
            guess = None if guesses is None else guesses[:, rest.deflated]
            return self.solve(rest, guess, tolerance)

        return by_deflation(solve, laplacian, count)

    def resolve(
        self, laplacian: Laplacian, value: Tensor, vector: Tensor, target: Tensor
    ) -> Tensor:
        """(λ₁ − L)⁺·target, the linear solve behind every derivative of an eigenvector."""
        return apply_resolvent(laplacian, value, vector, target)


class Deferring(Solver):
    """A solver that can also work without the host ever waiting for the device.

    Nobody then looks at its answers in time to mend them. So it gives each matrix a `Status`,
    which is counted in a `Tally` and read later.
    """

    @abstractmethod
    def try_solve(
        self, laplacian: Laplacian, tolerance: float, guess: Tensor | None = None
    ) -> tuple[Solution, Tensor]:
        """`solve` for a batch of at least one, and the statuses (batch,)."""

    def try_solve_several(
        self, laplacian: Laplacian, count: int, tolerance: float, guesses: Tensor | None = None
    ) -> tuple[Solution, Tensor]:
        """`solve_several` in the same way. A matrix has the worst status of its solves."""
        statuses = []

        def solve(rest: Laplacian) -> Solution:
            guess = None if guesses is None else guesses[:, rest.deflated]
            found, status = self.try_solve(rest, tolerance, guess)
            statuses.append(status)
            return found

        found = by_deflation(solve, laplacian, count)
        return found, reduce(torch.maximum, statuses)

    @abstractmethod
    def try_resolve(
        self, laplacian: Laplacian, value: Tensor, vector: Tensor, target: Tensor
    ) -> tuple[Tensor, Tensor]:
        """`resolve` likewise. Where it has not converged, as at a tie, the answer is zero."""
