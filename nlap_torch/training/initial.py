"""The σ that a gradient method starts from."""

import numpy as np
import torch

from nlap_torch.errors import NlapError
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.deep import Deep, deepen, tuned_to
from nlap_torch.sigma.families import Spline, Step, Table, Tanh, Zero, ZShape
from nlap_torch.sigma.mlp import MLP
from nlap_torch.sigma.storage import load_sigma
from nlap_torch.training.settings import RunSettings, SigmaSettings


def initial_sigma(settings: RunSettings) -> Nonlinearity:
    """`init` if given, else a plain rising member of the family, behind `depth` − 1 layers."""
    if settings.init:
        sigma = load_sigma(settings.init)
    else:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(settings.seed)
            sigma = _neutral(settings.sigma)
    if not isinstance(sigma, Deep):
        return deepen(sigma, settings.depth, settings.data.beta)
    if settings.depth != sigma.depth:
        raise NlapError(f"init={settings.init} has depth {sigma.depth}. Add depth={sigma.depth}.")
    return tuned_to(sigma, settings.data.beta)


def _neutral(settings: SigmaSettings) -> Nonlinearity:
    if settings.family == "mlp":
        return MLP(settings.layers, settings.width, settings.activation, settings.init)
    if settings.family == "step":
        values = np.linspace(-1, 1, settings.knots + 1)
        return Step(np.linspace(-2, 3, settings.knots), values)
    if settings.family == "table":
        x = np.linspace(-4, 5, settings.knots)
        return Table(x, np.tanh(x / 2))
    if settings.family == "spline":
        return Spline(np.full(settings.knots, -1.5))
    return {"tanh": Tanh, "zshape": ZShape, "zero": Zero}[settings.family]()
