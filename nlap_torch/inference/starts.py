"""Scores that rank the vertices. The top k of each is a start for the search."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from nlap_torch.inference.refine import peeling_scores
from nlap_torch.inference.standardise import Standardised
from nlap_torch.inference.weights import Size
from nlap_torch.sigma import messages
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.deep import softened, tuned_to
from nlap_torch.sigma.model import as_model
from nlap_torch.sigma.sides import by_side, joined
from nlap_torch.sigma.storage import load_sigma

_AMP_STEPS = 15
_PIVOT_BATCH = 32


def expecting(sigma: Nonlinearity, size: Size, sides: Size, lift: float) -> Nonlinearity:
    """σ with any layers told the block's size."""
    betas = [k / math.sqrt(n) for k, n in zip(size, sides, strict=True)]
    return tuned_to(sigma, math.sqrt(betas[0] * betas[-1]), balance=betas[0] / betas[-1], lift=lift)


class Starts:
    """Every ranking of one matrix. Those that do not depend on k are computed once."""

    def __init__(
        self, operator: Standardised, sigma: Nonlinearity, prior: Tensor | None, lift: float = 1.0
    ) -> None:
        self.operator, self.sigma, self.prior, self.lift = operator, sigma, prior, lift
        self._eigenvector: np.ndarray | None = None
        self._latest: tuple[Size, dict[str, np.ndarray]] = (), {}

    def eigenvector(self, size: Size) -> np.ndarray:
        """The top eigenvector of the user's σ-Laplacian."""
        if self._eigenvector is None or as_model(self.sigma).layers is not None:
            self._eigenvector = _array(self.operator.top(self._diagonal(self.sigma, size))[1])
        return self._eigenvector

    def rankings(self, size: Size) -> dict[str, np.ndarray]:
        """Scores by the name of their stage."""
        if self._latest[0] != size:
            self._latest = size, self._rank(size)
        return self._latest[1]

    def _rank(self, size: Size) -> dict[str, np.ndarray]:
        operator, block, deep = self.operator, self._expected(size), load_sigma("deep")
        diagonal = self._diagonal(deep if self.lift == 1 else softened(deep), size)
        vector = operator.top(diagonal)[1]
        if len(size) == 1:
            state = messages.warm_start(operator.product, vector, diagonal, block)
        else:
            state = messages.cold_start(operator.degrees(self.prior), block, self.prior)
        state = messages.run(operator.balanced_product, state, block, _AMP_STEPS)
        found = {
            "sigma": self.eigenvector(size),
            "deep": _array(vector),
            "amp": _array(state.field),
        }
        return {name: self._fixed[name] for name in ("degrees", "pca")} | found | self._fixed

    def around(self, pivots: np.ndarray, size: Size) -> Iterator[np.ndarray]:
        """For each pivot, what message passing finds if the pivot is taken to be in the block.

        In a clique, half of the noise is then gone. Otherwise the pivot's own entries are evidence.
        """
        operator, block = self.operator, self._expected(size)
        for batch in torch.from_numpy(pivots).split(_PIVOT_BATCH):
            marks = torch.zeros(len(batch), operator.n).scatter_(1, batch[:, None], 1)
            own = operator.product(marks) * math.sqrt(operator.weights.scale)
            if operator.weights.is_sparse and len(size) == 1:
                fields = self._among((own > 0) | (marks > 0), block)
            else:
                fields = self._given(own + 4 * marks, block)
            for field in fields.numpy():
                yield operator.weights.top(field, size)

    def _among(self, near: Tensor, block: messages.Expected) -> Tensor:
        def product(x: Tensor) -> Tensor:
            return self.operator.product(x).masked_fill_(~near, -10)

        share = near.float().mean(-1, keepdim=True)
        source = near / share.sqrt()
        state = messages.Messages(product(source), source, [block.betas[0] / share.sqrt()])
        return messages.run(product, state, block, _AMP_STEPS).field

    def _given(self, evidence: Tensor, block: messages.Expected) -> Tensor:
        """Pivots are on the last side, so it is the first that they tell about."""
        sides, lift = self.operator.sides, self.lift
        state = messages.cold_start(self.operator.degrees().float().expand_as(evidence), block)
        gentle = messages.Factors(slope=torch.tensor(0.8), size=torch.tensor(1.5))
        for _ in range(_AMP_STEPS):
            (first, *rest), (shift, *others) = by_side(state.field, sides), state.shifts
            both = (shift.square() + lift**2).sqrt()
            first = (shift * first + lift * by_side(evidence, sides)[0]) / both
            informed = state._replace(field=joined([first, *rest]), shifts=[both, *others])
            state = messages.step(self.operator.balanced_product, informed, block, gentle)
        return informed.field

    @cached_property
    def _fixed(self) -> dict[str, np.ndarray]:
        degrees, weights = self.operator.degrees(), self.operator.weights
        found = {"degrees": _array(degrees), "pca": _array(self.operator.top(0 * degrees)[1])}
        return found if weights.split else found | {"peeling": peeling_scores(weights.matrix)}

    def _diagonal(self, sigma: Nonlinearity, size: Size) -> Tensor:
        return self.operator.diagonal(
            expecting(sigma, size, self.operator.sides, self.lift), self.prior
        )

    def _expected(self, size: Size) -> messages.Expected:
        sides = self.operator.sides
        return messages.Expected(
            sides, [k / math.sqrt(n) for k, n in zip(size, sides, strict=True)], self.lift
        )


def _array(row: Tensor) -> np.ndarray:
    return row[0].double().numpy()
