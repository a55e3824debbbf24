"""Where Lightning finds MPS. This torch has none, so anything that is sent there fails."""

import lightning as L
import pytest
import torch
from lightning.pytorch.accelerators import MPSAccelerator
from on_device import QUIET

import nlap_torch as nl


@pytest.fixture(autouse=True)
def apple_silicon(monkeypatch):
    monkeypatch.setattr(MPSAccelerator, "is_available", staticmethod(lambda: True))
    monkeypatch.setattr("lightning.fabric.accelerators.MPSAccelerator.is_available", lambda: True)


def test_a_default_trainer_trains_resumes_and_predicts_on_the_cpu(tmp_path):
    data = nl.MatrixData(n=9, samples=40)
    first = L.Trainer(max_epochs=1, **QUIET)
    assert first.strategy.root_device.type == "mps"
    with pytest.warns(nl.SettingWarning, match="uses the CPU"):
        first.fit(nl.SigmaLearner(), data)
    first.save_checkpoint(tmp_path / "first.ckpt")

    second = L.Trainer(max_epochs=2, **QUIET)
    learner = nl.SigmaLearner()
    with pytest.warns(nl.SettingWarning, match="uses the CPU"):
        second.fit(learner, data, ckpt_path=tmp_path / "first.ckpt")
    assert torch.cat(second.predict(learner, data)).isfinite().all()


def test_a_run_that_asks_for_mps_is_refused(tmp_path):
    with pytest.raises(nl.NlapError, match=r"Set trainer\.accelerator=cpu"):
        nl.train(tmp_path, trainer={"accelerator": "mps"})
