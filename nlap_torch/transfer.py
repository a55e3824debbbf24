"""Which device to use, and how to get an array there without waiting."""

import numpy as np
import torch
from torch import Tensor

from nlap_torch.errors import NlapError, require_choice


def gpu_count() -> int:
    """Those that torch can use. It also counts a card whose driver is too old for it."""
    return torch.cuda.device_count() if torch.cuda.is_available() else 0


def choose_device(name: str, setting: str = "device") -> torch.device:
    """`auto` is a GPU if there is one. A device that is not here is refused, as this `setting`."""
    gpus = [f"cuda:{index}" for index in range(gpu_count())]
    if name.startswith("cuda") and not gpus:
        raise NlapError(f"No CUDA device is visible, so {setting} must be auto or cpu.")
    require_choice(setting, name, ["auto", "cpu", "cuda", *gpus])
    if name == "auto":
        name = "cuda" if gpus else "cpu"
    return torch.device(name)


def upload(
    array: np.ndarray | Tensor, device: torch.device, dtype: torch.dtype | None = None
) -> Tensor:
    """An array as a tensor on a device. A plain copy would wait for all of a GPU's queued work."""
    tensor = (array if isinstance(array, Tensor) else torch.from_numpy(array)).to(dtype=dtype)
    if not tensor.is_cpu:
        return tensor.to(device)
    if device.type == "cuda":
        tensor = tensor.pin_memory()
    # MPS may read the host's memory after it has been freed.
    return tensor.to(device, non_blocking=device.type != "mps")
