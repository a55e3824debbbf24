"""The σ that a gradient method starts from."""

import copy
from pathlib import Path
from typing import Any

import torch

from nlap_torch.ensembles.models import Ensemble
from nlap_torch.errors import NlapError
from nlap_torch.runs.inert import start_keys
from nlap_torch.runs.settings import RunSettings, SigmaSettings
from nlap_torch.sigma.base import Nonlinearity, as_nonlinearity
from nlap_torch.sigma.builtin import BUILTIN
from nlap_torch.sigma.deep import deepen, softened, tuned_to
from nlap_torch.sigma.documents import FAMILIES
from nlap_torch.sigma.model import as_model
from nlap_torch.sigma.storage import load_sigma


def settle_init(settings: RunSettings) -> RunSettings:
    """With `init`, the settings name what is trained: init's own family, unless one is given."""
    if not settings.init:
        return settings
    found, changes = as_model(_loaded(settings)), dict[str, Any]()
    if "sigma" not in settings.model_fields_set and "sigma" not in settings.targets:
        changes["sigma"] = settings_of(found.rows)
    if (
        found.transform is not None
        and settings.transform.name == "none"
        and "transform" not in settings.targets
    ):
        changes["transform"] = type(settings.transform)(name="learned")
    return settings.model_copy(update=changes)


def settings_of(sigma: Any) -> SigmaSettings:
    """The family and the size of an entrywise σ."""
    stored = sigma.arguments()
    shape = {key: stored[key] for key in ("layers", "width", "activation") if key in stored}
    for key in stored.keys() & {"knots", "x", "log_slopes"}:
        shape["knots"] = len(stored[key])
    return SigmaSettings.model_construct(family=sigma.family, **shape)


def _loaded(settings: RunSettings) -> Nonlinearity:
    """A run's folder stands for the σ that it learned, if that has a formula to go on with."""
    source = str(settings.init)
    learned = Path(source).expanduser() / "sigma_learned.json"
    if source not in BUILTIN and learned.is_file():
        sigma = load_sigma(learned)
        if as_model(sigma).rows.family != "table":
            return sigma
    return load_sigma(source)


def initial_sigma(settings: RunSettings, ensemble: Ensemble, own: Any = None) -> Nonlinearity:
    """A plain rising member of the family, or `init` in that family, behind `depth` − 1 layers.

    A transform is there only if `init` has one.
    """
    sigma = _neutral(settings) if own is None else as_nonlinearity(own)
    if settings.init:
        start = as_model(_loaded(settings))
        if start.layers is not None and settings.depth != start.depth:
            depth = start.depth
            raise NlapError(f"init={settings.init} has depth {depth}. Add depth={depth}.")
        wanted = settings.sigma.model_copy(update={"init": "orthogonal"}).model_dump()
        sides = [
            side
            if own is None and settings_of(side).model_dump() == wanted
            else _fitted(sigma, side)
            for side in start.functions
        ]
        sigma = start.with_functions(sides).simplest()
    model = as_model(sigma)
    if hasattr(ensemble, "balance") and not model.two_sided:
        sigma = model.with_functions([model.rows, copy.deepcopy(model.rows)])
    robust = settings.model.robust
    if model.layers is None:
        sigma = deepen(sigma, settings.depth, 1.0, robust=robust)
        sigma = softened(sigma) if settings.transforms else sigma
    else:
        robust = robust or model.layers.robust
    expected = {"lift": ensemble.shift, "balance": getattr(ensemble, "balance", 1.0)}
    return tuned_to(sigma, settings.data.beta / ensemble.shift, robust=robust, **expected)


def _neutral(settings: RunSettings) -> Nonlinearity:
    family = settings.sigma.family
    options = {key: getattr(settings.sigma, key) for key in start_keys(family)}
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(settings.seed)
        return getattr(FAMILIES[family], "start", FAMILIES[family])(**options)


def _fitted(sigma: Nonlinearity, goal: Nonlinearity) -> Nonlinearity:
    """The nearest σ of one family to a σ of another, where degrees fall and up to a constant."""
    sigma, x = copy.deepcopy(sigma), torch.linspace(-3.5, 4, 151, dtype=torch.float64)
    target, weights = goal(x).detach(), (-((x - 0.4) ** 2) / 4).softmax(0)
    if not (parameters := [p for p in sigma.parameters() if p.requires_grad]):
        raise NlapError("This σ has no parameters, so it cannot start from init. Leave one out.")
    x = x.to(parameters[0].dtype)
    optimizer = torch.optim.Adam(parameters, 0.003 if sigma.family == "mlp" else 0.03)
    for _ in range(400):
        miss = sigma(x) - target
        optimizer.zero_grad()
        (weights @ (miss - weights @ miss.double()).square()).backward()
        optimizer.step()
    optimizer.zero_grad()
    return sigma
