"""Training on Apple silicon, where Lightning picks a GPU that the model cannot use."""

import warnings

import torch
from lightning.pytorch import Trainer
from lightning.pytorch.accelerators import CPUAccelerator
from lightning.pytorch.strategies import SingleDeviceStrategy

from nlap_torch.errors import NlapError, SettingWarning

_WHY_NOT_MPS = "MPS has neither float64 nor a symmetric eigensolver"


def leave_mps(trainer: Trainer) -> None:
    """Move a Trainer from MPS to the CPU. It must not have moved the model yet."""
    strategy = trainer.strategy
    if strategy.root_device.type != "mps":
        return
    if not isinstance(strategy, SingleDeviceStrategy):
        raise NlapError(f"{_WHY_NOT_MPS}. Give the Trainer accelerator='cpu'.")
    warnings.warn(
        f"{_WHY_NOT_MPS}, so this Trainer uses the CPU. accelerator='cpu' says so beforehand.",
        SettingWarning,
        stacklevel=2,
    )
    strategy.accelerator = CPUAccelerator()
    strategy._root_device = torch.device("cpu")  # Lightning has no setter for it.
