"""Spread a sweep's parallel jobs over the GPUs.

Each job locks the lowest-numbered free slot, and slots are dealt to the GPUs in turn. The locks are
files, so the jobs need not talk to each other, and a job that dies frees its slot.
"""

import hashlib
import os
import socket
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import torch
from filelock import FileLock, Timeout


def is_one_process(trainer: Mapping[str, object]) -> bool:
    """Whether these `trainer.*` settings ask for one device, and no DDP."""
    if trainer.get("num_nodes", 1) != 1 or trainer.get("strategy", "auto") != "auto":
        return False
    devices = trainer.get("devices", 1)
    if isinstance(devices, list):
        return len(devices) == 1
    if devices in ("auto", -1):  # Both mean every device.
        return torch.cuda.device_count() <= 1
    return str(devices) == "1"


@contextmanager
def least_busy(sweep: Path, gpus: int) -> Iterator[int]:
    """The index of the GPU with the fewest of this sweep's jobs, held until the block ends."""
    slots = _slots_folder(sweep)
    slots.mkdir(parents=True, exist_ok=True)
    for slot in count():
        lock = FileLock(slots / str(slot), timeout=0)
        try:
            lock.acquire()
        except Timeout:
            continue
        break
    try:
        yield slot % gpus
    finally:
        lock.release()


def _slots_folder(sweep: Path) -> Path:
    """Only jobs that see the same GPUs of the same machine compete."""
    visible = socket.gethostname() + os.environ.get("CUDA_VISIBLE_DEVICES", "")
    return sweep / ".gpus" / hashlib.sha256(visible.encode()).hexdigest()[:8]
