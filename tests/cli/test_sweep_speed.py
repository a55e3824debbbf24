"""What a sweep's jobs share: a composed config, drawn data and a figure's frame."""

import io

import numpy as np
import pytest
from command_line import result_of, succeed
from hydra import initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import ConfigCompositionException
from hydra.types import RunMode
from omegaconf import OmegaConf
from PIL import Image
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import nlap_torch as nl
from nlap_torch.cli.composing import composing_once
from nlap_torch.data import synthetic
from nlap_torch.runs.recipes import config_folder
from nlap_torch.sigma.serialization import describe
from nlap_torch.training.picture import picture_of_run
from nlap_torch.training.rendering import as_png

BRIEF = ("data.n=16", "data.samples=80", "trainer.max_epochs=1", "+trainer.logger=false")
JOBS = [
    ["sigma=mlp", "seed=0", "optimizer.lr=0.1"],
    ["sigma=mlp", "seed=1", "optimizer.lr=null"],
    ["sigma=tanh", "seed=1", "optimizer.lr=1e-3"],
    ["experiment=quick", "data.samples=10", "data.beta='${seed}'"],
    ["experiment=quick", "data.samples=20", "data.beta=2"],
    ["data.split=[0.5,0.25,0.25]", "+trainer.max_steps=3"],
    ["data.split=null", "+trainer.max_steps=4"],
    ["data.n=9", "data={n:25}"],
    ["data.n=16", "data={n:25}"],
    ["seed=2", "++seed=3"],
    ["seed=4", "++seed=3"],
]


def test_each_job_gets_the_config_that_hydra_composes():
    with initialize_config_dir(str(config_folder()), version_base="1.3"):
        loader = GlobalHydra.instance().config_loader()
        master = loader.load_configuration("train", ["hydra.sweep.dir=s"], RunMode.MULTIRUN)

        def configs():
            return [OmegaConf.to_container(loader.load_sweep_config(master, job)) for job in JOBS]

        by_hydra = configs()
        with composing_once():
            assert configs() == by_hydra
            with pytest.raises(ConfigCompositionException, match=r"data\.m"):
                loader.load_sweep_config(master, ["data.m=3"])


@pytest.fixture
def draws(monkeypatch):
    """The number of matrices in each draw."""
    counts = []
    sample = nl.Ensemble.sample

    def counting(self, *arguments, **options):
        drawn = sample(self, *arguments, **options)
        counts.append(len(drawn.matrix))
        return drawn

    monkeypatch.setattr(nl.Ensemble, "sample", counting)
    return counts


def test_jobs_on_the_same_data_draw_it_once(nlap, draws):
    succeed("train", "-m", *BRIEF, "data.batch_size=20,30", "seed=0,1", "hydra.sweep.dir=s")
    assert sum(draws) == 2 * 80
    assert not synthetic._shared_sets
    succeed("train", *BRIEF, "data.batch_size=30", "seed=1", "hydra.run.dir=alone")
    assert describe(nl.load_sigma("s/3")) == describe(nl.load_sigma("alone"))
    assert result_of("s/3")["test_loss"] == result_of("alone")["test_loss"]


@pytest.mark.parametrize(
    "swept",
    [
        "data.beta=1,2",
        "ensemble=submatrix,clique",
        "ensemble.noise=gaussian,laplace",
        "data.split=[0.5,0.25,0.25],[0.25,0.5,0.25]",
        "trainer.precision=32-true,64-true",
    ],
)
def test_jobs_on_other_data_draw_their_own(swept, nlap, draws):
    succeed("train", "-m", *BRIEF, swept)
    assert sum(draws) == 2 * 80


def test_the_sets_that_are_kept_stay_within_the_bound(nlap, draws, monkeypatch):
    """With room for two of three sets, one outlasts each round."""
    one_set = 80 * 16 * 16 * 4
    monkeypatch.setattr(synthetic, "SHARED_BYTES", 2.9 * one_set)
    succeed("train", "-m", *BRIEF, "sigma=tanh,step", "seed=0,1,2")
    assert 3 * 80 < sum(draws) < 6 * 80


def pixels(png):
    return np.asarray(Image.open(io.BytesIO(png)).convert("RGB"), float)


def test_a_picture_over_a_shared_frame_is_the_whole_figure():
    for height, title in [(1.0, "one"), (1.1, "two"), (9.0, "three"), (1.0, "four")]:
        sigma = nl.Tanh(height, 0.7)
        with picture_of_run(sigma, sigma, nl.PlantedSubmatrix(), None, title) as figure:
            ours = pixels(as_png(figure, 100))
            whole = io.BytesIO()
            figure.savefig(whole, dpi=100)
        assert np.abs(ours - pixels(whole.getvalue())).mean() < 0.01


def test_tensorboards_last_picture_is_the_runs_figure(tmp_path):
    data = {"n": 16, "samples": 80, "batch_size": 30}
    nl.train(tmp_path, data=data, trainer={"max_epochs": 3}, progress=False)
    (events,) = {path.parent for path in tmp_path.rglob("events.*")}
    pictures = EventAccumulator(str(events)).Reload().Images("sigma")
    assert [picture.step for picture in pictures] == [2, 6]
    in_the_folder = np.asarray(Image.open(tmp_path / "sigma.png").reduce(2))
    np.testing.assert_array_equal(pixels(pictures[-1].encoded_image_string), in_the_folder)
