"""What every nonlinearity has in common."""

from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from nlap_torch.errors import NlapError
from nlap_torch.sigma.curve import Curve


class Nonlinearity(nn.Module):
    """A function σ of one variable, applied entrywise.

    Parameters are held in float64, so that a file loads exactly, and σ is computed in the
    precision of its input. `arguments()` gives the `saved` arguments of the constructor.
    """

    family: ClassVar[str]
    saved: ClassVar[tuple[str, ...]] = ()

    def arguments(self) -> dict[str, Any]:
        """The `parameters` of `sigma.json`."""
        return {name: tensor.tolist() for name, tensor in self.state_dict().items()}

    def curve(self) -> Curve | None:
        """σ in the form that the theory integrates, or None to have it found numerically."""
        return None

    def numpy(self, x: np.ndarray) -> np.ndarray:
        """σ(x) for an array, in float64."""
        device = next(iter(self.state_dict().values()), torch.empty(0)).device
        with torch.no_grad():
            return self(torch.as_tensor(x, dtype=torch.float64, device=device)).cpu().numpy()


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
    return tensor.detach().cpu().double().numpy().copy()


def floating(x: Tensor) -> Tensor:
    """Integer degrees must not drag the parameters down to integers."""
    return x if x.is_floating_point() else x.to(torch.get_default_dtype())


def lookup(values: Tensor, index: Tensor) -> Tensor:
    """values[index], with a backward pass that sums in a fixed order on the CPU."""
    return values.index_select(0, index.flatten()).view(index.shape)
