"""A setting acts, or is refused in one line before any work, or says that it has no effect."""

import pytest
from command_line import SHORT_RUN, succeed
from quick_cases import quick_first

from nlap_torch.errors import SettingWarning


@pytest.mark.parametrize(
    ("command", "message"),
    quick_first(
        [
            ("train data.bta=1", "Did you mean data.beta"),
            ("train +data.bta=1", "not a setting"),
            ("train sigma=cubic", "Choose from mlp"),
            ("train solver=magic", "eigvalsh"),
            ("train data.n=-4", "data.n=-4"),
            ("train data.beta=50", "Lower β"),
            ("train data.samples=2", "split empty"),
            ("train data.n=2000 data.samples=1000000 data.batch_size=4", "data.fresh=true"),
            ("train data.path=absent.npz", "Cannot read"),
            ("train trainer.precision=16-mixed", "full precision"),
            ("train trainer.max_epochs=0", "1 or more"),
            ("train +trainer.max_step=3", "max_steps"),
            ("train method=grid sigma=mlp", "method=threshold"),
            ("train ensemble=half_normal ensemble.eta=[-1,1]", "positive mean"),
            ("train seed=0,1", "-m"),
            ("train resume=absent", "no run has started"),
            ("train resume=absent seed=1", "takes no others"),
            ("train data.n", "KEY=VALUE"),
            ("evaluate source=absent", "paper_tanh"),
            ("evaluate study=phase_transition study.trials=0", "study.trials=0"),
            ("evaluate study=sweep", "no sweep"),
            ("evaluate device=tpu", "cpu"),
            ("fnd", "not a command"),
        ],
        quick=3,
    ),
)
def test_refusals_come_before_any_work(command, message, refused, tmp_path):
    assert message in refused(*command.split())
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert not files


@pytest.mark.parametrize(
    ("overrides", "message"),
    quick_first(
        [
            ("+trainer.logger=wandb", "_target_"),
            ("trainer.gradient_clip_val=-1", "0 or more"),
            ("+trainer.log_every_n_steps=0", "1 or more"),
            ("+trainer.enable_checkpointing=never", "true or false"),
            ("+trainer.callbacks=[early]", "_target_"),
            ("+trainer.profiler._target_=a.B", "where none is taken"),
            ("+trainer.logger._target_=pathlib.Path", "Lightning Logger"),
            ("+scheduler._target_=absent.Schedule", "Cannot build scheduler"),
            ("+optimizer._target_=torch.optim.SGD +optimizer.momentun=1", "momentun"),
            ("+scheduler=cosine", "scheduler"),
            ("ensemble.freedom=5", "has no freedom"),
            ("data.columns=5", "bicluster"),
            ("metric=test_loss method=closed_form", "needs data"),
            ("transform=learned ensemble=clique", "two values"),
            ("transform=learned ensemble=half_normal", "raised alike"),
        ],
        quick=2,
    ),
)
def test_a_setting_that_cannot_be_is_refused(overrides, message, refused):
    assert message in refused("train", *overrides.split())


@pytest.mark.parametrize(
    ("overrides", "message"),
    quick_first(
        [
            ("sigma=tanh +sigma.width=8", "sigma.width has no effect with sigma=tanh"),
            ("optimizer.patience=3", "plateau"),
            ("+method.steps=3", "method=data"),
            ("method=closed_form", "data.n, data.samples, trainer.max_epochs have no effect"),
        ]
    ),
)
def test_a_harmless_setting_gets_a_warning(overrides, message):
    with pytest.warns(SettingWarning, match=message):
        succeed("train", *SHORT_RUN, *overrides.split())


def test_a_solver_that_cannot_run_here_leaves_no_run(refused, tmp_path):
    arguments = ["solver=fused", "trainer.accelerator=cpu", "hydra.run.dir=run"]
    assert "needs a GPU" in refused("train", *arguments)
    assert not (tmp_path / "run").exists()
