"""Scores that rank the vertices. The top k of each is a start for the search."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from nlap_torch.find.blocks import Size
from nlap_torch.find.search.peeling import peeling_scores
from nlap_torch.find.standardise import Standardised, betas, expecting
from nlap_torch.sigma import messages
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.deep import deepen, softened
from nlap_torch.sigma.feature_field import FeatureField
from nlap_torch.sigma.model import SigmaModel, as_model
from nlap_torch.sigma.sides import by_side, joined
from nlap_torch.sigma.storage import load_sigma
from nlap_torch.spectral.operators.base import Laplacian

# Each ranking's scores, of shape (n,), under the name of its stage.
Rankings = dict[str, np.ndarray]

_AMP_STEPS = 15
_DEPTH_WITH_FEATURES = 12
# So many pivots share each product with the matrix.
_PIVOT_BATCH = 32
# In standard deviations: the field of a vertex that is ruled out, and a pivot's own evidence.
_RULED_OUT = -10
_PIVOT_EVIDENCE = 4
# Around a pivot the layers are less steep than the analytic ones, and expect a larger block.
_PIVOT_SLOPE = 0.8
_PIVOT_SIZE = 1.5


class Starts:
    """Every ranking of one matrix. Those that do not depend on the size are computed once.

    `lift` is how far a block's entries are expected to be raised, in standard deviations.
    """

    def __init__(
        self,
        matrix: Standardised,
        sigma: SigmaModel,
        prior: Tensor | None,
        lift: float,
        features: Tensor | None = None,
    ) -> None:
        self.matrix = matrix
        self.sigma = sigma
        self.prior = prior
        self.lift = lift
        self.features = features
        self._eigenvectors: dict[Size | None, np.ndarray] = {}
        self._rankings: dict[Size, Rankings] = {}

    def eigenvector(self, size: Size) -> np.ndarray:
        """The top eigenvector of the user's σ-Laplacian."""
        key = None if self.sigma.layers is None else size  # Only layers heed the size.
        if key not in self._eigenvectors:
            top = self.matrix.top(self._laplacian(self.sigma, size))
            self._eigenvectors[key] = _as_scores(top.vector)
        return self._eigenvectors[key]

    def deep_with_features(self, size: Size) -> np.ndarray:
        """The same with the user's field at a greater depth."""
        deep = deepen(self.sigma, max(self.sigma.depth, _DEPTH_WITH_FEATURES), beta=1.0)
        return _as_scores(self.matrix.top(self._laplacian(deep, size)).vector)

    @cached_property
    def log_weights(self) -> np.ndarray:
        """What the features alone say of each vertex being in the block."""
        assert isinstance(self.sigma.field, FeatureField)
        assert self.features is not None
        with torch.no_grad():
            return _as_scores(self.sigma.field.hints(self.features).log_weight)

    def rankings(self, size: Size) -> Rankings:
        """From the simplest method to the strongest, and then peeling if there is one mode."""
        if size not in self._rankings:
            self._rankings = {size: self._rank(size)}
        return self._rankings[size]

    def _rank(self, size: Size) -> Rankings:
        deep_sigma = as_model(load_sigma("deep"))
        if self.lift != 1:
            deep_sigma = softened(deep_sigma)
        deep = self._laplacian(deep_sigma, size)
        deep_vector = self.matrix.top(deep).vector
        rankings = {
            "degrees": _as_scores(self._degrees),
            "pca": self._principal_component,
            "sigma": self.eigenvector(size),
            "deep": _as_scores(deep_vector),
            "amp": _as_scores(self._message_passing(size, deep_vector, deep.diagonal)),
        }
        if len(size) == 1:
            rankings["peeling"] = self._peeling
        return rankings

    def _message_passing(self, size: Size, vector: Tensor, diagonal: Tensor) -> Tensor:
        """With one mode it starts from the top `vector` of Ŷ + `diagonal`."""
        block = self._expected(size)
        if len(size) == 1:
            state = messages.warm_start(self.matrix.product, vector, diagonal, block)
        else:
            state = messages.cold_start(self.matrix.degrees(self.prior), block, self.prior)
        return messages.run(self.matrix.balanced_product, state, block, _AMP_STEPS).field

    @cached_property
    def _degrees(self) -> Tensor:
        return self.matrix.degrees()

    @cached_property
    def _principal_component(self) -> np.ndarray:
        plain = Laplacian(self.matrix.operator, torch.zeros_like(self._degrees))
        return _as_scores(self.matrix.top(plain).vector)

    @cached_property
    def _peeling(self) -> np.ndarray:
        return peeling_scores(self.matrix.weights.matrix)

    def around(self, pivots: np.ndarray, size: Size) -> Iterator[np.ndarray]:
        """For each pivot, what message passing finds if the pivot is taken to be in the block.

        Where pairs can be absent, only the pivot's neighbours are kept: around a clique, half of
        the noise is then gone. Otherwise the pivot's own entries are evidence.
        """
        weights = self.matrix.weights
        block = self._expected(size)
        has_neighbourhoods = sparse.issparse(weights.matrix) and not weights.split
        for batch in torch.from_numpy(pivots).split(_PIVOT_BATCH):
            is_pivot = torch.zeros(len(batch), weights.n, device="cpu")
            is_pivot.scatter_(1, batch[:, None], 1)
            own_entries = self.matrix.product(is_pivot) * math.sqrt(weights.scale)
            if has_neighbourhoods:
                fields = self._fields_among((own_entries > 0) | (is_pivot > 0), block)
            else:
                fields = self._fields_given(own_entries + _PIVOT_EVIDENCE * is_pivot, block)
            for field in fields.numpy():
                yield weights.top(field, size)

    def _fields_among(self, kept: Tensor, block: messages.ExpectedBlock) -> Tensor:
        def product(x: Tensor) -> Tensor:
            return self.matrix.product(x).masked_fill_(~kept, _RULED_OUT)

        norm = kept.float().mean(-1, keepdim=True).sqrt()
        source = kept / norm
        state = messages.Messages(product(source), source, shifts=[block.betas[0] / norm])
        return messages.run(product, state, block, _AMP_STEPS).field

    def _fields_given(self, evidence: Tensor, block: messages.ExpectedBlock) -> Tensor:
        factors = messages.Factors(
            slope=evidence.new_tensor(_PIVOT_SLOPE), size=evidence.new_tensor(_PIVOT_SIZE)
        )
        state = messages.cold_start(self._degrees.float().expand_as(evidence), block)
        state = self._informed(state, evidence)
        for _ in range(_AMP_STEPS - 1):
            state = messages.step(self.matrix.balanced_product, state, block, factors)
            state = self._informed(state, evidence)
        return state.field

    def _informed(self, state: messages.Messages, evidence: Tensor) -> messages.Messages:
        """Pool the field with the evidence, each weighted by how far the block stands out in it.

        Pivots are on the last side, so it is the first that they tell about.
        """
        fields = list(by_side(state.field, self.matrix.sides))
        shifts = list(state.shifts)
        of_first_side = by_side(evidence, self.matrix.sides)[0]
        pooled_shift = (shifts[0].square() + self.lift**2).sqrt()
        fields[0] = (shifts[0] * fields[0] + self.lift * of_first_side) / pooled_shift
        shifts[0] = pooled_shift
        return state._replace(field=joined(fields), shifts=shifts)

    def _laplacian(self, sigma: Nonlinearity, size: Size) -> Laplacian:
        tuned = expecting(sigma, size, self.matrix.sides, self.lift)
        return self.matrix.laplacian(tuned, self.prior, self.features)

    def _expected(self, size: Size) -> messages.ExpectedBlock:
        return messages.ExpectedBlock(self.matrix.sides, betas(size, self.matrix.sides), self.lift)


def _as_scores(row: Tensor) -> np.ndarray:
    return row[0].double().numpy()
