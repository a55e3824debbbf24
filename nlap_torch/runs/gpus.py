"""Spread a sweep's parallel jobs over the GPUs."""

import hashlib
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout


@contextmanager
def least_busy(sweep: Path, gpus: int) -> Iterator[int]:
    """Hold a seat on the GPU with the fewest of this sweep's jobs. A job's death frees its seat."""
    visible = socket.gethostname() + os.environ.get("CUDA_VISIBLE_DEVICES", "")
    seats = sweep / ".gpus" / hashlib.sha256(visible.encode()).hexdigest()[:8]
    seats.mkdir(parents=True, exist_ok=True)
    for seat in count():
        lock = FileLock(seats / str(seat), timeout=0)
        with suppress(Timeout):
            lock.acquire()
            break
    try:
        yield seat % gpus
    finally:
        lock.release()
