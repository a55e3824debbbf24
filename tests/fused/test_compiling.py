"""Every kernel that the launcher can ask for compiles for real GPUs, down to machine code."""

import itertools
import re
import subprocess

import pytest
import torch

import nlap_torch as nl
from nlap_torch.spectral.kernels.gpu import launch, layout
from nlap_torch.spectral.kernels.gpu import mlp as gpu_mlp
from nlap_torch.spectral.operators.base import Laplacian
from nlap_torch.spectral.solvers.fused import Fused
from nlap_torch.spectral.solvers.trials import Workload

triton = pytest.importorskip("triton")
pytestmark = [
    pytest.mark.triton,
    pytest.mark.skipif(launch.is_interpreted(), reason="the interpreter compiles nothing"),
]

# The backend, the architecture and the threads in a warp.
TARGETS = {"sm_80": ("cuda", 80, 32), "sm_90": ("cuda", 90, 32), "gfx942": ("hip", "gfx942", 64)}
# Among them are the sizes that Triton would specialise on: 1, and multiples of 16.
SIDES = [(1,), (16,), (64,), (65,), (128,), (129,), (1024,), (1, 7), (100, 128), (300, 16)]
KERNELS_FOR_A_METHOD = 3


class AbsentGpu:
    """As much of a driver as Triton needs to compile."""

    def __init__(self, name):
        self.name = name

    def get_current_target(self):
        return triton.backends.compiler.GPUTarget(*TARGETS[self.name])

    def get_current_device(self):
        return self.name

    def get_current_stream(self, device):
        return 0


@pytest.fixture(params=TARGETS)
def target(request, monkeypatch):
    monkeypatch.setattr(triton.runtime.driver, "_active", AbsentGpu(request.param))
    monkeypatch.setattr(torch.version, "hip", "7.0" if request.param == "gfx942" else None)
    return request.param


@pytest.fixture
def compiled(target, monkeypatch):
    """Launches are only compiled. This maps each distinct kernel to its tile."""
    tiles = {}
    run = triton.JITFunction.run

    def compile_only(function, *arguments, warmup, **keywords):
        tiles[run(function, *arguments, warmup=True, **keywords)] = keywords.get("tile")

    def on_108_processors(shape, batch, _, tolerance, layout_for=layout.layout_for):
        return layout_for(shape, batch, 108, tolerance)

    monkeypatch.setattr(triton.JITFunction, "run", compile_only)
    monkeypatch.setattr(layout, "layout_for", on_108_processors)
    return tiles


def spilled_bytes(kernel, folder):
    (folder / "kernel.cubin").write_bytes(kernel.asm["cubin"])
    command = [triton.knobs.nvidia.cuobjdump.path, "-res-usage", folder / "kernel.cubin"]
    usage = subprocess.check_output(command, text=True)
    return int(re.search(r"STACK:(\d+)", usage)[1]) + int(re.search(r"LOCAL:(\d+)", usage)[1])


def unaligned(laplacian):
    shifted = torch.nn.functional.pad(laplacian.matrix.entries, (1, 0))[..., 1:]
    return Laplacian(laplacian.matrix.with_tensors(shifted), laplacian.diagonal, laplacian.compress)


def test_every_kernel_compiles_and_those_on_chip_do_not_spill(target, compiled, tmp_path):
    for sides, batch, compress in itertools.product(SIDES, (1, 3), (False, True)):
        workload = Workload(batch, sides, torch.device("cpu"), compress=compress)
        for laplacian in (workload.random(), unaligned(workload.random())):
            found, _ = Fused().try_solve(laplacian, tolerance=2e-6)
            Fused().try_resolve(laplacian, found.value, found.vector, laplacian.diagonal)

    assert len(compiled) == 2 * KERNELS_FOR_A_METHOD
    for kernel, tile in compiled.items():
        assert kernel.asm["hsaco" if target == "gfx942" else "cubin"]
        if target != "gfx942" and tile != layout.STREAMED:
            assert spilled_bytes(kernel, tmp_path) == 0, f"{kernel.name}, tile {tile}"


def test_the_mlps_kernels_compile(compiled):
    for layers, width, activation in [(1, 1, "tanh"), (8, 16, "relu"), (3, 64, "tanh")]:
        mlp = nl.MLP(layers, width, activation)
        gpu_mlp.InKernels.apply(mlp.flat, mlp, torch.zeros(65).double()).sum().backward()
    assert len(compiled) == 2


@pytest.mark.parametrize("target", ["sm_80"], indirect=True)
def test_control_a_tile_on_too_few_warps_spills(compiled, monkeypatch, tmp_path):
    monkeypatch.setattr(layout, "layout_for", lambda *_: layout.Layout(tile=128, warps=2))
    Fused().try_solve(Workload(1, (100,), torch.device("cpu")).random(), tolerance=2e-6)
    (kernel,) = compiled
    assert spilled_bytes(kernel, tmp_path) > 0


def test_control_a_tile_that_is_no_power_of_two_does_not_compile(compiled, monkeypatch):
    monkeypatch.setattr(layout, "layout_for", lambda *_: layout.Layout(tile=100, warps=8))
    with pytest.raises(ValueError, match="Triton could not") as refusal:
        Fused().try_solve(Workload(1, (100,), torch.device("cpu")).random(), tolerance=2e-6)
    assert isinstance(refusal.value.__cause__, triton.CompilationError)
