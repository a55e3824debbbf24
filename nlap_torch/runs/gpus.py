"""How many of a sweep's jobs run at once, and on which GPU each does.

Each process locks the lowest-numbered free slot, and slots are dealt to the GPUs in turn. The locks
are files, so the processes need not talk to each other, and one that dies frees its slot.
"""

import hashlib
import os
import socket
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cache
from itertools import count
from pathlib import Path

import torch
from filelock import FileLock, Timeout

from nlap_torch.errors import NlapError
from nlap_torch.memory import available_bytes
from nlap_torch.transfer import gpu_count

# A default job should keep a GPU busy for a fifth of the time, so more than this would only queue.
_MOST_JOBS_PER_GPU = 5
# What is allowed for a default job, on the host and again on its GPU. Its data takes 1 GB.
_BYTES_PER_JOB = 4_000_000_000
_JOBS_WITH_NO_GPU = 2

_slots_held = ExitStack()


def parallel_jobs(jobs_per_gpu: object) -> int:
    """How many jobs `hydra/launcher=gpus` runs at once. None asks for as many as suit."""
    gpus = gpu_count()
    if jobs_per_gpu is None:
        return gpus * _jobs_that_suit(gpus) if gpus else _JOBS_WITH_NO_GPU
    if type(jobs_per_gpu) is not int or jobs_per_gpu < 1:  # isinstance would let a bool through.
        raise NlapError(f"jobs_per_gpu must be a whole number, 1 or more; got {jobs_per_gpu}.")
    return max(gpus, 1) * jobs_per_gpu


def _jobs_that_suit(gpus: int) -> int:
    """For each GPU. A job needs a core to issue its steps, and memory on both sides."""
    import joblib  # It comes with the launcher, and knows of a container's share of the cores.

    # Asking for a GPU's free memory would take some of it, for as long as the sweep lasts.
    cards = [torch.cuda.get_device_properties(index) for index in range(gpus)]
    by_gpu_memory = min(card.total_memory for card in cards) // _BYTES_PER_JOB
    by_host_memory = available_bytes(torch.device("cpu")) // (gpus * _BYTES_PER_JOB)
    by_cores = joblib.cpu_count() // gpus
    return max(1, min(_MOST_JOBS_PER_GPU, by_cores, by_host_memory, by_gpu_memory))


def is_one_process(trainer: Mapping[str, object]) -> bool:
    """Whether these `trainer.*` settings ask for one device, and no DDP."""
    if trainer.get("num_nodes", 1) != 1 or trainer.get("strategy", "auto") != "auto":
        return False
    devices = trainer.get("devices", 1)
    if isinstance(devices, list):
        return len(devices) == 1
    if devices in ("auto", -1):  # Both mean every device.
        return gpu_count() <= 1
    return str(devices) == "1"


@cache
def gpu_of_this_process(sweep: Path, gpus: int) -> int:
    """A launcher's worker keeps to one, since it holds memory on every GPU that it has used."""
    return _slots_held.enter_context(least_busy(sweep, gpus))


@contextmanager
def least_busy(sweep: Path, gpus: int) -> Iterator[int]:
    """The index of the GPU with the fewest of this sweep's processes, held until the block ends."""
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
