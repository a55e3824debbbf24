"""A field that passes messages for several steps, where the degrees take one."""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import ClassVar, Self

from torch import Tensor
from torch.nn import Parameter

from nlap_torch.errors import NlapError
from nlap_torch.sigma import messages
from nlap_torch.sigma.base import Numbers, number, numbers
from nlap_torch.sigma.field import Field, MatrixProduct


class Layers(Field):
    """The field xᵀ, where x¹ = Ŷ1 and each of T − 1 layers takes one more product with Ŷ.

    A layer is the posterior probability that a row is in the block. Its learned part depends on
    neither n nor β, so it carries over to another problem.

    Args:
        log_gains: For each layer, the log of a factor on its slope. 0 gives the analytic layer.
        log_sizes: For each layer, the log of a factor on the block's size.
        beta: The block is expected to have β√n rows.
        lift: Its entries are expected to be raised by so many standard deviations.
        balance: In an m × n matrix it has β√(m·balance) rows and β√(n/balance) columns.
        robust: Whether the layers bound their slope, and ignore a few rows of outlying degree.
    """

    family = "deep"
    saved: ClassVar[tuple[str, ...]] = ("log_gains", "log_sizes", "beta")
    optional: ClassVar[Mapping[str, object]] = {"lift": 1.0, "balance": 1.0, "robust": False}
    takes_features = False
    _lift_tensor: Tensor

    def __init__(
        self,
        log_gains: Numbers,
        log_sizes: Numbers,
        beta: float,
        lift: float = 1.0,
        balance: float = 1.0,
        robust: bool = False,
    ) -> None:
        super().__init__()
        gains = numbers("log_gains", log_gains, ndim=1)
        sizes = numbers("log_sizes", log_sizes, ndim=1)
        if len(gains) != len(sizes):
            raise NlapError("A deep σ needs as many log_sizes as log_gains.")
        # DDP would wait for the gradient of a parameter with no entries.
        self.log_gains = Parameter(gains, requires_grad=len(gains) > 0)
        self.log_sizes = Parameter(sizes, requires_grad=len(sizes) > 0)
        self.register_buffer("_lift_tensor", self.log_gains.new_ones(()), persistent=False)
        self._expect(beta, lift, balance, robust)

    def _expect(self, beta: float, lift: float, balance: float, robust: bool) -> None:
        self.beta = number("beta", beta)
        self.lift = number("lift", lift)
        self.balance = number("balance", balance)
        self.robust = bool(robust)
        if min(self.beta, self.lift, self.balance) <= 0:
            raise NlapError("A deep σ needs a positive beta, lift and balance.")

    @property
    def lift(self) -> float:
        """It changes as a transform learns. A compiled step reads it from a tensor."""
        return self._lift

    @lift.setter
    def lift(self, value: float) -> None:
        self._lift = value
        self._lift_tensor.fill_(value)

    def forward(self, product: MatrixProduct, degrees: Tensor, features: Tensor | None) -> Tensor:
        block = self._expected_block(product.sides, degrees)
        state = messages.cold_start(degrees, block, product.prior)
        return self._through_layers(product, state, block).field

    def _through_layers(
        self,
        product: MatrixProduct,
        state: messages.Messages,
        block: messages.ExpectedBlock,
        hints: messages.Hints | None = None,
    ) -> messages.Messages:
        gains = self.log_gains.exp().to(state.field)
        sizes = self.log_sizes.exp().to(state.field)
        for layer in range(self.depth - 1):
            factors = messages.Factors(slope=gains[layer], size=sizes[layer])
            state = messages.step(product.balanced, state, block, factors, hints)
        return state

    @property
    def depth(self) -> int:
        return len(self.log_gains) + 1

    def _expected_block(self, sides: Sequence[int], like: Tensor) -> messages.ExpectedBlock:
        """The block that the layers look for in a matrix with these sides."""
        if len(sides) == 1:
            betas = [self.beta]
        else:
            tilt = math.sqrt(self.balance)
            betas = [self.beta * tilt, self.beta / tilt]
        return messages.ExpectedBlock(
            sides, betas, lift=self._lift_tensor.to(like), robust=self.robust
        )

    def expecting(
        self,
        beta: float | None = None,
        *,
        lift: float | None = None,
        balance: float | None = None,
        robust: bool | None = None,
    ) -> Self:
        """A copy that looks for another block. What is not given stays."""
        twin = copy.deepcopy(self)
        twin._expect(
            beta=self.beta if beta is None else beta,
            lift=self.lift if lift is None else lift,
            balance=self.balance if balance is None else balance,
            robust=self.robust if robust is None else robust,
        )
        return twin

    def at_depth(self, depth: int) -> Self:
        """A copy with so many analytic layers, in place of its own."""
        twin = self.expecting()
        zeros = self.log_gains.new_zeros(depth - 1)
        twin.log_gains = Parameter(zeros.clone(), requires_grad=depth > 1)
        twin.log_sizes = Parameter(zeros.clone(), requires_grad=depth > 1)
        return twin

    def arguments(self) -> dict[str, object]:
        return {
            "log_gains": self.log_gains.tolist(),
            "log_sizes": self.log_sizes.tolist(),
            "beta": self.beta,
        }

    def gains(self) -> tuple[float, ...]:
        return tuple(math.exp(log_gain) for log_gain in self.log_gains.tolist())
