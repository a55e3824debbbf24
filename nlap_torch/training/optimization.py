"""The learner's default optimizer, and any scheduler in the form that Lightning takes."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import torch
from lightning.pytorch import Trainer
from torch.nn import Module, Parameter
from torch.optim import Optimizer, lr_scheduler

from nlap_torch.errors import NlapError, require_choice
from nlap_torch.sigma.feature_field import FeatureField
from nlap_torch.sigma.mlp import MLP
from nlap_torch.training.classifier import Classifier
from nlap_torch.training.options import PATIENCE, RATES, READOUT_LR, SCHEDULES, Options

# A feature field's network picks up small weights by chance, which this pulls back.
FEATURE_DECAY = 1.0

MakeOptimizer = Callable[[list[Parameter]], Optimizer]
MakeScheduler = Callable[[Optimizer], object]
# Lightning's `lr_scheduler` entry: the scheduler, when it steps, and what it monitors.
SchedulerConfig = dict[str, Any]


def family_defaults(family: str) -> dict[str, float]:
    """The rates that suit a family of σ. An MLP has thousands of weights, and a formula a few."""
    if family == MLP.family:
        return {"lr": 0.003, "weight_decay": 1.5}
    return {"lr": 0.03, "weight_decay": 0.0}


def adamw(classifier: Classifier, objective: object, options: Options) -> Optimizer:
    """σ learns at its own rate. The readout, the field and the transform share another."""
    model = classifier.sigma
    usual = family_defaults(model.rows.family)
    shared_lr = options.readout_lr or READOUT_LR
    field = model.field
    # Plain layers share the readout's group, as the optimizer of a stored checkpoint has them.
    has_own_group = field.takes_features or model.has_network
    of_layers = [] if has_own_group else list(field.parameters())
    decaying = field.decaying_parameters() if isinstance(field, FeatureField) else []
    others = [model.transform, field if has_own_group else None, objective]
    lasting = _trainable(part for part in others if isinstance(part, Module))
    lasting = [weight for weight in lasting if not any(weight is one for one in decaying)]
    groups: list[dict[str, object]] = [
        {"params": _trainable(model.functions)},
        {"params": [classifier.readout.weights, *of_layers], "lr": shared_lr},
    ]
    if classifier.readout.count > 1 or model.has_network:  # Decay would undo what was fitted.
        groups[1]["weight_decay"] = 0.0
    if lasting:
        groups.append({"params": lasting, "lr": shared_lr, "weight_decay": 0.0})
    if decaying:
        groups.append({"params": decaying, "lr": shared_lr, "weight_decay": FEATURE_DECAY})
    decay = options.weight_decay
    return torch.optim.AdamW(
        groups,
        lr=options.lr or usual["lr"],
        weight_decay=usual["weight_decay"] if decay is None else decay,
        fused=classifier.readout.weights.device.type in ("cpu", "cuda"),
    )


def _trainable(modules: Iterable[Module]) -> list[Parameter]:
    """Each parameter once, although the two sides may share one."""
    every = [parameter for module in modules for parameter in module.parameters()]
    return [parameter for parameter in dict.fromkeys(every) if parameter.requires_grad]


def plateau(optimizer: Optimizer, patience: int = PATIENCE) -> lr_scheduler.ReduceLROnPlateau:
    """Halve the rate after so many validations without progress."""
    return lr_scheduler.ReduceLROnPlateau(optimizer, factor=0.5, patience=patience)


def schedule(
    scheduler: MakeScheduler | str, optimizer: Optimizer, trainer: Trainer
) -> SchedulerConfig:
    """For a name in `SCHEDULES`, or for what a user's callable gives."""
    if callable(scheduler):
        return _completed(scheduler(optimizer), trainer)
    if scheduler == "plateau":
        return _completed(plateau(optimizer), trainer)
    return _cosine(optimizer, trainer, constant=scheduler == "constant")


def _completed(made: object, trainer: Trainer) -> SchedulerConfig:
    """Fill in what some of torch's schedulers need Lightning to be told."""
    config = dict(made) if isinstance(made, Mapping) else {"scheduler": made}
    if not hasattr(config.get("scheduler"), "state_dict"):
        raise NlapError("scheduler must give a torch scheduler, or Lightning's dictionary for one.")
    if isinstance(config["scheduler"], lr_scheduler.OneCycleLR | lr_scheduler.CyclicLR):
        config.setdefault("interval", "step")
    if isinstance(config["scheduler"], lr_scheduler.ReduceLROnPlateau):
        config.setdefault("monitor", "val/loss" if trainer.enable_validation else "train/loss")
        if str(config["monitor"]).startswith("val/"):
            _wait_for_validation(config, trainer)
    return config


def _wait_for_validation(config: SchedulerConfig, trainer: Trainer) -> None:
    """Step once for each validation. An epoch without one has nothing new to judge by."""
    epochs = trainer.check_val_every_n_epoch
    if epochs is None:  # Validation goes by steps, and may not have come yet.
        config.setdefault("strict", False)
    elif config.get("interval", "epoch") == "epoch":
        config.setdefault("frequency", epochs)


def _cosine(optimizer: Optimizer, trainer: Trainer, constant: bool) -> SchedulerConfig:
    """Down to zero at whichever limit the Trainer meets first. With no limit, the rate stays."""
    by_step = trainer.max_steps > 0 and trainer.estimated_stepping_batches == trainer.max_steps
    limit = trainer.max_steps if by_step else trainer.max_epochs
    total = math.inf if constant or limit is None or limit <= 0 else limit

    def factor(done: int) -> float:
        return (1 + math.cos(math.pi * min(done / total, 1))) / 2

    cosine = lr_scheduler.LambdaLR(optimizer, factor)
    return {"scheduler": cosine, "interval": "step" if by_step else "epoch"}


def follow_cosine(trainer: Trainer) -> None:
    """Set the rates from the schedule. A checkpoint holds those of a run that was to end sooner."""
    for config in trainer.lr_scheduler_configs:
        cosine = config.scheduler
        assert isinstance(cosine, lr_scheduler.LambdaLR)
        groups = zip(cosine.optimizer.param_groups, cosine.base_lrs, cosine.lr_lambdas, strict=True)
        for group, rate, factor in groups:
            group["lr"] = rate * factor(cosine.last_epoch)


def step_on_plateau(trainer: Trainer, metrics: Mapping[str, float]) -> None:
    """Lightning would do this after the checkpoint, and a resumed run would lose the step."""
    known = {**trainer.callback_metrics, **metrics}
    for config in trainer.lr_scheduler_configs:
        due = config.interval == "epoch" and (trainer.current_epoch + 1) % config.frequency == 0
        if config.reduce_on_plateau and due and config.monitor in known:
            config.scheduler.step(float(known[config.monitor]))  # type: ignore[arg-type]


def check(optimizer: object, scheduler: object, options: Options) -> None:
    """Refuse arguments that are impossible, or that could not act."""
    if optimizer is not None and not callable(optimizer):
        raise NlapError("optimizer must be a callable, as in partial(torch.optim.SGD, lr=0.1).")
    for name in RATES:
        rate = getattr(options, name)
        if rate is None:
            continue
        if optimizer is not None:
            raise NlapError(f"{name} is for the default optimizer. Set it in your own instead.")
        possible = rate >= 0 if name == "weight_decay" else rate > 0
        if not possible:
            raise NlapError("lr and readout_lr must be positive, and weight_decay not negative.")
    if scheduler is not None and not callable(scheduler):
        require_choice("scheduler, if not a callable,", scheduler, SCHEDULES)
