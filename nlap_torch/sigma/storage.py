"""`sigma.json`, and every other place that a σ can be loaded from."""

import json
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import torch

from nlap_torch.errors import NlapError, require_choice
from nlap_torch.files import check_format, read_json, write_json
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.builtin import BUILTIN
from nlap_torch.sigma.deep import Deep
from nlap_torch.sigma.families import Spline, Step, Table, Tanh, Zero, ZShape
from nlap_torch.sigma.mlp import MLP
from nlap_torch.sigma.sampled import tabulate
from nlap_torch.sigma.transformed import Transformed
from nlap_torch.sigma.two_sided import TwoSided

FORMAT = 2
CHECKPOINT_FORMAT = 2
# The entry of a Lightning checkpoint that is ours.
CHECKPOINT_KEY = "nlap_torch"
FAMILIES: dict[str, type[Nonlinearity]] = {
    kind.family: kind
    for kind in (Zero, Tanh, ZShape, Step, Table, Spline, MLP, Deep, Transformed, TwoSided)
}
SigmaSource = str | os.PathLike[str] | Mapping[str, Any] | Nonlinearity


def is_shipped(sigma: Nonlinearity) -> bool:
    """Whether a file can hold this σ exactly, with all that is nested in it."""
    return _has_formula(sigma) and all(is_shipped(getattr(sigma, name)) for name in sigma.nested)


def _has_formula(sigma: Any) -> bool:
    kind = FAMILIES.get(getattr(sigma, "family", ""))
    return kind is not None and getattr(sigma.forward, "__func__", None) is kind.forward


def describe(sigma: Nonlinearity) -> dict[str, Any]:
    """The content of `sigma.json`, in the oldest format that can hold it."""
    if not callable(sigma):
        raise NlapError(f"σ must be a module or a function; got {sigma!r}.")
    if not _has_formula(sigma):
        sigma = tabulate(sigma)
    nested = {name: describe(getattr(sigma, name)) for name in sigma.nested}
    chosen = {k: getattr(sigma, k) for k, usual in sigma.optional if getattr(sigma, k) != usual}
    newer = chosen or isinstance(sigma, Transformed | TwoSided)
    version = max([2 if newer else 1, *(part.pop("format") for part in nested.values())])
    parameters = nested | sigma.arguments() | chosen
    return {"format": version, "family": sigma.family, "parameters": parameters}


def save_sigma(
    sigma: Nonlinearity, path: str | os.PathLike[str], provenance: Mapping[str, Any] | None = None
) -> None:
    """Write a `sigma.json` that loads back exactly. A user's own σ is saved as a table."""
    write_json(path, describe(sigma) | ({"provenance": dict(provenance)} if provenance else {}))


def load_sigma(source: SigmaSource) -> Nonlinearity:
    """A σ from a built-in name, a `sigma.json` or its content, a run folder or a checkpoint.

    A file is loaded as written. A checkpoint gives the monotone σ that its run would have saved
    at that epoch.

    >>> round(load_sigma("paper_tanh")(torch.tensor(1.0)).item(), 4)
    0.8984
    """
    if isinstance(source, Nonlinearity):
        return source
    if isinstance(source, str) and source in BUILTIN:
        return BUILTIN[source]()
    if isinstance(source, Mapping):
        return _rebuild(dict(source), "The σ document")
    if not isinstance(source, str | os.PathLike):
        raise NlapError(f"σ must be a name, a path or an nlap-torch σ; got {source!r}.")
    path = Path(source).expanduser()
    if path.is_dir():
        path /= "sigma.json"
        if not path.exists():
            raise NlapError(
                f"{path.parent} has no sigma.json. Name a finished run, resume this one, or rank "
                "a sweep first with `evaluate.py study=sweep`."
            )
    if not path.exists():
        raise NlapError(
            f"{source} is neither a file nor a built-in σ. Give a sigma.json, a run folder, a "
            f"checkpoint, or one of {', '.join(BUILTIN)}."
        )
    if path.suffix == ".ckpt":
        return _rebuild(json.loads(read_checkpoint(path)[CHECKPOINT_KEY]["sigma"]), str(path))
    return _rebuild(read_json(path, FORMAT), str(path))


def read_checkpoint(path: Path | IO[bytes]) -> dict[str, Any]:
    """Tensors and builtins only: nothing in the file is executed."""
    try:
        # torch.load does not verify the archive's checksums, so it would accept flipped bits.
        with zipfile.ZipFile(path) as archive:
            if archive.testzip():
                raise zipfile.BadZipFile
        if not isinstance(path, Path):
            path.seek(0)
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:  # A damaged archive can fail in any way.
        raise NlapError(
            f"{path} is damaged, or holds more than tensors and plain values, so it was not "
            "loaded. Use another checkpoint of the run, or start a new run."
        ) from error
    ours = checkpoint.get(CHECKPOINT_KEY) if isinstance(checkpoint, dict) else None
    check_format(ours, CHECKPOINT_FORMAT, str(path))
    return checkpoint


def _rebuild(document: Any, origin: str) -> Nonlinearity:
    check_format(document, FORMAT, origin)
    try:
        return _build(document)
    except NlapError as error:
        raise NlapError(f"{origin}: {error}") from error


def _build(document: Any) -> Nonlinearity:
    family = document.get("family") if isinstance(document, dict) else None
    require_choice("family", family, FAMILIES)
    kind, parameters = FAMILIES[str(family)], document.get("parameters", {})
    # Constructors have defaults, which must not stand in for what a file has lost.
    given = parameters.items() if isinstance(parameters, dict) else ()
    if {name for name, value in given if value is not None} - set(dict(kind.optional)) != set(
        kind.saved
    ):
        raise NlapError(f"the {family} family takes the parameters {list(kind.saved)}.")
    parameters = parameters | {name: _build(parameters[name]) for name in kind.nested}
    try:
        return kind(**parameters)
    except NlapError:
        raise
    except (TypeError, ValueError) as error:
        raise NlapError(f"a parameter of the {family} family has the wrong type.") from error
