"""From the host to a device, without waiting for that."""

import numpy as np
import torch
from torch import Tensor


def upload(array: np.ndarray, device: torch.device, dtype: torch.dtype | None = None) -> Tensor:
    """An array as a tensor on a device. A plain copy would wait for all of a GPU's queued work."""
    tensor = torch.from_numpy(array).to(dtype=dtype)
    if device.type == "cuda":
        tensor = tensor.pin_memory()
    # Other devices may read the host's memory after it has been freed.
    return tensor.to(device, non_blocking=device.type in ("cuda", "meta"))
