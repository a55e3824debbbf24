"""The studies `heatmap` and `methods`, against the paper's figures and plain sums."""

import numpy as np
import pandas as pd
import pytest
from command_line import succeed
from scipy import optimize, stats

import nlap_torch as nl

FLOOR = 0.753089


def table_of(study, *options):
    succeed("evaluate", "source=optimal", f"study={study}", *options, "hydra.run.dir=study")
    return pd.read_csv(f"study/{study}.csv")


def threshold_of_a_z_shape(a, b, c):
    """The paper's two equations, with each mean over a Gaussian taken on a fine grid."""
    g = np.linspace(-12, 12, 24_001)
    weights = stats.norm.pdf(g) / stats.norm.pdf(g).sum()

    def below_the_top(x):
        return b - b * np.clip((x - c) / a, 0, 1)

    # θ* can be very near σ's greatest value, so the logarithm of its distance is sought.
    log_gap = optimize.brentq(lambda t: weights @ (np.exp(t) + below_the_top(g)) ** -2 - 1, -99, 1)

    def excess(beta):
        return beta * weights @ (1 / (np.exp(log_gap) + below_the_top(beta + g))) - 1

    return optimize.brentq(excess, 0.1, 9)


def test_each_cell_of_the_heatmap_is_its_z_shapes_threshold(nlap):
    table = table_of("heatmap", "study.points=3")
    assert len(table) == 3 * 3**2
    expected = [threshold_of_a_z_shape(row.a, row.b, row.c) for row in table.itertuples()]
    assert table.beta_star.tolist() == pytest.approx(expected, abs=2e-3)

    # Each panel varies its two parameters, and holds the third where the paper's best Z has it.
    panels = table.groupby("pair")[["a", "b", "c"]].nunique()
    assert panels.to_dict("index") == {
        "ab": {"a": 3, "b": 3, "c": 1},
        "ac": {"a": 3, "b": 1, "c": 3},
        "bc": {"a": 1, "b": 3, "c": 3},
    }
    first = table.groupby("pair").first()
    assert round(threshold_of_a_z_shape(first.a["bc"], first.b["ac"], first.c["ab"]), 3) == 0.765


@pytest.mark.slow
def test_each_method_reaches_the_papers_threshold(nlap):
    table = table_of("methods", "study.samples=4000", "study.epochs=4").set_index("method")
    thresholds = table.beta_star
    assert thresholds["zero"] == pytest.approx(1)
    assert thresholds[["Z shape", "tanh"]].round(3).tolist() == [0.765, 0.755]
    assert FLOOR < thresholds["optimum"] < thresholds["16 steps"] < 0.7555
    assert thresholds["optimum"] == pytest.approx(FLOOR, abs=1e-4)
    assert thresholds["this σ"] == pytest.approx(FLOOR, abs=1e-4)
    assert thresholds["MLP from data"] == pytest.approx(
        nl.beta_star(nl.load_sigma("study/methods_mlp"))
    )
    assert thresholds["MLP from data"] < 0.8
    assert table.beta_star_floor.tolist() == pytest.approx([FLOOR] * 7, abs=1e-6)
