"""Lanczos compiled for the CPU: one matrix per thread, so that it stays in that core's cache.

Threads that are left over share the products of a large matrix.

There is no reorthogonalisation. The basis loses orthogonality only towards Ritz vectors that have
converged, and the pair is judged by its true residual at the end.
"""

import math

import numpy as np
import torch
from torch import Tensor

from nlap_torch.jit import kernel
from nlap_torch.spectral.kernels.cpu import streamed
from nlap_torch.spectral.kernels.cpu.crew import assist, dismiss, layout, meeting_places, multiply
from nlap_torch.spectral.kernels.cpu.packed import (
    add_scaled,
    aligned,
    dot,
    pack,
    scaled_copy,
)
from nlap_torch.spectral.kernels.cpu.simd import VECTOR_BYTES, lanes, prefetch, take_ticket
from nlap_torch.spectral.kernels.cpu.tridiagonal import top_pair
from nlap_torch.spectral.operators.base import Laplacian, Solution
from nlap_torch.spectral.operators.stored import Stored
from nlap_torch.threads import on_all_threads

_RESTARTS = 3
_PREFETCH_UP_TO = 200


def solve(operator: Laplacian, start: Tensor, tolerance: float, max_steps: int) -> Solution:
    """Top eigenpairs of a batch on the CPU."""
    matrix = operator.matrix
    if not isinstance(matrix, Stored):
        return streamed.solve(operator, start, tolerance)
    batch, n = operator.diagonal.shape
    split = matrix.sides[0] % n
    index = np.arange(batch) if matrix.index is None else matrix.index.contiguous().numpy()
    entries, *vectors = (t.contiguous().numpy() for t in (matrix.entries, operator.diagonal, start))
    found, facts = np.empty((batch, n), entries.dtype), np.empty((4, batch), entries.dtype)
    leaders, width = min(torch.get_num_threads(), batch), VECTOR_BYTES // entries.itemsize
    # The columns' part of a split vector starts anywhere, so its last load may run further.
    padded = -(-(n + (width if split else 0)) // width) * width
    size, bands = layout(n, split, width, torch.get_num_threads() // leaders)
    basis = aligned(leaders, (max_steps + 5) * padded, entries.dtype)
    scratch = (
        aligned(leaders, size, entries.dtype),
        basis.reshape(leaders, -1, padded),
        np.empty((leaders, 4, max_steps + 16)),
        bands,
        *meeting_places(leaders, len(bands), padded, entries.dtype),
    )
    job = (entries, *vectors, index, split, operator.compress, tolerance, *scratch, found, facts)
    on_all_threads(_drain, job, leaders * len(bands))
    value, residual, scale = map(torch.from_numpy, facts[:3])
    steps = torch.from_numpy(facts[3].astype(np.int64))
    return Solution(value, torch.from_numpy(found), residual, scale, steps)


@kernel(allocates=False)
def _drain(queue: np.ndarray, job: tuple) -> None:
    """One thread's work: claim some scratch, then take matrices until the queue is empty."""
    matrices, diagonals, starts, index, split, compress, tolerance = job[:7]
    bands, signals, parts, vectors, facts = job[10:]
    seat, n = take_ticket(queue[1:]), starts.shape[1]
    leader = seat % len(signals)
    packed, basis, small = job[7][leader], job[8][leader], job[9][leader]
    crew = packed, n, split, bands, signals[leader], parts[leader]
    if seat != leader:
        assist(crew)
        return
    ritz, product, ones, diagonal = basis[-1], basis[-2], basis[-3], basis[-4]
    for i in range(len(ones)):
        ones[i] = 1 / math.sqrt(n) if compress and i < n else 0.0
    # Small matrices are claimed one ahead, so that the next is fetched while this one is solved.
    ahead = n <= _PREFETCH_UP_TO and not split
    item = take_ticket(queue)
    while item < len(index):
        following = take_ticket(queue) if ahead else item
        upcoming = matrices[index[min(following, len(index) - 1)]][: n if ahead else 0]
        pack(matrices[index[item]], split, packed)
        # A matrix that overflowed leaves NaN in the padding, which must not reach the next one.
        for i in range(len(ritz)):
            ritz[i] = starts[item % len(starts), i] if i < n else 0.0
            diagonal[i] = diagonals[item, i] if i < n else 0.0
        for i in range(0 if split else n):
            diagonal[i] += matrices[index[item], i, i]
        steps, scale, value, residual = 0, 0.0, 0.0, 0.0
        for _ in range(_RESTARTS):
            taken, scale = _cycle(crew, basis, small, upcoming, tolerance, scale)
            steps += taken + 1
            multiply(crew, diagonal, ritz, product)
            add_scaled(-dot(ones, product), ones, product)
            value = dot(ritz, product)
            add_scaled(-value, ritz, product)
            residual = math.sqrt(dot(product, product))
            if not residual > 2 * tolerance * scale:
                break
        for i in range(n):
            vectors[item, i] = ritz[i]
        facts[0, item], facts[1, item] = value, residual
        facts[2, item], facts[3, item] = scale, steps
        item = following if ahead else take_ticket(queue)
    dismiss(crew)


@kernel(allocates=False, inner=True)
def _cycle(
    crew: tuple,
    basis: np.ndarray,
    small: np.ndarray,
    upcoming: np.ndarray,
    tolerance: float,
    scale: float,
) -> tuple[int, float]:
    """Replace `ritz` by the top Ritz vector of its Krylov space; give the steps and about ‖L‖."""
    alpha, beta, weights, work = small[0], small[1], small[2], small[3]
    ritz, ones, diagonal = basis[-1], basis[-3], basis[-4]
    compress, limit = ones[0] != 0, len(basis) - 5
    add_scaled(-dot(ones, ritz), ones, ritz)
    scaled_copy(1 / math.sqrt(dot(ritz, ritz)), ritz, basis[0])
    m, next_check = 0, 12
    while True:
        q, w = basis[m], basis[m + 1]
        for row in range(m, len(upcoming) if m < 16 else 0, 16):
            for column in range(0, row + lanes(q), lanes(q)):
                prefetch(upcoming, row * crew[1] + column)
        multiply(crew, diagonal, q, w)
        if m:
            add_scaled(-beta[m - 1], basis[m - 1], w)
        alpha[m] = dot(q, w)
        add_scaled(-alpha[m], q, w)
        if compress:
            add_scaled(-dot(ones, w), ones, w)
        beta[m] = math.sqrt(dot(w, w))
        scale = max(scale, abs(alpha[m]) + beta[m] + (beta[m - 1] if m else 0.0))
        m += 1
        exhausted = m == limit or not beta[m - 1] > 0.1 * tolerance * scale
        if exhausted or m >= next_check:
            top_pair(alpha, beta, m, scale, weights, work)
            excess = beta[m - 1] * weights[m - 1] / (tolerance * scale)
            if exhausted or not excess > 1:
                break
            # The residual seldom falls by more than a factor e a step, so checks can wait.
            next_check = m + 1 + int(1.3 * math.log(excess))
        scaled_copy(1 / beta[m - 1], w, w)
    scaled_copy(weights[0], basis[0], ritz)
    for i in range(1, m):
        add_scaled(weights[i], basis[i], ritz)
    scaled_copy(1 / math.sqrt(dot(ritz, ritz)), ritz, ritz)
    return m, scale
