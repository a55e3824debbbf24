"""The public learner, under a user's own Trainer."""

import copy
import gc
import math
import weakref
from functools import partial

import lightning as L
import numpy as np
import pytest
import torch
from lightning.pytorch.callbacks import EarlyStopping, LambdaCallback
from lightning.pytorch.loggers import CSVLogger
from scipy import stats
from torch.utils.data import DataLoader, TensorDataset

import nlap_torch as nl
from nlap_torch.data.synthetic import FixedSource

# Lightning's advice to the user of a Trainer, on runs that are tiny by design.
pytestmark = [
    pytest.mark.filterwarnings("ignore:The number of training batches"),
    pytest.mark.filterwarnings("ignore:You defined a `validation_step` but have no"),
]


class Erf(nl.Nonlinearity):
    def __init__(self):
        super().__init__()
        self.scale = torch.nn.Parameter(torch.ones(2))

    def forward(self, x):
        return self.scale[0] * torch.erf(self.scale[1] * x)


class Net(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.last = torch.nn.Linear(1, 1)
        torch.nn.init.ones_(self.last.weight)

    def forward(self, x):
        return self.last(x[..., None])[..., 0].tanh()


@pytest.fixture(autouse=True)
def _seeded_in_an_empty_folder(tmp_path, monkeypatch):
    torch.manual_seed(0)
    monkeypatch.chdir(tmp_path)


def trainer(**options):
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    return L.Trainer(**quiet | {"accelerator": "cpu"} | options)


def small(**options):
    return nl.MatrixData(**{"n": 25, "beta": 1.8, "samples": 200, "batch_size": 50} | options)


def own_loader(**options):
    labels = torch.arange(120) % 2
    matrices = nl.PlantedSubmatrix().sample(25, 2 * labels).matrix
    return DataLoader(TensorDataset(matrices, labels), 40, **options)


def test_a_users_sigma_from_fit_to_file():
    learner = nl.SigmaLearner(Erf())
    data = nl.MatrixData(nl.PlantedSubmatrix(), n=100, beta=1.3, samples=4000)
    fitter = L.Trainer(max_epochs=5)
    fitter.fit(learner, data)
    threshold = nl.beta_star(learner.monotone_sigma())
    assert fitter.callback_metrics["beta_star"] == pytest.approx(threshold)
    assert threshold < 0.8
    assert {"train/loss", "val/loss", "val/accuracy", "val/auc"} <= set(fitter.callback_metrics)
    assert fitter.test(learner, data)[0]["test/accuracy"] > 0.88
    assert fitter.validate(learner, data)[0]["val/auc"] > 0.9
    matrix = next(iter(data.predict_dataloader()))[0]
    torch.testing.assert_close(fitter.predict(learner, data)[0], learner(matrix))
    path = fitter.checkpoint_callback.best_model_path
    loaded = nl.SigmaLearner.load_from_checkpoint(path, sigma=Erf())
    torch.testing.assert_close(loaded(matrix), learner(matrix))
    assert nl.beta_star(nl.load_sigma(path)) == threshold
    with pytest.raises(nl.NlapError, match="sigma=Mine"):
        nl.SigmaLearner.load_from_checkpoint(path)


@pytest.mark.parametrize("sigma", [nl.Tanh, Net, lambda: torch.tanh])
@pytest.mark.parametrize(
    ("optimizer", "scheduler"),
    [
        (partial(torch.optim.SGD, lr=0.1), partial(torch.optim.lr_scheduler.StepLR, step_size=1)),
        (
            partial(torch.optim.LBFGS, lr=0.1, max_iter=2),
            torch.optim.lr_scheduler.ReduceLROnPlateau,
        ),
    ],
)
def test_any_loader_optimizer_and_scheduler(sigma, optimizer, scheduler):
    learner = nl.SigmaLearner(sigma(), optimizer=optimizer, scheduler=scheduler)
    fitter = trainer(max_epochs=2)
    fitter.fit(learner, own_loader(shuffle=True))
    assert isinstance(fitter.optimizers[0], optimizer.func)
    assert fitter.lr_scheduler_configs[0].scheduler.last_epoch == 2
    assert fitter.test(learner, own_loader())[0]["test/auc"] > 0.9
    assert fitter.callback_metrics["beta_star"] < 1


def test_a_loader_that_can_be_read_once_loses_no_batch():
    fitter = trainer(max_epochs=1)
    fitter.fit(nl.SigmaLearner(nl.Tanh()), (batch for batch in own_loader()))
    assert fitter.global_step == 3


@pytest.mark.parametrize("limits", [{"max_steps": 12}, {"max_steps": 12, "max_epochs": 100}])
def test_the_cosine_follows_max_steps(limits):
    rates = []
    watch = LambdaCallback(
        on_train_batch_start=lambda t, *_: rates.append(t.optimizers[0].param_groups[0]["lr"])
    )
    trainer(callbacks=[watch], **limits).fit(nl.SigmaLearner(nl.Tanh()), small())
    assert rates == pytest.approx([0.015 * (1 + math.cos(math.pi * s / 12)) for s in range(12)])


def test_early_stopping_a_logger_and_logging_by_step():
    stop = EarlyStopping("beta_star", min_delta=1, patience=2)
    logger = CSVLogger("logs")
    fitter = trainer(max_epochs=50, callbacks=[stop], logger=logger, log_every_n_steps=1)
    fitter.fit(nl.SigmaLearner(nl.Tanh()), small())
    assert fitter.current_epoch == 3
    losses = np.genfromtxt(f"{logger.log_dir}/metrics.csv", delimiter=",", names=True)["trainloss"]
    assert np.isfinite(losses).sum() == 9


@pytest.mark.parametrize("transform", [None, "learned", "likelihood"])
def test_a_checkpoint_rebuilds_the_learner(transform):
    learner = nl.SigmaLearner(nl.deepen(nl.MLP(2, 3), 2, 1.8), transform=transform, compress=True)
    fitter = trainer(max_epochs=2)
    fitter.fit(learner, small(source=nl.PlantedSubmatrix("laplace")))
    loaded = nl.SigmaLearner.load_from_checkpoint(fitter.checkpoint_callback.best_model_path)
    matrix = nl.PlantedSubmatrix().sample(30, [0, 2]).matrix
    torch.testing.assert_close(loaded(matrix), learner(matrix))
    assert nl.beta_star(loaded.monotone_sigma()) == nl.beta_star(learner.monotone_sigma())


def test_forward_changes_no_state():
    learner = nl.SigmaLearner(nl.deepen(nl.MLP(2, 3), 2, 1.8), transform="learned")
    attributes = [dict(vars(module)) for module in learner.modules()]
    weights = copy.deepcopy(learner.state_dict())
    learner(next(iter(small(source=nl.PlantedSubmatrix("laplace")).train_dataloader())))
    for module, before in zip(learner.modules(), attributes, strict=True):
        assert vars(module).keys() == before.keys()
        assert [name for name in before if vars(module)[name] is not before[name]] == []
    torch.testing.assert_close(learner.state_dict(), weights, atol=0, rtol=0)


def test_a_checkpoint_cannot_name_code_to_run(tmp_path):
    fitter = trainer(max_epochs=1)
    fitter.fit(nl.SigmaLearner(nl.Tanh()), small())
    checkpoint = torch.load(fitter.checkpoint_callback.best_model_path)
    checkpoint["hyper_parameters"]["_instantiator"] = "no_such_module.instantiate"
    torch.save(checkpoint, "named.ckpt")
    assert isinstance(nl.SigmaLearner.load_from_checkpoint("named.ckpt").sigma, nl.Tanh)


def test_a_subclass_with_its_own_forward_is_not_its_parent():
    class Narrow(nl.Tanh):
        def forward(self, x):
            return 0.2 * torch.erf(3 * x)

    nl.save_sigma(Narrow(), "sigma.json")
    assert nl.beta_star(Narrow()) == pytest.approx(0.9041, abs=1e-4)
    assert nl.beta_star(nl.load_sigma("sigma.json")) == pytest.approx(
        nl.beta_star(Narrow()), abs=1e-6
    )


@pytest.mark.parametrize("parent", [nl.Zero(), nl.Step([0], [0, 1]), nl.MLP(), nl.Spline([0, 0])])
def test_no_family_lends_its_formula_to_a_subclass(parent):
    parent.__class__ = type("Mine", (type(parent),), {"forward": lambda self, x: x.tanh()})
    nl.save_sigma(parent, "sigma.json")
    for sigma in (
        parent,
        nl.load_sigma("sigma.json"),
        nl.monotonize(parent, low=-9, high=9, points=2000),
    ):
        assert nl.beta_star(sigma) == pytest.approx(nl.beta_star(np.tanh), abs=1e-4)


@pytest.mark.slow
def test_a_users_ensemble_and_noise():
    class Uniform(nl.Noise):
        def sample(self, rng, size):
            return rng.uniform(3, 9, size)

    class Graded(nl.Ensemble):
        noise = Uniform()

        def draw_signal(self, rng, n, beta):
            return rng.random(n) * (rng.permutation(n) < beta * n**0.5)

    entries = Graded().sample(300, 0).matrix[0].triu(1) * 300**0.5
    law = stats.uniform(-(3**0.5), 2 * 3**0.5)
    assert stats.kstest(entries[entries != 0], law.cdf).pvalue > 0.001
    learner = nl.SigmaLearner(nl.Tanh())
    fitter = trainer(max_epochs=1)
    fitter.fit(learner, small(source=Graded()))
    expected = nl.beta_star(learner.monotone_sigma(), stats.uniform())
    assert fitter.callback_metrics["beta_star"] == pytest.approx(expected, abs=3e-3)


@pytest.mark.parametrize("sigma", [nl.Step.start(8), lambda x: (x > 0.5).to(x)])
def test_layers_learn_through_a_sigma_with_no_slope(sigma):
    deep = nl.deepen(nl.SigmaLearner(sigma).sigma, 2, 1.8)
    trainer(max_epochs=1).fit(nl.SigmaLearner(deep), small())
    assert deep.field.log_gains.abs() > 1e-3


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: nl.SigmaLearner(nl.Tanh), "torch module"),
        (lambda: nl.SigmaLearner(torch.nn.Linear(1, 1)), "any shape"),
        (lambda: nl.SigmaLearner(lambda x: x - x.mean()), "each entry alone"),
        (lambda: nl.SigmaLearner(optimizer=torch.optim.SGD, lr=0.1), "default optimizer"),
        (lambda: nl.SigmaLearner(lr=-1), "positive"),
        (lambda: nl.SigmaLearner(scheduler="linear"), "cosine"),
        (lambda: nl.SigmaLearner()(torch.ones(1, 3, 3).triu()), "not symmetric"),
        (lambda: nl.MatrixData(own_loader().dataset, n=5), "own n"),
        (lambda: nl.MatrixData(columns=5), "Bicluster"),
        (
            lambda: nl.SigmaLearner().training_step((torch.eye(2)[None], torch.tensor([2])), 0),
            "Labels",
        ),
    ],
)
def test_refusals(make, message):
    with pytest.raises(nl.NlapError, match=message):
        make()


def test_train_leaves_nothing_behind(monkeypatch):
    sources = []
    build = FixedSource.__init__

    def watched_build(source, *arguments, **options):
        sources.append(weakref.ref(source))
        build(source, *arguments, **options)

    monkeypatch.setattr(FixedSource, "__init__", watched_build)
    gc.disable()
    try:
        data = {"n": 25, "samples": 100}
        options = {"max_epochs": 1, "deterministic": True}
        nl.train("run", data=data, trainer=options, progress=False)
        assert sources
        assert not any(source() for source in sources)
    finally:
        gc.enable()
    assert not torch.are_deterministic_algorithms_enabled()
