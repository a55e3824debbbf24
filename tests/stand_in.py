"""A strict stand-in for a GPU: tensors that report another device, and hold their data on the CPU.

As on a GPU, they cannot be mixed with the host's tensors or handed to NumPy. The mode also counts
operations, and the reads and the blocking uploads that would make the host wait.
"""

import sys

import torch
from lightning.pytorch.accelerators import Accelerator
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode, return_and_correct_aliasing

DEVICE = torch.device("meta")
aten = torch.ops.aten
COPIES = (aten._to_copy.default, aten.copy_.default)
# These take indices from the host, as they do on CUDA.
INDEXING = (aten.index.Tensor, aten.index_put_.default, aten.index_put.default)
WAITS = ("_local_scalar_dense", "nonzero", "equal", "_linalg_eigh", "masked_select")
# A read under one of these functions is a solver's own, and is counted apart.
SOLVER_ENTRIES = ("find_top", "resolve", "top_values")


class DeviceTensor(torch.Tensor):
    @staticmethod
    def __new__(cls, held):
        return torch.Tensor._make_wrapper_subclass(
            cls, held.shape, held.stride(), held.storage_offset(), dtype=held.dtype, device=DEVICE
        )

    def __init__(self, held):
        self.held = held

    def __repr__(self):
        return f"DeviceTensor({self.held})"

    def __reduce_ex__(self, protocol):
        return self.held.__reduce_ex__(protocol)

    def __deepcopy__(self, memo):
        copy = DeviceTensor(self.held.clone())
        if isinstance(self, torch.nn.Parameter):
            return torch.nn.Parameter(copy, self.requires_grad)
        return copy

    def tolist(self):
        return self.detach().cpu().tolist()

    __torch_function__ = torch._C._disabled_torch_function_impl

    @classmethod
    def __torch_dispatch__(cls, function, types, args=(), kwargs=None):
        with StandIn():
            return function(*args, **(kwargs or {}))


def _is_the_device(device):
    return device is not None and torch.device(device).type == DEVICE.type


def _tensors_in(arguments):
    """An operation's arguments nest one list deep at most. torch's pytrees take much longer."""
    for argument in arguments:
        if isinstance(argument, list | tuple):
            yield from _tensors_in(argument)
        elif isinstance(argument, torch.Tensor):
            yield argument


def unwrapped(value):
    if isinstance(value, list | tuple):
        return type(value)(map(unwrapped, value))
    return value.held if isinstance(value, DeviceTensor) else value


def _wrapped(value):
    if isinstance(value, list | tuple):
        return type(value)(map(_wrapped, value))
    return DeviceTensor(value) if isinstance(value, torch.Tensor) else value


def _refuse_host_tensors(function, args, tensors):
    """Only scalars, the source of a copy, and indices may be on the host."""
    if function in COPIES:
        return
    if function in INDEXING:
        indexed, _indices, *values = args
        tensors = _tensors_in([indexed, *values])
    if any(tensor.ndim and not isinstance(tensor, DeviceTensor) for tensor in tensors):
        raise RuntimeError(f"{function} mixes the device's tensors with the host's")


def _ends_on_the_host(function, args, target):
    if function is aten.copy_.default:
        return not isinstance(args[0], DeviceTensor)
    return target is not None and not _is_the_device(target)


def _is_a_blocking_upload(function, args, kwargs):
    if function is aten._to_copy.default:
        return not isinstance(args[0], DeviceTensor) and not kwargs.get("non_blocking")
    return function is aten.copy_.default and not isinstance(args[1], DeviceTensor)


def _is_inside_a_solver():
    frame = sys._getframe()
    while frame is not None:
        if frame.f_code.co_name in SOLVER_ENTRIES:
            return True
        frame = frame.f_back
    return False


class _Literals(TorchFunctionMode):
    """torch builds a tensor from Python values below the dispatcher, so build it, then move it."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        if function is torch.Tensor.new_tensor and isinstance(args[0], DeviceTensor):
            return torch.tensor(args[1], dtype=args[0].dtype).to(DEVICE)
        if function in (torch.tensor, torch.as_tensor) and _is_the_device(kwargs.get("device")):
            return function(*args, **kwargs | {"device": "cpu"}).to(DEVICE)
        return function(*args, **kwargs)


class StandIn(TorchDispatchMode):
    """While this is entered, `DEVICE` computes."""

    def __init__(self):
        super().__init__()
        self.operations = 0
        self.reads = 0
        self.solver_reads = 0
        self.blocking_uploads = 0
        self.literals = _Literals()

    def __enter__(self):
        self.literals.__enter__()
        return super().__enter__()

    def __exit__(self, *failure):
        super().__exit__(*failure)
        self.literals.__exit__(*failure)

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        tensors = list(_tensors_in([*args, *kwargs.values()]))
        starts_on_the_device = any(isinstance(tensor, DeviceTensor) for tensor in tensors)
        target = kwargs.get("device")
        if starts_on_the_device:
            _refuse_host_tensors(function, args, tensors)
        elif not _is_the_device(target):
            return function(*args, **kwargs)

        ends_on_the_host = _ends_on_the_host(function, args, target)
        self.operations += 1
        if ends_on_the_host or function.overloadpacket.__name__ in WAITS:
            self._count_read()
        if _is_a_blocking_upload(function, args, kwargs):
            self.blocking_uploads += 1

        host_kwargs = {name: unwrapped(value) for name, value in kwargs.items()}
        if target is not None:
            host_kwargs["device"] = "cpu"
        result = function(*unwrapped(args), **host_kwargs)
        if ends_on_the_host:
            return result
        if starts_on_the_device:
            return return_and_correct_aliasing(function, args, kwargs, _wrapped(result))
        return _wrapped(result)

    def _count_read(self):
        if _is_inside_a_solver():
            self.solver_reads += 1
        else:
            self.reads += 1


class _AnyGenerator(type(torch.Generator)):
    def __instancecheck__(cls, instance):
        return isinstance(instance, torch._C.Generator)

    def __call__(cls, device="cpu"):
        return torch._C.Generator("cpu" if _is_the_device(device) else device)


class HostGenerator(metaclass=_AnyGenerator):
    """In place of `torch.Generator`, which the stand-in device does not have."""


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
