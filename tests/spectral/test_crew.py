"""Products that several threads share, against dense float64."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from nlap_torch import threads
from nlap_torch.spectral.kernels.cpu import crew
from nlap_torch.spectral.operators.base import Laplacian
from nlap_torch.spectral.operators.stored import Dense, TwoMode
from nlap_torch.spectral.solvers import choice, compiled


def solved(operator, count, seats=None):
    """On `count` threads, of which only `seats` turn up, and with no zeros to be had for free."""
    before, aligned = torch.get_num_threads(), compiled.aligned

    def dirty(*arguments):
        rows = aligned(*arguments)
        rows.fill(np.nan)
        return rows

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(crew, "LEAST_BAND", 16)
        patch.setattr(compiled, "layout", crew.layout.__wrapped__)
        patch.setattr(crew, "aligned", dirty)
        patch.setattr(compiled, "aligned", dirty)
        if seats:
            patch.setattr(
                compiled, "on_all_threads", lambda w, j, _: threads.on_all_threads(w, j, seats)
            )
        torch.set_num_threads(count)
        try:
            n = operator.diagonal.shape[1]
            start = choice.random_start(n, torch.float64, torch.device("cpu"))
            return compiled.solve(operator, start, 1e-11, 2 * n + 8)
        finally:
            torch.set_num_threads(before)


@settings(max_examples=25)
@given(st.integers(3, 40), st.integers(0, 30), st.integers(1, 2), st.integers(2, 4), st.booleans())
def test_shared_products_are_right_whoever_takes_them(rows, columns, batch, count, compress):
    rng = np.random.default_rng([rows, columns])
    entries = torch.from_numpy(rng.normal(size=(batch, rows, columns or rows)))
    matrix = TwoMode(entries) if columns else Dense(entries + entries.mT)
    diagonal = torch.from_numpy(rng.normal(size=(batch, rows + columns)))
    operator = Laplacian(matrix, diagonal, compress)
    found = solved(operator, count)
    torch.testing.assert_close(found.value, torch.linalg.eigvalsh(operator.dense())[:, -1])
    assert torch.equal(found.vector, solved(operator, count, seats=1).vector)
