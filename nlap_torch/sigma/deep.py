"""A σ that is applied after several steps of message passing instead of one."""

from typing import Any

from torch import Tensor
from torch.nn import Parameter

from nlap_torch.errors import NlapError
from nlap_torch.sigma.base import Nonlinearity, numbers
from nlap_torch.sigma.families import Numbers
from nlap_torch.sigma.parts import parts


class Deep(Nonlinearity):
    """The depth-T σ-Laplacian Ŷ + diag(last(xᵀ)), where x¹ = Ŷ1 and T − 1 layers lead to xᵀ.

    A layer is the posterior probability that a row is in a block of β√n rows, whose entries are
    raised by `lift` standard deviations. Its learned part is a factor exp(log_gain) on the slope
    and exp(log_size) on the block's size; zeros give the analytic layer. Neither depends on n or
    β, so `tuned_to` carries them to another problem. In an m × n matrix the block has β√(m·balance)
    rows and β√(n/balance) columns. `robust` layers have a bounded slope, and ignore wild rows.

    Calling the module applies `last` entrywise. `nl.sigma_diagonal` runs the layers as well.
    """

    family = "deep"
    nested = ("last",)
    saved = ("last", "log_gains", "log_sizes", "beta")
    optional = (("lift", 1.0), ("balance", 1.0), ("robust", False))

    def __init__(
        self,
        last: Nonlinearity,
        log_gains: Numbers,
        log_sizes: Numbers,
        beta: float,
        lift: float = 1.0,
        balance: float = 1.0,
        robust: bool = False,
    ) -> None:
        super().__init__()
        self.last, self.robust = last, bool(robust)
        self.beta, self.lift, self.balance = numbers("beta", [beta, lift, balance], 1).tolist()
        self.log_gains = Parameter(numbers("log_gains", log_gains, 1))
        self.log_sizes = Parameter(numbers("log_sizes", log_sizes, 1))
        if not isinstance(last, Nonlinearity) or any(parts(last)[:2]):
            raise NlapError("The last layer of a deep σ must be an ordinary σ, such as a table.")
        if len(self.log_gains) != len(self.log_sizes) or min(beta, lift, balance) <= 0:
            raise NlapError("A deep σ needs as many log_sizes as log_gains, and a positive beta.")

    @property
    def depth(self) -> int:
        """T, the number of products with Ŷ before σ."""
        return len(self.log_gains) + 1

    def forward(self, x: Tensor) -> Tensor:
        return self.last(x)

    def with_last(self, last: Nonlinearity, **changes: Any) -> "Deep":
        """The same layers before another σ, or with other expectations."""
        options = {name: getattr(self, name) for name in ("beta", *dict(self.optional))}
        return Deep(last, self.log_gains, self.log_sizes, **(options | changes))

    def arguments(self) -> dict[str, Any]:
        return {
            "log_gains": self.log_gains.tolist(),
            "log_sizes": self.log_sizes.tolist(),
            "beta": self.beta,
        }


def deepen(sigma: Nonlinearity, depth: int, beta: float, *, robust: bool = False) -> Nonlinearity:
    """σ after `depth` steps with analytic layers, for a block of β√n rows. Depth 1 is σ itself.

    `robust` layers bear a wrong size and a few wild rows. A transform is kept, and the layers
    allow for its gain.
    """
    if depth < 1:
        raise NlapError(f"depth must be 1 or more; got {depth}. For plain PCA use the zero σ.")
    transformed, deep, _ = parts(sigma)
    result = (deep or transformed).last if deep or transformed else sigma
    if depth > 1:
        lift = transformed.lift if transformed else deep.lift if deep else 1.0
        zeros = [0.0] * (depth - 1)
        result = Deep(result, zeros, zeros, beta, lift, deep.balance if deep else 1.0, robust)
    return transformed.with_last(softened(result)) if transformed else result


def softened(sigma: Nonlinearity) -> Nonlinearity:
    """A deep σ with layers for transformed entries, whose long tails mislead the analytic ones."""
    if not isinstance(sigma, Deep):
        return sigma
    result = sigma.with_last(sigma.last)
    result.log_gains.data.fill_(-0.3)
    result.log_sizes.data.fill_(0.7)
    return result


def tuned_to(sigma: Nonlinearity, beta: float, **expected: float) -> Nonlinearity:
    """The same σ, expecting a block of β√n rows. Only a deep σ has such an expectation."""
    transformed, deep, _ = parts(sigma)
    if not deep or beta <= 0:
        return sigma
    result = deep.with_last(deep.last, beta=beta, **expected)
    return transformed.with_last(result) if transformed else result
