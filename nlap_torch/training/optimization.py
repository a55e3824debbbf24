"""The learner's default optimizer, and any scheduler in the form that Lightning takes."""

import math
from collections.abc import Mapping
from typing import Any

import torch
from lightning.pytorch import Trainer
from torch.optim import Optimizer, lr_scheduler

from nlap_torch.errors import NlapError, require_choice
from nlap_torch.sigma.model import as_model
from nlap_torch.training.classifier import Classifier

SCHEDULES = ("cosine", "plateau", "constant")
READOUT_LR = 0.02


def family_defaults(family: str) -> tuple[float, float]:
    """The rate and the weight decay that suit a family of σ."""
    return (0.003, 1.5) if family == "mlp" else (0.03, 0.0)


def adamw(
    model: Classifier, lr: float | None, readout_lr: float | None, weight_decay: float | None
) -> Optimizer:
    """σ at its own rate. The readout, the layers and the transform share another."""
    stages = as_model(model.sigma)
    sides = stages.functions
    usual_lr, usual_decay = family_defaults(sides[0].family)
    own = list(dict.fromkeys(p for side in sides for p in side.parameters() if p.requires_grad))
    others = [model.readout, *stages.field.parameters()]
    shared = {"lr": readout_lr or READOUT_LR}
    groups: list[dict[str, Any]] = [{"params": own}, {"params": others} | shared]
    if stages.transform is not None and (
        entries := [p for p in stages.transform.parameters() if p.requires_grad]
    ):
        groups.append({"params": entries, "weight_decay": 0.0} | shared)
    decay = usual_decay if weight_decay is None else weight_decay
    fused = model.readout.device.type in ("cpu", "cuda")
    return torch.optim.AdamW(groups, lr=lr or usual_lr, weight_decay=decay, fused=fused)


def plateau(optimizer: Optimizer, patience: int = 10) -> Any:
    """Halve the rate after so many epochs without progress."""
    return lr_scheduler.ReduceLROnPlateau(optimizer, factor=0.5, patience=patience)


def schedule(scheduler: Any, optimizer: Optimizer, trainer: Trainer) -> dict[str, Any]:
    """Lightning's `lr_scheduler` entry, for a name or for what a user's callable gives."""
    if scheduler in ("cosine", "constant"):
        return _cosine(optimizer, trainer, flat=scheduler == "constant")
    made = (plateau if scheduler == "plateau" else scheduler)(optimizer)
    config = dict(made) if isinstance(made, Mapping) else {"scheduler": made}
    if not hasattr(config.get("scheduler"), "state_dict"):
        raise NlapError("scheduler must give a torch scheduler, or Lightning's dictionary for one.")
    if isinstance(config["scheduler"], lr_scheduler.OneCycleLR | lr_scheduler.CyclicLR):
        config.setdefault("interval", "step")
    if isinstance(config["scheduler"], lr_scheduler.ReduceLROnPlateau):
        config.setdefault("monitor", "val/loss" if trainer.enable_validation else "train/loss")
    return config


def _cosine(optimizer: Optimizer, trainer: Trainer, flat: bool) -> dict[str, Any]:
    """Down to zero at whichever limit the Trainer meets first. With no limit, the rate stays."""
    epochs = trainer.max_epochs if (trainer.max_epochs or 0) > 0 else math.inf
    by_step = trainer.max_steps > 0 and trainer.estimated_stepping_batches == trainer.max_steps
    total: Any = math.inf if flat else trainer.max_steps if by_step else epochs
    cosine = lr_scheduler.LambdaLR(
        optimizer, lambda done: (1 + math.cos(math.pi * min(done / total, 1))) / 2
    )
    return {"scheduler": cosine, "interval": "step" if by_step else "epoch"}


def check(optimizer: Any, scheduler: Any, rates: dict[str, float | None]) -> None:
    """Refuse arguments that are impossible, or that could not act."""
    given = [name for name, rate in rates.items() if rate is not None]
    if optimizer is not None and not callable(optimizer):
        raise NlapError("optimizer must be a callable, as in partial(torch.optim.SGD, lr=0.1).")
    if optimizer is not None and given:
        raise NlapError(f"{given[0]} is for the default optimizer. Set it in your own instead.")
    if any(
        not (rates[name] or 0) > 0 for name in given if (name, rates[name]) != ("weight_decay", 0)
    ):
        raise NlapError("lr and readout_lr must be positive, and weight_decay not negative.")
    if scheduler is not None and not callable(scheduler):
        require_choice("scheduler, if not a callable,", scheduler, SCHEDULES)
