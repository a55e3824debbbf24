"""The fused kernels on the stand-in device, where a launch counts as one operation.

Under TRITON_INTERPRET=1 a launch runs the kernel's own source. Otherwise it runs a twin in plain
torch, so that all that surrounds the kernels is tested without Triton.
"""

import torch
from stand_in import DeviceTensor, unwrapped
from torch.utils._python_dispatch import _disable_current_modes

from nlap_torch.spectral.kernels.gpu import launch
from nlap_torch.spectral.kernels.gpu.layout import Status
from nlap_torch.spectral.operators.base import Deflation, Laplacian
from nlap_torch.spectral.operators.stored import Dense, TwoMode
from nlap_torch.spectral.solvers.choice import REGISTRY


def serve_fused(patch, mode=None):
    """Make `solver=fused` run on CPU tensors, and on those of the stand-in `mode`."""
    run = launch.launch if launch.is_interpreted() else run_twin

    def on_the_host(kernel, grid, arguments):
        if any(isinstance(value, DeviceTensor) for value in arguments.values()):
            tensors = [value for value in arguments.values() if isinstance(value, torch.Tensor)]
            assert all(isinstance(tensor, DeviceTensor) for tensor in tensors)
            mode.operations += 1
        with _disable_current_modes(), torch.no_grad():
            run(kernel, grid, {name: unwrapped(value) for name, value in arguments.items()})

    patch.setattr(launch, "launch", on_the_host)
    patch.setattr(launch, "is_interpreted", lambda: True)
    patch.setattr(launch, "triton_version", lambda: "3.6.0")


def run_twin(kernel, grid, arguments):
    TWINS[kernel.name](**arguments)


def _decomposed(entries, items, diagonals, split, compress, deflated, deflated_count, **_):
    """Each matrix's eigenvalues and eigenvectors in float64, and whether it is finite."""
    matrix = (TwoMode if split else Dense)(entries[items].double())
    deflation = Deflation(deflated.double(), scale=None) if deflated_count else None
    laplacian = Laplacian(matrix, diagonals.double(), bool(compress), deflation)
    dense = laplacian.dense()
    return laplacian, *torch.linalg.eigh(dense.nan_to_num(0, 0, 0)), dense.isfinite().all(2).all(1)


def top_eigenpairs(values, eigenvectors, residuals, scales, steps, statuses, **matrices):
    _, spectrum, basis, finite = _decomposed(**matrices)
    values.copy_(spectrum[:, -1].where(finite, torch.nan))
    eigenvectors.copy_(basis[..., -1])
    residuals.zero_()
    scales.copy_(spectrum.abs().amax(1))
    steps.fill_(1)
    statuses.copy_(torch.where(finite, Status.CONVERGED, Status.NOT_FINITE))


def apply_resolvents(targets, solutions, statuses, least_gap, **matrices):
    laplacian, spectrum, basis, _ = _decomposed(**matrices)
    gaps = spectrum[:, -1:] - spectrum[:, :-1]
    coordinates = laplacian.project(targets.double())[:, None] @ basis[..., :-1]
    solved = (coordinates / gaps[:, None] @ basis[..., :-1].mT)[:, 0]
    tied = (gaps <= least_gap * spectrum.abs().amax(1, keepdim=True)).any(1)
    solutions.copy_(solved.masked_fill(tied[:, None], 0))
    statuses.copy_(torch.where(tied, Status.UNCONVERGED, Status.CONVERGED))


def _network(flat, x, layers, width, is_relu):
    x = x[:, None]
    for depth in range(layers):
        outputs = 1 if depth == layers - 1 else width
        size = outputs * x.shape[1]
        x = x @ flat[:size].view(outputs, -1).T + flat[size : size + outputs]
        flat = flat[size + outputs :]
        if depth < layers - 1:
            x = x.relu() if is_relu else x.tanh()
    return x[:, 0]


def forward(flat, points, activations, values, **form):
    activations[:, 0, 0] = points
    values.copy_(_network(flat, points, **form))


def backward(flat, activations, by_values, by_flat, flat_size, **form):
    flat = flat.detach().requires_grad_()
    with torch.enable_grad():
        values = _network(flat, activations[:, 0, 0], **form)
    by_flat.zero_()
    by_flat[0] = torch.autograd.grad(values, flat, by_values)[0]


TWINS = {twin.__name__: twin for twin in (top_eigenpairs, apply_resolvents, forward, backward)}


def renew_solvers(patch):
    """`auto` remembers each solver's trials and times, and knows nothing of a new instance."""
    for name, solver in REGISTRY.items():
        patch.setitem(REGISTRY, name, type(solver)())
