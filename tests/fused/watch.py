"""Watches Triton's interpreter for two faults that it would not show, and a GPU would.

A load or a store may fall outside the launch's tensors. And a program's threads may race, where
no barrier stands between a store and another access to the same place.
"""

import numpy as np
import torch
from triton.runtime import interpreter

from nlap_torch.spectral.kernels.gpu import launch


class Fault(Exception):
    pass


class Watch:
    """Checks every access of the kernels that are launched while `patch` lasts."""

    def __init__(self, patch):
        self.extents = []
        self.accesses = 0
        self._pass_barrier()
        builder = interpreter.InterpreterBuilder
        self._before(patch, launch, "launch", self._begin_launch)
        self._before(patch, builder, "set_grid_idx", self._pass_barrier)
        self._before(patch, builder, "create_barrier", self._pass_barrier)
        self._before(patch, builder, "create_masked_load", self._load)
        self._before(patch, builder, "create_masked_store", self._store)

    @staticmethod
    def _before(patch, owner, name, check):
        original = getattr(owner, name)

        def checked(*arguments, **keywords):
            check(*arguments)
            return original(*arguments, **keywords)

        patch.setattr(owner, name, checked)

    def _begin_launch(self, kernel, grid, arguments):
        tensors = [value for value in arguments.values() if isinstance(value, torch.Tensor)]
        self.extents = [_extent(tensor) for tensor in tensors]

    def _pass_barrier(self, *_):
        self.stored = set()
        self.loaded_by_all = set()
        self.loaded_in_parts = []

    def _load(self, builder, pointers, mask, *_):
        places = self._places(pointers, mask)
        if places & self.stored:
            raise Fault("a load follows a store with no barrier")
        if pointers.data.size == 1:
            self.loaded_by_all |= places
        else:
            self.loaded_in_parts.append(places)

    def _store(self, builder, pointers, values, mask, *_):
        places = self._places(pointers, mask)
        if places & self.stored:
            raise Fault("a store follows a store with no barrier")
        # An update in place is safe: each entry's new value comes from the load of its old one.
        by_others = [part for part in self.loaded_in_parts if part != places]
        if places & self.loaded_by_all.union(*by_others):
            raise Fault("a store follows a load with no barrier")
        self.stored |= places

    def _places(self, pointers, mask):
        self.accesses += 1
        addresses = pointers.data[np.broadcast_to(mask.data, pointers.data.shape)]
        if addresses.size:
            low, high = addresses.min(), addresses.max()
            if not any(first <= low and high <= last for first, last in self.extents):
                raise Fault("an access is outside every tensor")
        return set(addresses.tolist())


def _extent(tensor):
    """The addresses of its first and its last entry."""
    span = sum(
        (size - 1) * stride for size, stride in zip(tensor.shape, tensor.stride(), strict=True)
    )
    return tensor.data_ptr(), tensor.data_ptr() + span * tensor.element_size()
