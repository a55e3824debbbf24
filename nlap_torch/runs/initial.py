"""The σ that a run starts from: a plain member of its family, or what `init` names."""

import copy
from pathlib import Path

import torch

from nlap_torch.data.sources import SPLIT
from nlap_torch.ensembles.models import Ensemble
from nlap_torch.errors import NlapError
from nlap_torch.memory import require_memory
from nlap_torch.runs.settings import FieldSettings, RunSettings, SigmaSettings, TransformSettings
from nlap_torch.runs.targets import UserObjects
from nlap_torch.seeding import seeded_on_cpu
from nlap_torch.sigma.base import Entrywise, Nonlinearity, as_nonlinearity
from nlap_torch.sigma.builtin import BUILTIN
from nlap_torch.sigma.deep import deepen, softened, tuned_to
from nlap_torch.sigma.feature_field import FeatureField
from nlap_torch.sigma.feature_units import FieldWithUnits
from nlap_torch.sigma.field import Degrees, Field
from nlap_torch.sigma.layers import Layers
from nlap_torch.sigma.model import SigmaModel, as_model
from nlap_torch.sigma.network import NetworkField
from nlap_torch.sigma.serialization import FAMILIES
from nlap_torch.sigma.storage import load_sigma

LEARNED_SIGMA_FILE = "sigma_learned.json"

_MLP_SIZE_KEYS: tuple[str, ...] = ("layers", "width", "activation")

# With its gradient, the optimizer's state, and its text in a checkpoint.
_BYTES_FOR_A_PARAMETER = 150

# One family is fitted to another over these degrees,
_FIT_RANGE = (-3.5, 4.0)
_FIT_POINTS = 151
# under a Gaussian weight that covers the degrees of both the noise and the block.
_WEIGHT_MEAN = 0.4
_WEIGHT_VARIANCE = 2.0
_FIT_STEPS = 400
_MLP_FIT_RATE = 0.003
_OTHER_FIT_RATE = 0.03


def settle(settings: RunSettings, objects: UserObjects) -> RunSettings:
    """Fill in the settings that follow from others, so that a run's record names what it did."""
    own_data = objects.dataset is not None or settings.data.path
    if settings.data.split is None and not own_data:
        data = settings.data.model_copy(update={"split": SPLIT})
        settings = settings.model_copy(update={"data": data})
    return _settle_monotonize(_settle_compress(_settle_init(settings)), objects)


def _settle_monotonize(settings: RunSettings, objects: UserObjects) -> RunSettings:
    method = settings.monotonize.method or usual_monotonization(settings, objects)
    monotonize = settings.monotonize.model_copy(update={"method": method})
    return settings.model_copy(update={"monotonize": monotonize})


def usual_monotonization(settings: RunSettings, objects: UserObjects) -> str:
    """What `monotonize.method=null` stands for."""
    own_field = objects.field or getattr(objects.sigma, "field", None)
    has_network = settings.field.name == "network" or isinstance(own_field, NetworkField)
    return "none" if has_network else "isotonic"


def _settle_compress(settings: RunSettings) -> RunSettings:
    """Behind layers, a steep σ gives pure noise an outlier along the all-ones vector.

    Unless that direction is projected out, training avoids the outlier with a σ that is too flat.
    """
    if settings.model.compress is not None:
        return settings
    model = settings.model.model_copy(update={"compress": settings.depth > 1})
    return settings.model_copy(update={"model": model})


def _settle_init(settings: RunSettings) -> RunSettings:
    """Make the settings name what is trained: init's family, stages and readout, unless given."""
    if not settings.init:
        return settings
    start = _load_init(settings.init)
    changes: dict[str, object] = {}
    if not settings.names_sigma and "sigma" not in settings.targets:
        changes["sigma"] = _settings_of(start.rows)
    if start.transform is not None and not settings.names_transform:
        changes["transform"] = TransformSettings(name="learned")
    names_field = "field" in settings.model_fields_set or "field" in settings.targets
    if isinstance(start.field, FeatureField) and not names_field:
        changes["field"] = FieldSettings(name="features", width=start.field.width)
    if isinstance(start.field, NetworkField) and not names_field:
        changes["field"] = _settings_of_network(start.field)
    count = _eigenvalues_of(settings.init)
    if "eigenvalues" not in settings.model.model_fields_set and settings.method.kind.reads_data:
        changes["model"] = settings.model.model_copy(update={"eigenvalues": count})
    settled = settings.model_copy(update=changes)
    if settled.field.name == "network" and (
        settings.depth > 1 or not settings.method.kind.reads_data
    ):
        raise NlapError(
            f"init={settings.init} has a NetworkField, which goes with method=data and depth=1. "
            "Use those, or add field=degrees to start from its σ alone."
        )
    return settled


def _eigenvalues_of(init: str) -> int:
    """How many the readout of that model sees. Only its saved σ has a readout."""
    readout = as_model(load_sigma(init)).fitted.readout
    return 1 if readout is None else readout.count


def initial_sigma(
    settings: RunSettings,
    ensemble: Ensemble,
    own: Entrywise | None = None,
    field: Field | None = None,
) -> SigmaModel:
    """The starting σ, with a function for each side and with its layers.

    It is the user's `own` σ, or else a plain rising member of the family. With `init` it takes the
    shape of that σ. It has a transform only if `init` or `own` has one. A `field` takes the place
    of any layers, unless `init` has learned one of that kind, which is kept.
    """
    sigma = _plain_member(settings) if own is None else as_nonlinearity(own)
    model = (
        _shaped_like_init(sigma, settings, own is not None) if settings.init else as_model(sigma)
    )
    if ensemble.two_mode_balance is not None and not model.two_sided:
        model = model.with_functions([model.rows, copy.deepcopy(model.rows)])
    is_kept = settings.field.name != "degrees" and settings.field.name == model.field.family
    if is_kept and field is not None and field.takes_features != model.field.takes_features:
        raise NlapError(
            f"Of init={settings.init} and this data, only one has row features, so its network "
            "does not fit. Leave init out, or train on data like its own."
        )
    if field is not None and not is_kept:
        model = model.with_field(field)
    if field is not None and not isinstance(model.field, Layers):
        return model
    return _with_layers(model, settings, ensemble)


def _plain_member(settings: RunSettings) -> Nonlinearity:
    family = FAMILIES[settings.sigma.family]
    make = getattr(family, "start", family)
    size = settings.sigma
    numbers = size.layers * size.width**2 if size.family == "mlp" else size.knots
    require_room_for(numbers, "This σ", "Lower sigma.width, sigma.layers or sigma.knots.")
    with seeded_on_cpu(settings.seed):
        return make(**settings.sigma.start_options())


def require_room_for(parameters: int, what: str, remedy: str) -> None:
    """Refuse a part of the model before it is made."""
    require_memory(parameters * _BYTES_FOR_A_PARAMETER, torch.device("cpu"), what, remedy)


def _load_init(init: str) -> SigmaModel:
    """A run's folder stands for the σ that it learned, if that has a formula to go on with."""
    learned = Path(init).expanduser() / LEARNED_SIGMA_FILE
    if init not in BUILTIN and learned.is_file():
        model = as_model(load_sigma(learned))
        if model.rows.family != "table":
            return model
    return as_model(load_sigma(init))


def _shaped_like_init(sigma: Nonlinearity, settings: RunSettings, is_own: bool) -> SigmaModel:
    """`init`, with each function that is not of the form to be trained replaced by a fit of σ."""
    start = _load_init(str(settings.init))
    field = start.field
    if isinstance(field, FieldWithUnits) and settings.field.name != field.family:
        start = start.with_field(Degrees())
    elif isinstance(field, NetworkField) and settings.field != _settings_of_network(field):
        raise NlapError(
            f"init={settings.init} has another network. Add field.layers={field.layers} "
            f"field.width={field.width}."
        )
    if start.depth > 1 and settings.depth != start.depth:
        raise NlapError(f"init={settings.init} has depth {start.depth}. Add depth={start.depth}.")
    if not settings.has_transform:
        start = start.without_transform()
    functions = []
    for function in start.functions:
        if not is_own and _has_form(function, settings.sigma):
            functions.append(function)
        else:
            functions.append(_fitted_to(function, sigma))
    return start.with_functions(functions)


def _with_layers(model: SigmaModel, settings: RunSettings, ensemble: Ensemble) -> SigmaModel:
    """σ behind the layers that it has, or new ones, which look for the run's block."""
    layers = model.layers
    robust = settings.model.robust
    if layers is None or (layers.depth == 1 and settings.depth > 1):
        model = as_model(deepen(model, settings.depth, beta=1.0, robust=robust))  # β is set below.
        if settings.has_transform:
            model = softened(model)
    else:
        robust = robust or layers.robust
    return tuned_to(
        model,
        settings.data.beta / ensemble.shift,
        lift=ensemble.shift,
        balance=(ensemble.two_mode_balance or 1.0),
        robust=robust,
    )


def _settings_of(function: Nonlinearity) -> SigmaSettings:
    """The family and the size of a function."""
    stored = function.arguments()
    size = {key: stored[key] for key in _MLP_SIZE_KEYS if key in stored}
    # A step function, a table and a spline each have one of these, with an entry for each knot.
    for key in ("knots", "x", "log_slopes"):
        if key in stored:
            size["knots"] = len(stored[key])
    # It is not validated, since a stored σ may be smaller than a config may ask for.
    return SigmaSettings.model_construct(family=function.family, **size)


def _settings_of_network(field: NetworkField) -> FieldSettings:
    return FieldSettings(name="network", width=field.width, layers=field.layers)


def _has_form(function: Nonlinearity, wanted: SigmaSettings) -> bool:
    """How an MLP's weights would have started is no part of its form."""
    actual = _settings_of(function)
    return actual.model_dump(exclude={"init"}) == wanted.model_dump(exclude={"init"})


def _fitted_to(goal: Nonlinearity, sigma: Nonlinearity) -> Nonlinearity:
    """A copy of σ that is as near to `goal` as its family allows, up to a constant."""
    sigma = copy.deepcopy(sigma)
    parameters = [parameter for parameter in sigma.parameters() if parameter.requires_grad]
    if not parameters:
        raise NlapError("This σ has no parameters, so it cannot start from init. Leave one out.")
    x = torch.linspace(*_FIT_RANGE, _FIT_POINTS, dtype=torch.float64)
    target = goal(x).detach()
    weights = (-((x - _WEIGHT_MEAN) ** 2) / (2 * _WEIGHT_VARIANCE)).softmax(0)
    x = x.to(parameters[0].dtype)
    rate = _MLP_FIT_RATE if sigma.family == "mlp" else _OTHER_FIT_RATE
    optimizer = torch.optim.Adam(parameters, lr=rate)
    for _ in range(_FIT_STEPS):
        error = sigma(x) - target
        mean_error = weights @ error.double()
        loss = weights @ (error - mean_error).square()
        loss.backward()
        optimizer.step()
        optimizer.zero_grad()
    return sigma
