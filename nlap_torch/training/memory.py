"""Refuse an allocation that would not fit, before making it."""

from contextlib import suppress
from pathlib import Path

import psutil
import torch

from nlap_torch.errors import NlapError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_bytes(device: torch.device) -> int:
    """Free memory on the device, within a container's limit if there is one."""
    if device.type == "cuda":
        # The driver counts the blocks that torch has cached as used, but torch can reuse them.
        cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return torch.cuda.mem_get_info(device)[0] + cached
    free = psutil.virtual_memory().available
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            free = min(free, int(Path(path).read_text()))
    return free


def require_memory(size: int, device: torch.device, what: str, remedy: str) -> None:
    """Raise unless `size` bytes fit with some room to work in."""
    free = available_bytes(device)
    if size > 0.8 * free:
        raise NlapError(
            f"{what} needs {size / 1e9:,.1f} GB, and {device} has {free / 1e9:,.1f} GB free. "
            f"{remedy}"
        )
