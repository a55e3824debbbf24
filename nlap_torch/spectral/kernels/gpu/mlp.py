"""An MLP on its grid in one launch of a Triton kernel, and its gradient in another."""

import warnings
from collections.abc import Callable
from functools import cache, partial

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from nlap_torch.errors import NlapError, NumericalWarning
from nlap_torch.seeding import seeded_on_cpu
from nlap_torch.sigma.mlp import MLP
from nlap_torch.spectral.derivative import Context
from nlap_torch.spectral.kernels.gpu import launch
from nlap_torch.spectral.kernels.gpu.launch import Arguments, Kernel
from nlap_torch.spectral.kernels.gpu.layout import WIDEST_NETWORK

FORWARD = Kernel("network", "forward")
BACKWARD = Kernel("network", "backward")
# Far more than rounding in float64 explains, and far less than any fault would cause.
_ALLOWED_ERROR = 1e-9


def fused_network(mlp: MLP) -> Callable[[Tensor], Tensor]:
    """The MLP for a vector of points that need no gradient: in the kernels, if they can take it."""
    suits = mlp.width <= WIDEST_NETWORK and mlp.flat.dtype == torch.float64
    if suits and kernels_are_right(mlp.flat.device):
        return partial(InKernels.apply, mlp.flat, mlp)
    return mlp


class InKernels(torch.autograd.Function):
    """The MLP at some points, given its `flat` weights first."""

    @staticmethod
    def forward(ctx: Context, flat: Tensor, mlp: MLP, points: Tensor) -> Tensor:
        layers = len(mlp.sizes) - 1
        activations = flat.new_empty(len(points), layers, WIDEST_NETWORK)
        values = flat.new_empty(len(points))
        ctx.save_for_backward(flat, activations)
        ctx.form = {"layers": layers, "width": mlp.width, "is_relu": int(mlp.activation == "relu")}
        tensors = {"flat": flat, "points": points, "activations": activations, "values": values}
        launch.launch(FORWARD, (len(points),), tensors | ctx.form)
        return values

    @staticmethod
    @once_differentiable
    def backward(ctx: Context, by_values: Tensor) -> tuple[Tensor, None, None]:
        flat, activations = ctx.saved_tensors
        by_point = flat.new_empty(len(by_values), len(flat))
        arguments: Arguments = {
            "flat": flat,
            "activations": activations,
            "by_values": by_values.contiguous(),
            "by_flat": by_point,
            "flat_size": len(flat),
        }
        launch.launch(BACKWARD, (len(by_values),), arguments | ctx.form)
        return by_point.sum(0), None, None


@cache
def kernels_are_right(device: torch.device) -> bool:
    """They are held against torch once on each device, as the solver's are."""
    try:
        if _largest_error(device) < _ALLOWED_ERROR:
            return True
        fault = f"disagree with torch on {device}"
    except NlapError as error:
        fault = f"fail on {device} ({error.__cause__})"
    message = f"The MLP's kernels {fault}, so torch is used. Please report this."
    warnings.warn(message, NumericalWarning, stacklevel=2)
    return False


def _largest_error(device: torch.device) -> float:
    with seeded_on_cpu(0):
        mlp = MLP(layers=3, width=WIDEST_NETWORK)
    mlp.to(device)
    points = torch.linspace(-2, 2, 3, dtype=torch.float64, device=device)
    with torch.enable_grad():
        ours = InKernels.apply(mlp.flat, mlp, points)
        exact = mlp(points)
        (by_ours,) = torch.autograd.grad(ours, mlp.flat, points)
        (by_exact,) = torch.autograd.grad(exact, mlp.flat, points)
    errors = torch.cat([ours - exact, by_ours - by_exact]).detach()
    return float(errors.abs().max())
