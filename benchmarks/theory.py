"""β* and the density against the paper's stated methods, over SciPy's quadrature."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import quad
from scipy.optimize import brentq

import nlap_torch as nl
from benchmarks.timing import race

# The paper's σ(x) = A·tanh(B·x).
A = 1.7097453417674016
B = 0.5838411662962409

ROOT_TOLERANCE = 1e-8
# θ must stay above σ's greatest value, where the integrands have a pole.
LEAST_THETA = A + 1e-6

DENSITY_POINTS = 500
# The density is read from the Stieltjes transform this far above the real axis.
HEIGHT = 1e-6
FIXED_POINT_TOLERANCE = 1e-7
MOST_ITERATIONS = 10_000

GRID, GRID_STEP = np.linspace(-8, 8, 1001, retstep=True)
GRID_SIGMA = A * np.tanh(B * GRID)
GRID_WEIGHTS = np.exp(-(GRID**2) / 2) * GRID_STEP / math.sqrt(math.tau)


def gaussian_mean(
    function: Callable[[float], complex], low: float = -np.inf, is_complex: bool = False
) -> complex:
    """The integral from `low` upwards, against the standard Gaussian density."""

    def integrand(g: float) -> complex:
        return function(g) * math.exp(-g * g / 2)

    integral, _ = quad(integrand, low, np.inf, complex_func=is_complex)
    return integral / math.sqrt(math.tau)


def resolvent(theta: float, shift: float, power: int = 1) -> float:
    """E[(θ − σ(shift + g))^−power]."""
    return gaussian_mean(lambda g: (theta - A * math.tanh(B * (shift + g))) ** -power)


def point_mass_equation(theta: float, beta: float) -> float:
    return resolvent(theta, beta) - 1 / beta


def half_normal_equation(theta: float, beta: float) -> float:
    shift = beta * math.sqrt(2 / math.pi)
    return 2 * gaussian_mean(lambda y: y * y * resolvent(theta, shift * y), low=0) - 1 / beta


# For each η, the function whose root in θ is θ(β).
EQUATIONS = {"delta": point_mass_equation, "half_normal": half_normal_equation}


def nested_beta_star(eta: str) -> float:
    """Brent for β, around Brent for θ(β), around quadrature."""
    equation = EQUATIONS[eta]

    def theta_at(beta: float) -> float:
        if equation(LEAST_THETA, beta) < 0:
            return LEAST_THETA
        return brentq(equation, LEAST_THETA, A + 2, args=(beta,), xtol=ROOT_TOLERANCE)

    def excess(beta: float) -> float:
        return resolvent(theta_at(beta), shift=0, power=2) - 1

    return brentq(excess, 0.5, 1, xtol=ROOT_TOLERANCE)


def adaptive_transform(omega: complex) -> complex:
    """E[1/(ω − σ(g))], by `quad`."""
    return gaussian_mean(lambda g: 1 / (omega - A * math.tanh(B * g)), is_complex=True)


def trapezoid_transform(omega: complex) -> complex:
    """E[1/(ω − σ(g))], on a fixed grid."""
    return GRID_WEIGHTS @ (1 / (omega - GRID_SIGMA))


def iterated_density(points: np.ndarray, transform: Callable[[complex], complex]) -> np.ndarray:
    """G ← E[1/(z − G − σ(g))] at each point until it settles. Averaging makes it settle."""
    densities = []
    for z in points + 1j * HEIGHT:
        stieltjes = -1j
        for _ in range(MOST_ITERATIONS):
            previous = stieltjes
            stieltjes = (previous + transform(z - previous)) / 2
            if abs(stieltjes - previous) < FIXED_POINT_TOLERANCE:
                break
        densities.append(-stieltjes.imag / math.pi)
    return np.array(densities)


def compare(name: str, paper: Callable[[], ArrayLike], ours: Callable[[], ArrayLike]) -> None:
    # The paper's way is slow, so its answer is kept from the race.
    answers = []
    times = race({"paper": lambda: answers.append(paper()), "ours": ours}, rounds=3)
    difference = np.abs(answers[-1] - ours()).max()
    print(
        f"{name}: {times['paper']:.3g} s against {1e3 * times['ours']:.3g} ms, "
        f"{times['paper'] / times['ours']:.0f}×; they differ by {difference:.0e}"
    )


def main() -> None:
    sigma = nl.Tanh(A, B)
    for eta in EQUATIONS:
        compare(f"β*, {eta}", partial(nested_beta_star, eta), partial(nl.beta_star, sigma, eta))

    points = np.linspace(-3, 3, DENSITY_POINTS)
    ours = partial(nl.density, sigma, points)
    compare("density, adaptive", partial(iterated_density, points, adaptive_transform), ours)
    compare("density, trapezoid", partial(iterated_density, points, trapezoid_transform), ours)


if __name__ == "__main__":
    main()
