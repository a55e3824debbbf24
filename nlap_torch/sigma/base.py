"""What every nonlinearity has in common."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from nlap_torch.errors import NlapError
from nlap_torch.sigma.curve import Curve

# The family of a user's own function, which no file can hold by a formula.
CUSTOM = "custom"

Entrywise = Callable[[Tensor], Tensor]
Numbers = Sequence[float] | np.ndarray | Tensor


class Nonlinearity(nn.Module):
    """A function σ of one variable, applied to each entry of a tensor.

    A subclass needs only `forward`, which maps a tensor of any shape to one of that shape. It is
    saved as a table. The families that ship hold their parameters in float64, so that a file
    loads exactly, and compute in the precision of their input.

    Attributes:
        family: The name under which `sigma.json` holds it, or "custom".

    >>> import numpy as np
    >>> import nlap_torch as nl
    >>> class Softsign(nl.Nonlinearity):
    ...     def forward(self, x):
    ...         return x / (1 + x.abs())
    >>> Softsign().numpy(np.array([1.0, 3.0])).tolist()
    [0.5, 0.75]
    """

    family: ClassVar[str] = CUSTOM
    # The constructor's arguments that a file holds.
    saved: ClassVar[tuple[str, ...]] = ()
    # False for a whole model, which has stages before σ or two sides.
    entrywise: ClassVar[bool] = True

    def __init_subclass__(cls, **options: object) -> None:
        """What describes a formula is not inherited by a class that changes the formula."""
        super().__init_subclass__(**options)
        for name in ("family", "curve"):
            owner = next(kind for kind in cls.__mro__ if name in vars(kind))
            if cls.entrywise and cls.forward is not getattr(owner, "forward", cls.forward):
                setattr(cls, name, vars(Nonlinearity)[name])

    def arguments(self) -> dict[str, Any]:
        """The constructor's arguments as plain values, which are `parameters` in `sigma.json`."""
        return {
            name: getattr(self, name).tolist() for name in self._parameters if name in self.saved
        }

    def curve(self) -> Curve | None:
        """σ in the form that the theory integrates, or None to have it found numerically."""
        return None

    def numpy(self, x: np.ndarray) -> np.ndarray:
        """Evaluate σ on an array, in evaluation mode and with no gradient.

        Args:
            x: Points, in any shape.

        Returns:
            σ(x) in that shape. It is computed in float64 if σ can do that.
        """
        devices = (tensor.device for tensor in self.state_dict().values())
        points = torch.tensor(x, dtype=torch.float64, device=next(devices, "cpu"))
        with torch.no_grad(), _evaluating(self):
            try:
                return array(self(points))
            except RuntimeError:  # A layer such as nn.Linear insists on its own precision.
                return array(self(points.float()))


class Wrapped(Nonlinearity):
    """Any torch module or function of tensors, as a σ."""

    def __init__(self, function: Entrywise) -> None:
        super().__init__()
        self.function = function

    def forward(self, x: Tensor) -> Tensor:
        return self.function(x)


def as_nonlinearity(function: object, what: str = "σ") -> Nonlinearity:
    """Accept any module or function, once it is seen to work entrywise."""
    if isinstance(function, type) or not callable(function):
        raise NlapError(f"{what} must be a torch module such as nl.Tanh(); got {function!r}.")
    sigma = function if isinstance(function, Nonlinearity) else Wrapped(function)
    if sigma.entrywise:
        _probe_entrywise(sigma, what)
    return sigma


def _probe_entrywise(sigma: Nonlinearity, what: str) -> None:
    """A corner of a matrix must give the same values alone as within the whole."""
    x = np.linspace(-2, 2, 6).reshape(2, 3)
    try:
        whole = sigma.numpy(x)
        corner = sigma.numpy(x[:1, :2])
    except (RuntimeError, TypeError, AttributeError, NotImplementedError) as error:
        raise NlapError(
            f"{what} must map a tensor of any shape to one of that shape, but gave: {error}. "
            "Around nn.Linear, use x[..., None] and [..., 0]."
        ) from error
    # The tolerances allow for a σ that computes in float32.
    if whole.shape != x.shape or not np.allclose(
        whole[:1, :2], corner, rtol=1e-4, atol=1e-5, equal_nan=True
    ):
        raise NlapError(f"{what} must act on each entry alone and keep the shape. Mend `forward`.")


def require_module(sigma: object) -> Nonlinearity:
    """Refuse a plain function where a model is to hold σ."""
    if not isinstance(sigma, Nonlinearity):
        raise NlapError("The last layer of a deep σ must be an ordinary σ, such as a table.")
    return sigma


def require_entrywise(sigma: object) -> Nonlinearity:
    """Refuse a σ that has layers, a transform or two sides of its own."""
    if not isinstance(sigma, Nonlinearity) or not sigma.entrywise:
        raise NlapError("A function of one variable is needed here, such as a table.")
    return sigma


@contextmanager
def _evaluating(module: nn.Module) -> Iterator[None]:
    """Unlike `eval` and then `train`, this puts each part back as it was."""
    training = [part for part in module.modules() if part.training]
    try:
        for part in training:
            part.training = False
        yield
    finally:
        for part in training:
            part.training = True


_KIND_BY_NDIM = {
    0: "a finite number",
    1: "a list of finite numbers",
    2: "a matrix of finite numbers",
}


def numbers(name: str, values: object, ndim: int) -> Tensor:
    """A constructor's argument as a finite float64 tensor."""
    try:
        tensor = torch.as_tensor(values, dtype=torch.float64).detach().clone()
    except (TypeError, ValueError, RuntimeError, OverflowError):
        tensor = None
    if tensor is None or tensor.ndim != ndim or not tensor.isfinite().all():
        raise NlapError(f"σ's parameter {name} must be {_KIND_BY_NDIM[ndim]}.")
    return tensor


def number(name: str, value: object) -> float:
    """A constructor's argument as a finite float."""
    return float(numbers(name, value, 0))


def array(tensor: Tensor) -> np.ndarray:
    """A copy that later training steps do not change."""
    return tensor.detach().cpu().numpy().astype(float)


def floating(x: Tensor) -> Tensor:
    """Integer degrees must not drag the parameters down to integers."""
    return x if x.is_floating_point() else x.to(torch.get_default_dtype())


def lookup(values: Tensor, index: Tensor) -> Tensor:
    """values[index], with a backward pass that sums in a fixed order on the CPU."""
    return values.index_select(0, index.flatten()).view(index.shape)
