import pytest

import nlap_torch as nl
from nlap_torch.training.assembly import adapt, assemble


@pytest.fixture
def tanh_after_likelihood(tanh):
    """Makes the paper's σ, after the likelihood ratio for a noise and a size of matrix."""

    def make(noise, n):
        model = assemble(tanh, "likelihood")
        adapt(model, nl.PlantedSubmatrix(noise), n, likelihood=True)
        return model

    return make
