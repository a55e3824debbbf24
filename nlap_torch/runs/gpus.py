"""Spread a sweep's parallel jobs over the GPUs.

Each job locks the lowest-numbered free slot, and slots are dealt to the GPUs in turn. The locks are
files, so the jobs need not talk to each other, and a job that dies frees its slot.
"""

import hashlib
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout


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
