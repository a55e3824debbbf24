"""The top eigenpairs of a batch on a GPU, beside torch's `eigh` and CuPy's batched one.

Each time is until the device has finished, and so includes what the host takes to issue the work.
"""

import argparse
from collections.abc import Callable
from importlib import import_module

import torch
from torch import Tensor

import nlap_torch as nl
from benchmarks.timing import race
from nlap_torch.spectral.operators.base import Laplacian
from nlap_torch.spectral.operators.stored import Dense
from nlap_torch.spectral.solvers.base import TOLERANCE
from nlap_torch.spectral.solvers.fused import Fused

# Each is a batch size and an n.
SHAPES = [(500, 100), (200, 100), (32, 500), (4, 2000)]
REHEARSED_SHAPES = [(4, 30)]

Contenders = dict[str, Callable[[], Tensor]]


def ours(matrices: Tensor, diagonals: Tensor) -> Contenders:
    """A training step launches the kernel alone. The public function also checks and waits."""
    laplacian = Laplacian(Dense(matrices), diagonals)
    return {
        "fused kernel": lambda: Fused().try_solve(laplacian, TOLERANCE[torch.float32])[0].value,
        "fused": lambda: nl.top_eigenpair(matrices, diagonals, "fused").value,
        "lanczos": lambda: nl.top_eigenpair(matrices, diagonals, "lanczos").value,
    }


def peers(laplacians: Tensor) -> Contenders:
    contenders: Contenders = {"torch eigh": lambda: torch.linalg.eigh(laplacians)[0][:, -1]}
    library = "cupy" if laplacians.is_cuda else "numpy"  # They have the same functions.
    try:
        arrays = import_module(library)
        shared = arrays.from_dlpack(laplacians)
        arrays.linalg.eigh(shared[:1])
    except Exception as error:  # It may be absent, or built for another CUDA.
        print(f"{library} is left out: {error}")
    else:
        contenders[f"{library} eigh"] = lambda: torch.from_dlpack(arrays.linalg.eigh(shared)[0])[
            :, -1
        ]
    return contenders


def compare(batch: int, n: int, device: str) -> None:
    matrices = nl.PlantedSubmatrix().sample(n, [0, 1.3] * (batch // 2), device=device).matrix
    diagonals = matrices.sum(-1).tanh()
    laplacians = matrices + torch.diag_embed(diagonals)
    exact = torch.linalg.eigvalsh(laplacians.cpu().double())[:, -1]
    others = peers(laplacians)
    contenders = ours(matrices, diagonals) | others
    times = race(contenders, rounds=1)

    print(f"\n{batch} × {n} on {device}")
    for name, work in contenders.items():
        error = (work().cpu() - exact).abs().max()
        ratios = ", ".join(f"{times[peer] / times[name]:.1f}× {peer}" for peer in others)
        print(f"  {name:<13}{1e3 * times[name]:9.2f} ms   λ₁ error {error:.0e}   {ratios}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cuda", help="cpu only rehearses, on a small batch")
    device = parser.parse_args().device
    if device != "cpu" and not torch.cuda.is_available():
        raise SystemExit("There is no GPU to time.")
    for batch, n in REHEARSED_SHAPES if device == "cpu" else SHAPES:
        compare(batch, n, device)


if __name__ == "__main__":
    main()
