"""The host's side of the solver's kernels: memory and launches. Nothing is read back."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import torch
from torch import Tensor

from nlap_torch.spectral.kernels.gpu import launch, layout
from nlap_torch.spectral.kernels.gpu.launch import Arguments, Kernel

LANCZOS = Kernel("lanczos", "top_eigenpairs")
CONJUGATE_GRADIENTS = Kernel("conjugate_gradients", "apply_resolvents")
# More products than any method takes, in the 32 bits of a kernel's argument.
_UNTIL_DONE = 2**31 - 1


class DeviceInput(NamedTuple):
    """The matrices `entries[items]` + diag(`diagonals`), in float32.

    Attributes:
        split: The number of rows if there are two modes, and otherwise 0.
        compress: Whether to work on the complement of the all-ones vector.
        deflated: Any orthonormal vectors (batch, count, n) to work on the complement of, too.
    """

    entries: Tensor
    items: Tensor
    diagonals: Tensor
    split: int
    compress: bool
    deflated: Tensor | None


class DeviceOutput(NamedTuple):
    """For each matrix: its top pair, ‖Lv − λv‖, about ‖L‖, the products taken, and a `Status`."""

    values: Tensor
    vectors: Tensor
    residuals: Tensor
    scales: Tensor
    steps: Tensor
    statuses: Tensor


class Solutions(NamedTuple):
    """For each matrix: the solution, which is zero if it is `UNCONVERGED`, and a `Status`."""

    solutions: Tensor
    statuses: Tensor


class _Round(NamedTuple):
    """One launch: so many programs for each matrix, which take up to so many products."""

    bands: int
    products: int


def top_eigenpairs(
    batch: DeviceInput,
    starts: Tensor,
    *,
    least_scales: Tensor | None,
    tolerance: float,
    accepted: float,
    max_steps: int,
    max_products: int,
) -> DeviceOutput:
    """Solve a batch of at least one.

    Args:
        batch: The matrices.
        starts: One vector for each, or one for all, of about unit length.
        least_scales: With deflated vectors, the least that each matrix's norm is taken to be.
        tolerance: The estimated residual at which a cycle ends, relative to the matrix's norm.
        accepted: The true residual that passes, likewise.
        max_steps: The most vectors in a basis.
        max_products: No cycle begins after so many.
    """
    diagonals = batch.diagonals
    count, n = diagonals.shape
    found = DeviceOutput(
        values=diagonals.new_empty(count),
        vectors=diagonals.new_empty(count, n),
        residuals=diagonals.new_empty(count),
        scales=diagonals.new_empty(count) if least_scales is None else least_scales.clone(),
        steps=diagonals.new_empty(count, dtype=torch.long),
        statuses=diagonals.new_empty(count, dtype=torch.long),
    )
    arguments: Arguments = {
        "starts": starts.contiguous(),
        "start_stride": n if len(starts) > 1 else 0,
        "values": found.values,
        "eigenvectors": found.vectors,
        "residuals": found.residuals,
        "scales": found.scales,
        "steps": found.steps,
        "statuses": found.statuses,
        "accepted": accepted,
        "max_steps": max_steps,
        "max_products": max_products,
    }
    _run(LANCZOS, batch, arguments, layout.lanczos_room(n, max_steps), tolerance)
    return found


def apply_resolvents(
    batch: DeviceInput,
    values: Tensor,
    vectors: Tensor,
    targets: Tensor,
    *,
    tolerance: float,
    least_gap: float,
    max_products: int,
) -> Solutions:
    """(λ₁ − L)⁺·target for a batch of at least one.

    Args:
        batch: The matrices.
        values: λ₁ of each.
        vectors: Its unit eigenvector.
        targets: One vector for each.
        tolerance: The residual at which to stop, relative to the target.
        least_gap: A gap below λ₁ that is smaller than this share of ‖L‖ counts as a tie.
        max_products: It gives up after so many.
    """
    count, n = targets.shape
    found = Solutions(
        solutions=targets.new_empty(count, n),
        statuses=targets.new_empty(count, dtype=torch.long),
    )
    arguments: Arguments = {
        "values": values.contiguous(),
        "eigenvectors": vectors.contiguous(),
        "targets": targets.contiguous(),
        "solutions": found.solutions,
        "statuses": found.statuses,
        "least_gap": least_gap,
        "max_products": max_products,
    }
    _run(CONJUGATE_GRADIENTS, batch, arguments, layout.resolvent_room(n), tolerance)
    return found


def _run(kernel: Kernel, batch: DeviceInput, own: Arguments, room: int, tolerance: float) -> None:
    """Launch a kernel until it is sure to be done, with `room` floats of workspace a matrix."""
    entries = batch.entries if batch.entries.stride(-1) == 1 else batch.entries.contiguous()
    _, rows, columns = entries.shape
    count = len(batch.items)
    chosen = layout.layout_for((rows, columns), count, _processors(entries.device), tolerance)
    arguments: Arguments = {
        **own,
        "entries": entries,
        "item_stride": entries.stride(0),
        "row_stride": entries.stride(1),
        "items": batch.items.contiguous(),
        "diagonals": batch.diagonals.contiguous(),
        "workspaces": entries.new_empty(count, room),
        "room": room,
        "rows": rows,
        "columns": columns,
        "split": batch.split,
        "compress": int(batch.compress),
        # Where there are none, any pointer will do.
        "deflated": entries if batch.deflated is None else batch.deflated.contiguous(),
        "deflated_count": 0 if batch.deflated is None else batch.deflated.shape[1],
        "tolerance": tolerance,
        "tile": chosen.tile,
        "num_warps": chosen.warps,
    }
    for number, (bands, products) in enumerate(_rounds(chosen)):
        this_round: Arguments = {"begins": int(number == 0), "products": products}
        launch.launch(kernel, (count, bands), arguments | this_round)


def _rounds(chosen: layout.Layout) -> Iterator[_Round]:
    if chosen.bands > 1:
        yield _Round(bands=1, products=0)  # It prepares the first vector for them all.
        for _ in range(chosen.shared_products):
            yield _Round(chosen.bands, products=1)
    yield _Round(bands=1, products=_UNTIL_DONE)


@cache
def _processors(device: torch.device) -> int:
    if device.type != "cuda":
        return 1
    return torch.cuda.get_device_properties(device).multi_processor_count
