import json
import os
import pickle

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import nlap_torch as nl
from nlap_torch.sigma.serialization import describe

X = torch.linspace(-7, 7, 281, dtype=torch.float64)
SIGMAS = {
    "zero": nl.Zero(),
    "tanh": nl.Tanh(np.pi, 1 / 3),
    "zshape": nl.ZShape(7.1, 4.3, -5 / 3),
    "step": nl.Step([-1, 0.1], [0, 1 / 3, 2]),
    "table": nl.Table([-1, 0.1, 2], [0, 1 / 3, 2]),
    "spline": nl.Spline([0.1, -1, 0.3]),
    "mlp": nl.MLP(),
    "relu": nl.MLP(3, 5, "relu", "torch"),
    "deep": nl.deepen(nl.MLP(2, 3), 3, 0.9),
}


@pytest.mark.parametrize("name", SIGMAS)
def test_files_load_exactly(name, tmp_path):
    nl.save_sigma(SIGMAS[name], tmp_path / "sigma.json", {"note": "kept apart"})
    loaded = nl.load_sigma(tmp_path)
    assert describe(loaded) == describe(SIGMAS[name])
    assert torch.equal(loaded(X), SIGMAS[name](X))
    assert loaded(X.float().view(1, -1)).dtype == torch.float32


@pytest.mark.parametrize(
    ("family", "parameters", "x", "expected"),
    [
        ("tanh", {"a": 2, "b": 0.5}, [0, 2], [0, 2 * np.tanh(1)]),
        ("zshape", {"a": 2, "b": 3, "c": -1}, [-2, 0, 5], [0, 1.5, 3]),
        ("step", {"knots": [0, 1], "values": [5, 6, 4]}, [-1, 0, 0.5, 1], [5, 6, 6, 4]),
        ("table", {"x": [0, 1, 3], "y": [1, 3, 2]}, [-9, 0.5, 2, 9], [1, 2, 2.5, 2]),
        (
            "spline",
            {"log_slopes": [0, np.log(3)], "low": 0, "high": 1},
            [-1, 0.5, 2],
            [-2, -1.25, 0],
        ),
        (
            "mlp",
            {
                "layers": 2,
                "width": 1,
                "activation": "relu",
                "weights": [[[2]], [[3]]],
                "biases": [[1], [-1]],
            },
            [-1, 1],
            [-1, 8],
        ),
        (
            "deep",
            {
                "last": {"family": "zero", "parameters": {}},
                "log_gains": [0],
                "log_sizes": [0],
                "beta": 1,
            },
            [1],
            [0],
        ),
    ],
)
def test_format_1(family, parameters, x, expected):
    sigma = nl.load_sigma({"format": 1, "family": family, "parameters": parameters})
    assert sigma(torch.tensor(x)).tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("{", "not valid JSON"),
        ("[]", "format"),
        ({"format": 5}, "Upgrade"),
        ({"family": "cubic"}, "one of"),
        ({"family": "tanh", "parameters": {"a": 1}}, "takes the parameters"),
        ({"family": "tanh", "parameters": {"a": "x", "b": 1}}, "finite number"),
        ({"family": "tanh", "parameters": {"a": np.nan, "b": 1}}, "finite number"),
        ({"family": "step", "parameters": {"knots": [1, 0], "values": [0, 1, 2]}}, "increasing"),
        ({"family": "step", "parameters": {"knots": [1], "values": [0]}}, "needs 2"),
        (
            {
                "family": "mlp",
                "parameters": {
                    "layers": 10**9,
                    "width": 2,
                    "activation": "tanh",
                    "weights": [],
                    "biases": [],
                },
            },
            "do not fit",
        ),
    ],
)
def test_bad_files(content, message, tmp_path):
    path = tmp_path / "sigma.json"
    path.write_text(content if isinstance(content, str) else json.dumps({"format": 1} | content))
    with pytest.raises(nl.NlapError, match=message):
        nl.load_sigma(path)


@pytest.mark.parametrize("save", [torch.save, lambda x, path: path.write_bytes(pickle.dumps(x))])
def test_a_checkpoint_is_never_executed(save, tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    save(Trap(), tmp_path / "a.ckpt")
    with pytest.raises(nl.NlapError, match="not loaded"):
        nl.load_sigma(tmp_path / "a.ckpt")
    assert not (tmp_path / "ran").exists()


@given(
    st.lists(st.floats(-5, 5), min_size=2, max_size=12),
    st.sampled_from(["isotonic", "running_max"]),
    st.booleans(),
)
def test_monotonize(values, method, stepwise):
    x = np.linspace(-5, 5, len(values))
    monotone = nl.monotonize(nl.Step(x[1:], values) if stepwise else nl.Table(x, values), method)
    y = monotone(X).detach()
    assert (y.diff() >= -1e-12).all()
    assert y[X <= -3.5].std() < 1e-12
    assert y[X >= 3.5].std() < 1e-12
    torch.testing.assert_close(nl.monotonize(monotone, method)(X), y)


def test_monotonize_mends_a_plain_function():
    assert nl.beta_star(nl.monotonize(np.sin, "running_max", -1.5, 9)) < 0.9


def test_isotonic_regression_weights_by_probability():
    monotone = nl.monotonize(nl.Step([1.0], [1.0, 0.0]))
    assert monotone.values.tolist() == pytest.approx([0.8413447] * 2)


@given(st.lists(st.floats(-8, 3), min_size=2, max_size=20))
def test_a_spline_is_always_monotone(log_slopes):
    assert (nl.Spline(log_slopes)(X).diff() >= -1e-12).all()
