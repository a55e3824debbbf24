"""A σ that is applied after several steps of message passing instead of one."""

from typing import Any

import torch
from torch import Tensor
from torch.nn import Parameter

from nlap_torch.errors import NlapError
from nlap_torch.sigma.base import Nonlinearity, numbers
from nlap_torch.sigma.families import Numbers


class Deep(Nonlinearity):
    """The depth-T σ-Laplacian Ŷ + diag(last(xᵀ)), where x¹ = Ŷ1 and T − 1 layers lead to xᵀ.

    A layer is the posterior probability that a row is in a block of β√n rows. Its learned part is
    a factor exp(log_gain) on the slope and exp(log_size) on the block's size; zeros give the
    analytic layer. Neither depends on n or β, so `tuned_to` carries them to another problem.

    Calling the module applies `last` entrywise. `nl.sigma_diagonal` runs the layers as well.
    """

    family = "deep"
    saved = ("last", "log_gains", "log_sizes", "beta")

    def __init__(
        self, last: Nonlinearity, log_gains: Numbers, log_sizes: Numbers, beta: float
    ) -> None:
        super().__init__()
        self.last, self.beta = last, float(numbers("beta", beta, 0))
        self.log_gains = Parameter(numbers("log_gains", log_gains, 1))
        self.log_sizes = Parameter(numbers("log_sizes", log_sizes, 1))
        if not isinstance(last, Nonlinearity) or isinstance(last, Deep):
            raise NlapError("The last layer of a deep σ must be an ordinary σ, such as a table.")
        if len(self.log_gains) != len(self.log_sizes) or beta <= 0:
            raise NlapError("A deep σ needs as many log_sizes as log_gains, and a positive beta.")

    @property
    def depth(self) -> int:
        """T, the number of products with Ŷ before σ."""
        return len(self.log_gains) + 1

    def forward(self, x: Tensor) -> Tensor:
        return self.last(x)

    def with_last(self, last: Nonlinearity) -> "Deep":
        """The same layers before another σ."""
        return Deep(last, self.log_gains, self.log_sizes, self.beta)

    def arguments(self) -> dict[str, Any]:
        return {
            "last": {"family": self.last.family, "parameters": self.last.arguments()},
            "log_gains": self.log_gains.tolist(),
            "log_sizes": self.log_sizes.tolist(),
            "beta": self.beta,
        }


def deepen(sigma: Nonlinearity, depth: int, beta: float) -> Nonlinearity:
    """σ after `depth` steps with analytic layers, tuned to strength β. Depth 1 is σ itself."""
    if depth < 1:
        raise NlapError(f"depth must be 1 or more; got {depth}. For plain PCA use the zero σ.")
    last = sigma.last if isinstance(sigma, Deep) else sigma
    return Deep(last, torch.zeros(depth - 1), torch.zeros(depth - 1), beta) if depth > 1 else last


def tuned_to(sigma: Nonlinearity, beta: float) -> Nonlinearity:
    """The same σ, expecting a block of β√n rows. Only a deep σ has such an expectation."""
    if isinstance(sigma, Deep) and beta > 0:
        return Deep(sigma.last, sigma.log_gains, sigma.log_sizes, beta)
    return sigma
