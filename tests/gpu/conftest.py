import pytest
import torch

from nlap_torch.spectral.kernels.gpu import launch


@pytest.fixture
def gpu(nlap):
    """The name of the device, and an empty folder to work in. A rehearsal gets the CPU."""
    if launch.is_interpreted():
        return "cpu"
    if not torch.cuda.is_available():
        pytest.skip("needs a GPU")
    return "cuda"
