"""The kernels that training uses on the CPU, against the same computations in plain torch."""

import pytest
import torch
from random_matrices import normal
from torch.autograd import gradgradcheck

import nlap_torch as nl
from nlap_torch.spectral.kernels.grid import on_grid
from nlap_torch.spectral.operators.stored import Dense, TwoMode
from nlap_torch.spectral.operators.transformed import EvenTable, transform_entries

ENTRIES = normal(3, 9, 9) / 3
ITEMS = torch.tensor([2, 0])


def test_the_grid_has_second_derivatives():
    mlp = nl.MLP(3, 4)
    quantiles = torch.tensor([-3.0, 0.1, 2.5]).double()
    x = normal(2, 5).requires_grad_()

    def outputs(_weights, x):  # They are the MLP's own, and the check moves them in place.
        return on_grid(mlp, 9, x, quantiles)

    assert gradgradcheck(outputs, (mlp.flat, x), fast_mode=True)


def with_derivatives(entries, row_sums, column_sums, heights):
    """F, the gradient of a loss on it and its sums, and a second derivative."""
    weights = normal(*entries.shape, seed=3)
    loss = (entries * weights).sum() + row_sums.sin().sum() + column_sums.pow(3).sum()
    (first,) = torch.autograd.grad(loss, heights, retain_graph=True)
    (differentiable,) = torch.autograd.grad(loss, heights, create_graph=True)
    (second,) = torch.autograd.grad(differentiable.square().sum(), heights)
    return {"entries": entries, "first": first, "second": second}


@pytest.mark.parametrize(
    "matrix",
    [Dense(ENTRIES + ENTRIES.mT, ITEMS), TwoMode(ENTRIES[..., :7], ITEMS)],
    ids=["one mode", "two modes"],
)
def test_the_transform_is_the_torch_one(matrix):
    table = nl.Table(torch.linspace(-2, 3, 11), normal(11))
    plain = transform_entries(matrix, table).entries
    expected = with_derivatives(plain, plain.sum(-1), plain.sum(-2), table.y)
    quick = EvenTable(table)(matrix)
    found = with_derivatives(quick.matrix.entries, quick.row_sums, quick.column_sums, table.y)
    torch.testing.assert_close(found, expected, rtol=2e-3, atol=2e-3)
