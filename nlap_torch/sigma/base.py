"""What every nonlinearity has in common."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from nlap_torch.errors import NlapError
from nlap_torch.sigma.curve import Curve

_HOST = torch.empty(0, device="cpu")
CUSTOM = "custom"
WRAPPERS = ("transformed", "deep", "two_sided")


class Nonlinearity(nn.Module):
    """A function σ of one variable, applied entrywise. A subclass needs only `forward`.

    The families that ship hold their parameters in float64, so that a file loads exactly, and
    compute in the precision of their input. A file holds the constructor's `saved` arguments, of
    which the `nested` ones are σ themselves, and the `optional` ones where they differ from the
    value given. Any other σ is saved as a table.
    """

    family: ClassVar[str] = CUSTOM
    saved: ClassVar[tuple[str, ...]] = ()
    nested: ClassVar[tuple[str, ...]] = ()
    optional: ClassVar[tuple[tuple[str, Any], ...]] = ()

    def __init_subclass__(cls, **options: Any) -> None:
        """What describes a formula is not inherited by a class that changes the formula."""
        super().__init_subclass__(**options)
        for name in ("family", "curve"):
            owner = next(kind for kind in cls.__mro__ if name in vars(kind))
            if cls.forward is not getattr(owner, "forward", cls.forward):
                setattr(cls, name, vars(Nonlinearity)[name])

    def arguments(self) -> dict[str, Any]:
        """The `parameters` of `sigma.json`, apart from nested and optional ones."""
        return {
            name: getattr(self, name).tolist() for name in self._parameters if name in self.saved
        }

    def curve(self) -> Curve | None:
        """σ in the form that the theory integrates, or None to have it found numerically."""
        return None

    def numpy(self, x: np.ndarray) -> np.ndarray:
        """σ(x) for an array, in float64 if σ can compute in it."""
        state = self.state_dict().values()
        points = torch.tensor(x, dtype=torch.float64, device=next(iter(state), _HOST).device)
        with torch.no_grad(), _evaluating(self):
            try:
                return array(self(points))
            except RuntimeError:  # A layer such as nn.Linear insists on its own precision.
                return array(self(points.float()))


class Wrapped(Nonlinearity):
    """Any torch module or function of tensors, as a σ."""

    def __init__(self, function: Callable[[Tensor], Tensor]) -> None:
        super().__init__()
        self.function = function

    def forward(self, x: Tensor) -> Tensor:
        return self.function(x)


def as_nonlinearity(function: Any, what: str = "σ") -> Nonlinearity:
    """Accept any module or function, once it is seen to work entrywise."""
    if isinstance(function, type) or not callable(function):
        raise NlapError(f"{what} must be a torch module such as nl.Tanh(); got {function!r}.")
    result = function if isinstance(function, Nonlinearity) else Wrapped(function)
    if result.family in WRAPPERS:
        return result
    x = np.linspace(-2, 2, 6).reshape(2, 3)
    try:
        whole, part = result.numpy(x), result.numpy(x[:1, :2])
    except (RuntimeError, TypeError, AttributeError, NotImplementedError) as error:
        raise NlapError(
            f"{what} must map a tensor of any shape to one of that shape, but gave: {error}. "
            "Around nn.Linear, use x[..., None] and [..., 0]."
        ) from error
    if whole.shape != x.shape or not np.allclose(whole[:1, :2], part, 1e-4, 1e-5, equal_nan=True):
        raise NlapError(f"{what} must act on each entry alone and keep the shape. Mend `forward`.")
    return result


def require_entrywise(sigma: Any) -> Nonlinearity:
    """Refuse a σ that has layers, a transform or two sides of its own."""
    if not isinstance(sigma, Nonlinearity) or sigma.family in WRAPPERS:
        raise NlapError("A function of one variable is needed here, such as a table.")
    return sigma


@contextmanager
def _evaluating(module: nn.Module) -> Iterator[None]:
    training = [part for part in module.modules() if part.training]
    try:
        for part in training:
            part.training = False
        yield
    finally:
        for part in training:
            part.training = True


def numbers(name: str, values: Any, ndim: int) -> Tensor:
    """A constructor's argument as a finite float64 tensor."""
    kind = ("a finite number", "a list of finite numbers", "a matrix of finite numbers")[ndim]
    try:
        tensor = torch.as_tensor(values, dtype=torch.float64).detach().clone()
    except (TypeError, ValueError, RuntimeError, OverflowError):
        tensor = None
    if tensor is None or tensor.ndim != ndim or not tensor.isfinite().all():
        raise NlapError(f"σ's parameter {name} must be {kind}.")
    return tensor


def array(tensor: Tensor) -> np.ndarray:
    """A copy that later training steps do not change."""
    return tensor.detach().cpu().numpy().astype(float)


def floating(x: Tensor) -> Tensor:
    """Integer degrees must not drag the parameters down to integers."""
    return x if x.is_floating_point() else x.to(torch.get_default_dtype())


def lookup(values: Tensor, index: Tensor) -> Tensor:
    """values[index], with a backward pass that sums in a fixed order on the CPU."""
    return values.index_select(0, index.flatten()).view(index.shape)
