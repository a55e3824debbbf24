"""Settings that meet each other: each acts, or is refused with its cause."""

import pytest
import torch
from command_line import SHORT_RUN, result_of, succeed
from quick_cases import quick_first

from nlap_torch.cli.train_output import summary


@pytest.mark.parametrize(
    "never", ["+trainer.limit_val_batches=0", "+trainer.check_val_every_n_epoch=3"]
)
def test_the_best_epoch_needs_a_validation(never, refused):
    assert "never validate" in refused("train", *SHORT_RUN, "model.select=best", never)


def test_a_plateau_counts_validations(nlap):
    plateau = ["optimizer.schedule=plateau", "+trainer.check_val_every_n_epoch=3"]
    succeed("train", *SHORT_RUN, *plateau, "trainer.max_epochs=7", "hydra.run.dir=run")
    (schedule,) = torch.load("run/checkpoints/last.ckpt")["lr_schedulers"]
    assert schedule["last_epoch"] == 2


@pytest.mark.filterwarnings("error:overflow", "ignore::nlap_torch.NumericalWarning")
@pytest.mark.parametrize("rate", quick_first(["lr=1e30", "lr=1e6", "readout_lr=1e30"]))
@pytest.mark.parametrize("data", [[], ["data.samples=20", "sigma=tanh"]], ids=["mlp", "one step"])
def test_a_huge_rate_is_said_to_diverge(rate, data, refused):
    assert "diverged" in refused("train", *SHORT_RUN, *data, f"optimizer.{rate}")


def test_a_two_sided_sigma_is_not_evaluated_on_symmetric_matrices(refused):
    succeed("train", "method=closed_form", "ensemble=bicluster", "hydra.run.dir=run")
    assert "ensemble=bicluster" in refused("evaluate", "source=run", "ensemble=submatrix")


def test_a_gain_below_one_is_said_to_raise_the_threshold(nlap, tmp_path):
    succeed("train", "method=closed_form", "transform=likelihood", "hydra.run.dir=run")
    assert "it raises β*" in summary(result_of("run") | {"gain": 0.95}, tmp_path, "")
    assert "it lowers β*" in summary(result_of("run") | {"gain": 1.05}, tmp_path, "")


@pytest.mark.slow
def test_training_at_depth_three_comes_near_the_floor(nlap):
    succeed("train", "depth=3", "experiment=quick", "progress=false", "hydra.run.dir=run")
    assert 0.657 < result_of("run")["beta_star"] <= 0.67
