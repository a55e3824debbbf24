import math

import pytest
import torch

from nlap_torch.spectral.kernels.gpu import launch, layout


@pytest.fixture(autouse=True)
def mended_interpreter(monkeypatch):
    """Up to Triton 3.6.0 it takes `int` of an array, which NumPy refuses from 2.4 on."""
    if not launch.is_interpreted():
        return
    interpreter = pytest.importorskip("triton.runtime.interpreter")
    patch_tensor = interpreter._patch_lang_tensor

    def with_an_index(tensor, *scope):
        patch_tensor(tensor, *scope)
        tensor.__index__ = lambda self: self.handle.data.item()

    monkeypatch.setattr(interpreter, "_patch_lang_tensor", with_an_index)


@pytest.fixture
def device():
    """Where the kernels can run: on the CPU in Triton's interpreter, or else on a GPU."""
    pytest.importorskip("triton")
    if launch.is_interpreted():
        return torch.device("cpu")
    if not torch.cuda.is_available():
        pytest.skip("needs a GPU, or TRITON_INTERPRET=1")
    return torch.device("cuda", 0)


@pytest.fixture
def interpreter():
    if not launch.is_interpreted():
        pytest.skip("needs TRITON_INTERPRET=1")
    return pytest.importorskip("triton.runtime.interpreter")


@pytest.fixture
def streamed(monkeypatch):
    """Even a small matrix is streamed."""
    monkeypatch.setattr(layout, "layout_for", lambda *_: layout.Layout(layout.STREAMED, warps=8))


@pytest.fixture
def shared_out(monkeypatch):
    """It is streamed by several programs, for so few products that one of them has to finish it."""

    def among_six_processors(shape, batch, processors, tolerance):
        bands = min(6 // batch, math.ceil(max(shape) / layout.BAND_ROWS))
        products = math.ceil(0.3 * -math.log(tolerance) * max(shape) ** (1 / 3))
        return layout.Layout(layout.STREAMED, 8, max(bands, 1), products)

    monkeypatch.setattr(layout, "layout_for", among_six_processors)


@pytest.fixture
def launches(monkeypatch):
    """The grid of each launch."""
    grids = []
    original = launch.launch

    def recorded(kernel, grid, arguments):
        grids.append(grid)
        original(kernel, grid, arguments)

    monkeypatch.setattr(launch, "launch", recorded)
    return grids
