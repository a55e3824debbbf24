"""`nlap check`: the devices, the versions, and each solver against dense float64."""

# torch is imported inside the functions, so that `--help` does not wait for it.

import argparse
import platform
from collections.abc import Iterator, Sequence
from importlib.metadata import PackageNotFoundError, version
from typing import TYPE_CHECKING, NamedTuple

from nlap_torch import __version__
from nlap_torch.cli.flags import Parser
from nlap_torch.cli.terminal import printable
from nlap_torch.errors import NlapError

if TYPE_CHECKING:
    from nlap_torch.spectral.solvers.accuracy import Reference
    from nlap_torch.spectral.solvers.base import Solver

_PACKAGES = ("torch", "lightning", "hydra-core", "pydantic", "numba", "triton", "numpy", "scipy")
# Each is a batch size and an n.
_SHAPES = ((64, 100), (8, 500))
# Only a GPU gets this one too. It shares each of a few large matrices among its processors.
_LARGE_SHAPE = (2, 1500)
# Triton's interpreter takes a second or more for each matrix.
_INTERPRETED_SHAPE = (2, 16)
# On a GPU, torch's own `eigh` may use Jacobi's method, which stops short of full float32. Errors of
# up to so many times the usual bound are shown as coarse, and are no failure.
_COARSE_UP_TO = 20
_HEADER = (
    f"{'device':<8}{'batch × n':<11}{'solver':<10}{'λ₁ error':>9}{'gradient error':>16}{'ms':>9}"
)


class _Row(NamedTuple):
    text: str
    is_right: bool


def main(arguments: list[str]) -> None:
    """Print a report to paste into a bug report. A solver that is wrong makes it fail."""
    parser = Parser(
        prog="nlap check", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--device", help="cpu, cuda:0, ... (default: each one)")
    asked = parser.parse_args(arguments).device
    chosen = _choose_devices(asked, list(_describe_devices()))
    print_machine()

    print(f"\n{_HEADER}")
    all_right = True
    for device in chosen:
        for row in rows_for(device, _shapes(device)):
            print(row.text, flush=True)
            all_right = all_right and row.is_right
    if not all_right:
        raise NlapError("A solver disagrees with dense float64. Avoid it, and report this output.")
    print("\nEvery solver that ran agrees with dense float64, as closely as its row says.")


def _describe_devices() -> dict[str, str]:
    import torch

    from nlap_torch.transfer import gpu_count

    devices = {"cpu": f"{platform.machine()}, {torch.get_num_threads()} threads"}
    for index in range(gpu_count()):
        card = torch.cuda.get_device_properties(index)
        gigabytes = card.total_memory / 1e9
        devices[f"cuda:{index}"] = f"{card.name}, {gigabytes:.0f} GB, CUDA {torch.version.cuda}"
    return devices


def _choose_devices(asked: str | None, present: list[str]) -> list[str]:
    if not asked:
        return present
    device = "cuda:0" if asked == "cuda" else asked
    if device not in present:
        raise NlapError(f"--device {device} is not here. Choose from {', '.join(present)}.")
    return [device]


def print_machine() -> None:
    """The versions, and a line for each device."""
    import torch

    devices = _describe_devices()
    print(f"nlap-torch {__version__}, Python {platform.python_version()}, {platform.platform()}")
    print(", ".join(_version_of(name) for name in _PACKAGES))
    for name, description in devices.items():
        print(f"{name}: {description}")
    if not torch.version.cuda and len(devices) == 1:
        print("No CUDA device is visible: this torch is a CPU build.")
    elif len(devices) == 1:
        print("No CUDA device is visible.")


def _version_of(package: str) -> str:
    try:
        return f"{package} {version(package)}"
    except PackageNotFoundError:
        return f"no {package}"


def rows_for(device: str, shapes: Sequence[tuple[int, int]]) -> Iterator[_Row]:
    """One for each shape and each solver that can take it, and then why any other cannot."""
    import torch

    from nlap_torch.spectral.solvers.accuracy import Reference
    from nlap_torch.spectral.solvers.choice import REGISTRY, choose_solver
    from nlap_torch.spectral.solvers.trials import Workload

    refusals = {}
    for batch, n in shapes:
        laplacian = Workload(batch, sides=(n,), device=torch.device(device)).random()
        reference = Reference(laplacian)
        automatic = choose_solver("auto", laplacian)
        shape = f"{batch} × {n}"
        for solver in REGISTRY.values():
            refusal = solver.refusal(laplacian)
            if refusal is not None:
                refusals[solver.name] = refusal
                continue
            outcome = _try_solver(solver, reference, is_automatic=solver is automatic)
            yield _Row(f"{device:<8}{shape:<11}{solver.name:<10}{outcome.text}", outcome.is_right)
    for name, refusal in refusals.items():
        yield _Row(f"{device:<8}{'not run':<11}{name:<10}{refusal}", is_right=True)


def _shapes(device: str) -> Sequence[tuple[int, int]]:
    from nlap_torch.spectral.kernels.gpu.launch import is_interpreted

    if is_interpreted():
        return [_INTERPRETED_SHAPE]
    return _SHAPES if device == "cpu" else [*_SHAPES, _LARGE_SHAPE]


def _try_solver(solver: "Solver", reference: "Reference", is_automatic: bool) -> _Row:
    from nlap_torch.spectral.solvers.trials import seconds_for

    try:
        errors = reference.errors_of(solver)
    except (NlapError, RuntimeError) as error:
        return _Row(f"FAILED: {printable(error.__cause__ or error)}", is_right=False)
    milliseconds = 1e3 * seconds_for(solver, reference.laplacian)
    may_be_coarse = solver.name == "eigvalsh" and not reference.laplacian.diagonal.is_cpu
    is_right = errors.are_within(_COARSE_UP_TO if may_be_coarse else 1)
    verdict = "WRONG"
    if is_right:
        verdict = "ok" if errors.are_small else "coarse"
    if is_automatic:
        verdict += ", auto's choice"
    text = f"{errors.value:9.0e}{errors.gradient:16.0e}{milliseconds:9.1f}  {verdict}"
    return _Row(text, is_right)
