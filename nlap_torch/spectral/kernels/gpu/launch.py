"""One launch of a kernel. Triton is imported only here, and only when it is needed."""

import os
from contextlib import nullcontext
from functools import cache
from importlib import import_module
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from nlap_torch.errors import NlapError

# Unless it is given a limit, NVIDIA's assembler spills registers to fit more programs on a chip.
_ALL_REGISTERS = 255
# Sixteen warps leave a thread 128. The assembler allocates them by a heuristic, and with these
# lower limits it spills nothing in any version that `make test-triton` tries.
_MOST_WARPS = 16
_REGISTERS_AT_MOST_WARPS = {"top_eigenpairs": 120, "apply_resolvents": 112}

Arguments = dict[str, Tensor | float]


class Kernel(NamedTuple):
    """A function in a module of this package."""

    module: str
    name: str


def is_interpreted() -> bool:
    """Whether Triton runs the kernels' source in NumPy, and so on any tensor."""
    return os.environ.get("TRITON_INTERPRET") == "1"


@cache
def triton_version() -> str | None:
    """None if it cannot be imported. Its distribution's name varies, so the module is asked."""
    try:
        return import_module("triton").__version__
    except Exception:  # A broken installation can fail in any way.
        return None


def launch(kernel: Kernel, grid: tuple[int, ...], arguments: Arguments) -> None:
    """Launch it on its tensors' own device, in that one's current stream."""
    device = next(value.device for value in arguments.values() if isinstance(value, Tensor))
    options: Arguments = {"enable_fp_fusion": True}
    if torch.version.hip is None:
        is_crowded = arguments.get("num_warps") == _MOST_WARPS
        options["maxnreg"] = _REGISTERS_AT_MOST_WARPS[kernel.name] if is_crowded else _ALL_REGISTERS
    on_its_device = torch.cuda.device(device) if device.type == "cuda" else nullcontext()
    try:
        function = getattr(import_module(f"{__package__}.{kernel.module}"), kernel.name)
        # The interpreter would warn of each NaN and infinity that the kernels use on purpose.
        with on_its_device, np.errstate(all="ignore"):
            function[grid](**arguments, **options)
    except Exception as error:  # A missing C compiler, an old GPU and an old Triton all differ.
        refusal = NlapError("Triton could not run the fused solver's kernel. Use solver='lanczos'.")
        refusal.details = str(error).splitlines()
        raise refusal from error
