"""The content of `sigma.json`: from a σ to plain values, and back.

A document is {"family": ..., "parameters": {...}}. A model's stages are nested: the transform's
document holds the rest as its parameter `last`, and so does the field's. What was fitted to
the data stands beside them, under "fitted".
"""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any, NamedTuple

from nlap_torch.errors import NlapError, require_choice
from nlap_torch.files import check_format
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.compat import TRANSFORMED, TWO_SIDED
from nlap_torch.sigma.families import Spline, Step, Table, Tanh, Zero, ZShape
from nlap_torch.sigma.feature_field import FeatureField
from nlap_torch.sigma.field import Degrees, Field
from nlap_torch.sigma.fitted import NOTHING_FITTED, Fitted
from nlap_torch.sigma.functions import SigmaLike
from nlap_torch.sigma.layers import Layers
from nlap_torch.sigma.mlp import MLP
from nlap_torch.sigma.model import SigmaModel, as_model, fitted_of, with_fitted
from nlap_torch.sigma.network import NetworkField
from nlap_torch.sigma.sampled import tabulate
from nlap_torch.sigma.transform import Assumptions

# Format 2 added transforms, two sides, and a field's optional arguments. Format 3 added units
# and row features. Format 4 added the network field, several eigenvalues, and communities.
FORMAT = 4
FAMILIES: dict[str, type[Nonlinearity]] = {
    kind.family: kind for kind in (Zero, Tanh, ZShape, Step, Table, Spline, MLP)
}
FIELDS: dict[str, type[Field]] = {
    kind.family: kind for kind in (Layers, FeatureField, NetworkField)
}

Document = dict[str, Any]


class _Part(NamedTuple):
    """A stage with all that it holds, and the oldest format in which it can be written."""

    family: str
    parameters: Document
    format: int

    @property
    def document(self) -> Document:
        return {"family": self.family, "parameters": self.parameters}


def describe(sigma: SigmaLike) -> Document:
    """The content of `sigma.json`, in the oldest format that can hold it."""
    if not callable(sigma):
        raise NlapError(f"σ must be a module or a function; got {sigma!r}.")
    part = _describe_model(sigma) if isinstance(sigma, SigmaModel) else _describe_function(sigma)
    fitted = fitted_of(sigma)
    document = {"format": max(part.format, fitted.first_format), **part.document}
    if fitted != NOTHING_FITTED:
        document["fitted"] = fitted.document()
    return document


def is_shipped(model: SigmaModel) -> bool:
    """Whether a file can hold every stage of this σ exactly."""
    if model.transform is not None and not _has_formula(model.transform):
        return False
    return is_storable(model.field) and all(map(_has_formula, model.functions))


def without_own_field(model: SigmaModel) -> SigmaModel:
    """What a checkpoint can describe of σ. The weights of a user's field are among its others."""
    if is_storable(model.field):
        return model
    return with_fitted(model.with_field(Degrees()), model.fitted)


def _has_formula(function: object) -> bool:
    kind = FAMILIES.get(getattr(function, "family", ""))
    forward = getattr(function, "forward", None)
    return kind is not None and getattr(forward, "__func__", None) is kind.forward


def is_storable(field: Field) -> bool:
    """Whether it is one of the fields that ship."""
    return type(field) in (Degrees, *FIELDS.values())


def _describe_function(function: SigmaLike) -> _Part:
    if not (isinstance(function, Nonlinearity) and _has_formula(function)):
        function = tabulate(function)
    return _Part(function.family, function.arguments(), format=1)


def _describe_model(model: SigmaModel) -> _Part:
    part = _describe_function(model.rows)
    if model.columns is not None:
        sides = {"rows": part.document, "columns": _describe_function(model.columns).document}
        part = _Part(TWO_SIDED, sides, format=2)
    if type(model.field) is not Degrees:
        part = _describe_field(model.field, part)
    if model.transform is not None:
        stages = {"last": part.document, "transform": _describe_function(model.transform).document}
        part = _Part(TRANSFORMED, stages | asdict(model.assumed), format=max(part.format, 2))
    return part


def _describe_field(field: Field, last: _Part) -> _Part:
    if not is_storable(field):
        raise NlapError(
            f"A file cannot hold the field {type(field).__name__}. Keep its code, and a checkpoint."
        )
    chosen = {
        name: getattr(field, name)
        for name, usual in field.optional.items()
        if getattr(field, name) != usual
    }
    parameters = {"last": last.document} | field.arguments() | chosen
    return _Part(
        field.family, parameters, format=max(last.format, field.first_format, 2 if chosen else 1)
    )


def rebuild(document: Document, origin: str) -> Nonlinearity:
    """The σ that a document describes. Errors name its `origin`."""
    check_format(document, FORMAT, origin)
    try:
        return with_fitted(_build(document), Fitted.parse(document.get("fitted", {})))
    except NlapError as error:
        raise NlapError(f"{origin}: {error}") from error


def _build(document: object) -> Nonlinearity:
    if not isinstance(document, dict):
        document = {}
    family = document.get("family")
    require_choice("family", family, [*FAMILIES, *FIELDS, TRANSFORMED, TWO_SIDED])
    family = str(family)
    parameters = document.get("parameters", {})
    with _naming_wrong_types(family):
        if family == TRANSFORMED:
            return _build_transformed(parameters)
        if family == TWO_SIDED:
            return _build_two_sided(parameters)
        if family in FIELDS:
            return _build_with_field(FIELDS[family], parameters)
        _require_parameters(family, parameters, FAMILIES[family].saved)
        return FAMILIES[family](**parameters)


def _build_transformed(parameters: Document) -> SigmaModel:
    _require_parameters(TRANSFORMED, parameters, ("last", "transform", "noise", "shift", "lift"))
    assumed = Assumptions(parameters["noise"], parameters["shift"], parameters["lift"])
    rest = as_model(_build(parameters["last"]))
    return rest.with_transform(_build(parameters["transform"]), assumed)


def _build_two_sided(parameters: Document) -> SigmaModel:
    _require_parameters(TWO_SIDED, parameters, ("rows", "columns"))
    return SigmaModel([_build(parameters["rows"]), _build(parameters["columns"])])


def _build_with_field(kind: type[Field], parameters: Document) -> SigmaModel:
    _require_parameters(kind.family, parameters, ("last", *kind.saved), kind.optional)
    arguments = dict(parameters)
    rest = as_model(_build(arguments.pop("last")))
    if rest.transform is not None or not isinstance(rest.field, Degrees):
        raise NlapError("The last layer of a deep σ must be an ordinary σ, such as a table.")
    return rest.with_field(kind.restore(arguments))


def _require_parameters(
    family: str, parameters: object, needed: Collection[str], optional: Collection[str] = ()
) -> None:
    """Constructors have defaults, which must not stand in for what a file has lost."""
    given = set()
    if isinstance(parameters, Mapping):
        given = {name for name, value in parameters.items() if value is not None}
    if given - set(optional) != set(needed):
        raise NlapError(f"the {family} family takes the parameters {list(needed)}.")


@contextmanager
def _naming_wrong_types(family: str) -> Iterator[None]:
    try:
        yield
    except NlapError:
        raise
    except (TypeError, ValueError) as error:
        raise NlapError(f"a parameter of the {family} family has the wrong type.") from error
