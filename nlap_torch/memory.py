"""Refuse an allocation that would not fit, before making it."""

from contextlib import suppress
from pathlib import Path

import psutil
import torch

from nlap_torch.errors import TooLarge

# A container's memory limit, under cgroups v2 and v1. psutil sees only the host's memory.
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# One allocation may take this much of the free memory. The rest is room to work in.
_USABLE_FRACTION = 0.8
_GIGABYTE = 1e9


def available_bytes(device: torch.device) -> int:
    """Free memory on the device, within a container's limit if there is one."""
    if device.type == "cuda":
        free, _total = torch.cuda.mem_get_info(device)
        # The driver counts the blocks that torch has cached as used, but torch can reuse them.
        cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return free + cached
    free = psutil.virtual_memory().available
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # With no limit, the file is absent or says "max".
            free = min(free, int(Path(path).read_text()))
    return free


def require_memory(size: int, device: torch.device, what: str, remedy: str) -> None:
    """Raise unless `size` bytes fit. The message starts with `what` and ends with `remedy`."""
    free = available_bytes(device)
    if size > _USABLE_FRACTION * free:
        raise TooLarge(
            f"{what} needs {size / _GIGABYTE:,.1f} GB, and {device} has "
            f"{free / _GIGABYTE:,.1f} GB free. {remedy}"
        )
