"""`nlap check`: the devices, the versions, and each solver against dense float64."""

import argparse
import platform
from collections.abc import Iterator
from importlib.metadata import version
from typing import Any

from nlap_torch import __version__
from nlap_torch.cli.flags import Parser
from nlap_torch.errors import NlapError

_PACKAGES = ("torch", "lightning", "hydra-core", "numba", "numpy", "scipy")
_SHAPES = ((64, 100), (8, 500))
# Allowed errors in float32: of λ₁, and of the gradient of a loss on both λ₁ and its vector.
_VALUE_ERROR, _GRADIENT_ERROR = 5e-5, 5e-3


def main(arguments: list[str]) -> None:
    """Print a report to paste into a bug report. A solver that is wrong makes it fail."""
    parser = Parser(
        prog="nlap check", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--device", help="cpu, cuda:0, ... (default: each one)")
    chosen = parser.parse_args(arguments).device
    import torch

    devices = {"cpu": f"{platform.machine()}, {torch.get_num_threads()} threads"}
    for index in range(torch.cuda.device_count()):
        card = torch.cuda.get_device_properties(index)
        devices[f"cuda:{index}"] = (
            f"{card.name}, {card.total_memory / 1e9:.0f} GB, CUDA {torch.version.cuda}"
        )
    chosen = "cuda:0" if chosen == "cuda" else chosen
    if chosen and chosen not in devices:
        raise NlapError(f"--device {chosen} is not here. Choose from {', '.join(devices)}.")
    print(f"nlap-torch {__version__}, Python {platform.python_version()}, {platform.platform()}")
    print(", ".join(f"{name} {version(name)}" for name in _PACKAGES))
    for name, description in devices.items():
        print(f"{name}: {description}")
    if len(devices) == 1:
        print(
            "No CUDA device is visible"
            + ("." if torch.version.cuda else ": this torch is a CPU build.")
        )
    print(f"\n{'device':<8}{'batch × n':<11}{'solver':<10}{'λ₁ error':>9}{'gradient':>10}{'ms':>9}")
    wrong = 0
    for name in [chosen] if chosen else devices:
        for line, right in _rows(torch.device(name)):
            print(f"{name:<8}{line}", flush=True)
            wrong += not right
    if wrong:
        raise NlapError("A solver disagrees with dense float64. Avoid it, and report this output.")
    print("\nEvery solver agrees with dense float64.")


def _rows(device: Any) -> Iterator[tuple[str, bool]]:
    import torch

    from nlap_torch.spectral.eigenpair import top_eigenpair
    from nlap_torch.spectral.solvers.choice import choose_solver, random_operator, time_solver

    def outputs(value: Any, vector: Any, diagonal: Any) -> tuple[Any, Any]:
        gradient = torch.autograd.grad(value.sum() + vector.pow(4).sum(), diagonal)[0]
        return value.detach().cpu().double(), gradient.cpu().double()

    for batch, n in _SHAPES:
        operator = random_operator(batch, n, device, torch.float32)
        matrix, diagonal = operator.matrix.entries, operator.diagonal.clone().requires_grad_()
        exact = diagonal.detach().cpu().double().requires_grad_()
        values, vectors = torch.linalg.eigh(matrix.cpu().double() + torch.diag_embed(exact))
        truth, auto = (
            outputs(values[:, -1], vectors[..., -1], exact),
            choose_solver("auto", operator),
        )
        for solver in ("eigvalsh", "lanczos", "compiled")[: 3 if device.type == "cpu" else 2]:
            start = f"{f'{batch} × {n}':<11}{solver:<10}"
            try:
                pair = top_eigenpair(matrix, diagonal, solver)
                value, gradient = outputs(pair.value, pair.vector, diagonal)
            except RuntimeError as error:
                yield f"{start}FAILED: {str(error).splitlines()[0]}", False
                continue
            errors = (value - truth[0]).abs().max(), (gradient - truth[1]).norm() / truth[1].norm()
            right = bool(errors[0] < _VALUE_ERROR and errors[1] < _GRADIENT_ERROR)
            verdict = ("  ok" if right else "  WRONG") + ", auto's choice" * (solver == auto)
            taken = 1e3 * time_solver(solver, operator)
            yield f"{start}{errors[0]:9.0e}{errors[1]:10.0e}{taken:9.1f}{verdict}", right
