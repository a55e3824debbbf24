"""β* and the density against the paper's stated methods, over SciPy's quadrature."""

import math
from functools import partial

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq

import nlap_torch as nl
from benchmarks.timing import race

A, B = 1.7097453417674016, 0.5838411662962409
TOLERANCE = 1e-8


def mean(function, low=-np.inf, **options):
    """The integral against the Gaussian density."""
    return quad(lambda g: function(g) * math.exp(-g * g / 2), low, np.inf, **options)[
        0
    ] / math.sqrt(math.tau)


def nested_beta_star(eta: str) -> float:
    """Brent for β, around Brent for θ(β), around quadrature."""

    def resolvent(theta: float, shift: float, power: int = 1) -> float:
        return mean(lambda g: (theta - A * math.tanh(B * (shift + g))) ** -power)

    def equation(theta: float, beta: float) -> float:
        if eta == "delta":
            return resolvent(theta, beta) - 1 / beta
        c = beta * math.sqrt(2 / math.pi)
        return 2 * mean(lambda y: y * y * resolvent(theta, c * y), low=0) - 1 / beta

    def excess(beta: float) -> float:
        low = A + 1e-6
        theta = low if equation(low, beta) < 0 else brentq(equation, low, A + 2, (beta,), TOLERANCE)
        return resolvent(theta, 0, 2) - 1

    return brentq(excess, 0.5, 1, xtol=TOLERANCE)


def iterated_density(points: np.ndarray, integrate, height: float = 1e-6) -> np.ndarray:
    """G ← E[1/(z − G − σ(g))] at each point until it settles. Averaging makes it settle."""
    values = []
    for z in points + 1j * height:
        g = -1j
        for _ in range(10_000):
            g, previous = (g + integrate(z - g)) / 2, g
            if abs(g - previous) < 1e-7:
                break
        values.append(-g.imag / math.pi)
    return np.array(values)


def adaptive(omega: complex) -> complex:
    return mean(lambda g: 1 / (omega - A * math.tanh(B * g)), complex_func=True)


GRID = np.linspace(-8, 8, 1001)
VALUES, WEIGHTS = A * np.tanh(B * GRID), np.exp(-(GRID**2) / 2) * 0.016 / math.sqrt(math.tau)


def report(name: str, theirs, mine) -> None:
    answers = {}
    times = race({"paper": lambda: answers.update(paper=theirs()), "ours": mine}, rounds=3)
    print(
        f"{name}: {times['paper']:.3g} s against {1e3 * times['ours']:.3g} ms, "
        f"{times['paper'] / times['ours']:.0f}×; they differ by "
        f"{np.abs(answers['paper'] - mine()).max():.0e}"
    )


if __name__ == "__main__":
    sigma, x = nl.Tanh(A, B), np.linspace(-3, 3, 500)
    for law in ("delta", "half_normal"):
        report(f"β*, {law}", partial(nested_beta_star, law), partial(nl.beta_star, sigma, law))
    for label, rule in (
        ("adaptive", adaptive),
        ("trapezoid", lambda w: WEIGHTS @ (1 / (w - VALUES))),
    ):
        report(
            f"density, {label}", partial(iterated_density, x, rule), partial(nl.density, sigma, x)
        )
