"""Counts of how solves have ended, kept on the device so that the host need not wait for them."""

from typing import NamedTuple

import torch
from torch import Tensor

from nlap_torch.spectral.kernels.gpu.layout import Status


class Tally(NamedTuple):
    """For each `Status`, the number of matrices that have ended with it.

    Attributes:
        solves: In finding the top eigenpair.
        linear_solves: In finding the eigenvector's derivative.
    """

    solves: Tensor
    linear_solves: Tensor

    @staticmethod
    def on(device: torch.device) -> "Tally":
        """With nothing counted."""
        return Tally(solves=no_counts(device), linear_solves=no_counts(device))


def no_counts(device: torch.device) -> Tensor:
    """A zero for each status."""
    return torch.zeros(len(Status), dtype=torch.long, device=device)


def add_statuses(counts: Tensor, statuses: Tensor) -> None:
    """Add a batch's statuses to one of a tally's tensors."""
    counts.scatter_(0, statuses, 1, reduce="add")
