"""Scores that rank the vertices. The top k of each is a start for the search."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from nlap_torch.inference.refine import peeling_scores, top_k
from nlap_torch.inference.standardise import Standardised
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.deep import Deep, tuned_to
from nlap_torch.sigma.storage import load_sigma
from nlap_torch.spectral import messages

_AMP_STEPS = 15
_PIVOT_BATCH = 32


class Starts:
    """Every ranking of one matrix. Those that do not depend on k are computed once."""

    def __init__(self, operator: Standardised, sigma: Nonlinearity, prior: Tensor | None) -> None:
        self.operator, self.sigma, self.prior = operator, sigma, prior
        self._eigenvector: np.ndarray | None = None

    def eigenvector(self, k: int) -> np.ndarray:
        """The top eigenvector of the user's σ-Laplacian."""
        if self._eigenvector is None or isinstance(self.sigma, Deep):
            diagonal = self.operator.diagonal(tuned_to(self.sigma, self._beta(k)), self.prior)
            self._eigenvector = _array(self.operator.top(diagonal)[1])
        return self._eigenvector

    def rankings(self, k: int) -> dict[str, np.ndarray]:
        """Scores by the name of their stage."""
        operator, beta = self.operator, self._beta(k)
        diagonal = operator.diagonal(tuned_to(load_sigma("deep"), beta), self.prior)
        vector, block = operator.top(diagonal)[1], messages.Expected([operator.n], [beta])
        state = messages.warm_start(operator.product, vector, diagonal, block)
        state = messages.run(operator.product, state, block, _AMP_STEPS)
        return {
            "degrees": self._fixed["degrees"],
            "pca": self._fixed["pca"],
            "sigma": self.eigenvector(k),
            "deep": _array(vector),
            "amp": _array(state.field),
            "peeling": self._fixed["peeling"],
        }

    def around(self, pivots: np.ndarray, k: int) -> Iterator[np.ndarray]:
        """For each pivot, the block that message passing finds among its neighbours.

        If the pivot is in a planted clique, half of the noise is gone and β has grown by √2.
        """
        dense, beta = self.operator.operator.entries[0].float(), self._beta(k)
        block = messages.Expected([self.operator.n], [beta])
        for batch in torch.from_numpy(pivots).split(_PIVOT_BATCH):
            near = dense[batch] > 0
            near[torch.arange(len(batch)), batch] = True

            def product(x: Tensor, near: Tensor = near) -> Tensor:
                return (x @ dense).masked_fill_(~near, -10)

            share = near.float().mean(-1, keepdim=True)
            source = near / share.sqrt()
            state = messages.Messages(product(source), source, [beta / share.sqrt()])
            for field in messages.run(product, state, block, _AMP_STEPS).field.numpy():
                yield top_k(field, k)

    @cached_property
    def _fixed(self) -> dict[str, np.ndarray]:
        degrees = self.operator.degrees()
        return {
            "degrees": _array(degrees),
            "pca": _array(self.operator.top(torch.zeros_like(degrees))[1]),
            "peeling": peeling_scores(self.operator.matrix),
        }

    def _beta(self, k: int) -> float:
        return k / math.sqrt(self.operator.n)


def _array(row: Tensor) -> np.ndarray:
    return row[0].double().numpy()
