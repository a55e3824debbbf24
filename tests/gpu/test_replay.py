"""A compiled step is replayed as a CUDA graph, with the solver's kernels inside that.

torch falls back to plain launches in silence, and the answers would not show it.
"""

from collections import Counter

import lightning as L
import pytest
import torch

import nlap_torch as nl
from nlap_torch.spectral.kernels.gpu import launch

pytestmark = pytest.mark.gpu

# torch runs a graph once to warm up and once to record it. Some more steps are left for that.
SETTLING_STEPS = 4


class Meter(L.Callback):
    """For each step, how many graphs were replayed, and how many kernels the host launched."""

    def __init__(self, patch):
        self.steps = []
        self.calls = Counter()
        self._count(patch, torch.cuda.CUDAGraph, "replay")
        self._count(patch, launch, "launch")

    def _count(self, patch, owner, name):
        original = getattr(owner, name)

        def counted(*arguments):
            self.calls[name] += 1
            return original(*arguments)

        patch.setattr(owner, name, counted)

    def on_train_batch_start(self, *_):
        self.calls.clear()

    def on_train_batch_end(self, *_):
        self.steps.append(self.calls.copy())

    def all_are_replayed(self):
        """One graph is the forward pass, and one the backward."""
        settled = self.steps[SETTLING_STEPS:]
        assert settled
        return all(step["replay"] >= 2 and step["launch"] == 0 for step in settled)


def train(gpu, objective, compile):
    with pytest.MonkeyPatch.context() as patch:
        meter = Meter(patch)
        result = nl.train(
            f"compile={compile}",
            solver="fused",
            objective=objective,
            model={"compile": compile},
            data={"samples": 1600},
            trainer={"max_epochs": 2, "accelerator": gpu, "callbacks": [meter]},
            progress=False,
        )
    last = meter.steps[-1]
    print(f"compile={compile}: {last['replay']} replays and {last['launch']} launches in a step")
    return meter, result["test_loss"]


@pytest.mark.parametrize("objective", ["bce", "recovery"])
def test_a_compiled_step_is_replayed(objective, gpu):
    eager, expected_loss = train(gpu, objective, compile=False)
    assert not eager.all_are_replayed()
    compiled, loss = train(gpu, objective, compile=True)
    assert compiled.all_are_replayed() == (gpu == "cuda"), compiled.steps
    # A replay on the inputs of an earlier step would learn something else.
    assert loss == pytest.approx(expected_loss, abs=2e-3)
