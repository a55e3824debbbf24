"""A strict stand-in for a GPU: tensors that report another device, and hold their data on the CPU.

As on a GPU, they cannot be mixed with the host's tensors or handed to NumPy. The mode also counts
operations, and the reads that would make the host wait.
"""

import sys

import torch
from lightning.pytorch.accelerators import Accelerator
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode, return_and_correct_aliasing
from torch.utils._pytree import tree_leaves, tree_map

DEVICE = torch.device("meta")
aten = torch.ops.aten
COPIES = (aten._to_copy.default, aten.copy_.default)
# These take indices from the host, as they do on CUDA.
INDEXING = (aten.index.Tensor, aten.index_put_.default, aten.index_put.default)
WAITS = ("_local_scalar_dense", "nonzero", "equal", "_linalg_eigh", "masked_select")


class Away(torch.Tensor):
    @staticmethod
    def __new__(cls, held):
        return torch.Tensor._make_wrapper_subclass(
            cls, held.shape, held.stride(), held.storage_offset(), dtype=held.dtype, device=DEVICE
        )

    def __init__(self, held):
        self.held = held

    def __repr__(self):
        return f"Away({self.held})"

    def __reduce_ex__(self, protocol):
        return self.held.__reduce_ex__(protocol)

    def __deepcopy__(self, memo):
        copy = Away(self.held.clone())
        parameter = isinstance(self, torch.nn.Parameter)
        return torch.nn.Parameter(copy, self.requires_grad) if parameter else copy

    def tolist(self):
        return self.detach().cpu().tolist()

    __torch_function__ = torch._C._disabled_torch_function_impl

    @classmethod
    def __torch_dispatch__(cls, function, types, args=(), kwargs=None):
        with StandIn():
            return function(*args, **(kwargs or {}))


def is_away(device):
    return device is not None and torch.device(device).type == DEVICE.type


class _Literals(TorchFunctionMode):
    """torch builds a tensor from Python values below the dispatcher, so build it here and move
    it.
    """

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs = dict(kwargs or {})
        if function is torch.Tensor.new_tensor and isinstance(args[0], Away):
            return torch.tensor(args[1], dtype=args[0].dtype).to(DEVICE)
        if function in (torch.tensor, torch.as_tensor) and is_away(kwargs.get("device")):
            return function(*args, **kwargs | {"device": "cpu"}).to(DEVICE)
        return function(*args, **kwargs)


class StandIn(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.operations = self.reads = self.solver_reads = 0
        self.literals = _Literals()

    def __enter__(self):
        self.literals.__enter__()
        return super().__enter__()

    def __exit__(self, *failure):
        super().__exit__(*failure)
        self.literals.__exit__(*failure)

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        kwargs = dict(kwargs or {})
        tensors = [x for x in tree_leaves((args, kwargs)) if isinstance(x, torch.Tensor)]
        away, target = any(isinstance(x, Away) for x in tensors), kwargs.get("device")
        if not (away or is_away(target)):
            return function(*args, **kwargs)
        checked = [args[0], *args[2:3]] if function in INDEXING else tensors
        strays = [x for x in checked if torch.is_tensor(x) and not isinstance(x, Away) and x.ndim]
        if away and strays and function not in COPIES:
            raise RuntimeError(f"{function} mixes the device's tensors with the host's")
        leaves = target is not None and not is_away(target)
        leaves |= function is aten.copy_.default and not isinstance(args[0], Away)
        self.operations += 1
        if leaves or function.overloadpacket.__name__ in WAITS:
            self._count_read()
        plain_args, plain = tree_map(lambda x: x.held if isinstance(x, Away) else x, (args, kwargs))
        result = function(*plain_args, **plain | ({"device": "cpu"} if target else {}))
        if leaves:
            return result
        result = tree_map(lambda x: Away(x) if isinstance(x, torch.Tensor) else x, result)
        return return_and_correct_aliasing(function, args, kwargs, result) if away else result

    def _count_read(self):
        frame = sys._getframe()
        while frame and frame.f_code.co_name not in ("find_top", "resolve", "top_value"):
            frame = frame.f_back
        self.solver_reads += frame is not None
        self.reads += frame is None


class StandInAccelerator(Accelerator):
    def setup_device(self, device):
        pass

    def teardown(self):
        pass

    @staticmethod
    def parse_devices(devices):
        return 1

    @staticmethod
    def get_parallel_devices(devices):
        return [DEVICE]

    @staticmethod
    def auto_device_count():
        return 1

    @staticmethod
    def is_available():
        return True

    @staticmethod
    def name():
        return "stand_in"
