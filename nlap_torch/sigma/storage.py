"""`sigma.json`, and every other place that a σ can be loaded from."""

import json
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import torch

from nlap_torch.errors import NlapError
from nlap_torch.files import check_format, read_json, write_json
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.builtin import BUILTIN
from nlap_torch.sigma.functions import SigmaLike
from nlap_torch.sigma.serialization import FORMAT, describe, rebuild

# Format 3 names the weights of a transform, layers and two sides as `SigmaModel` does. Format 4
# does so for a bare σ too, and has the readout's together.
CHECKPOINT_FORMAT = 4
# The entry of a Lightning checkpoint that is ours.
CHECKPOINT_KEY = "nlap_torch"
# Within that, the name of the class of a user's field, if the model has one.
OWN_FIELD_KEY = "own_field"

SigmaSource = str | os.PathLike[str] | Mapping[str, Any] | Nonlinearity


def save_sigma(
    sigma: SigmaLike, path: str | os.PathLike[str], provenance: Mapping[str, Any] | None = None
) -> None:
    """Write a `sigma.json`, atomically.

    The families that ship load back exactly. A function of your own is saved as a table, so that
    it loads without your code.

    Args:
        sigma: Any σ, with its layers, transform and two sides if it has them.
        path: The file to write. Missing folders are made.
        provenance: Plain values to keep beside σ, such as how it was made. Loading ignores them.

    Raises:
        NlapError: If σ is not finite, or the file cannot be written.
    """
    document = describe(sigma)
    if provenance:
        document["provenance"] = dict(provenance)
    write_json(path, document)


def load_sigma(source: SigmaSource) -> Nonlinearity:
    """Load a σ by its name or from a file. Nothing in a file is executed.

    Args:
        source: "zero", "paper_tanh", "optimal" or "deep"; a `sigma.json` or its content; a run's
            folder; or a checkpoint, which gives the monotone σ that its run would have saved at
            that epoch. A σ is handed back as it is.

    Returns:
        An `nl.Nonlinearity`, with any layers, transform and second side that the source has.

    Raises:
        NlapError: If the source is missing, damaged or from a later release.

    >>> import torch
    >>> import nlap_torch as nl
    >>> round(nl.load_sigma("paper_tanh")(torch.tensor(1.0)).item(), 4)
    0.8984
    """
    if isinstance(source, Nonlinearity):
        return source
    if isinstance(source, str) and source in BUILTIN:
        return BUILTIN[source]()
    if isinstance(source, Mapping):
        return rebuild(dict(source), "The σ document")
    if not isinstance(source, str | os.PathLike):
        raise NlapError(f"σ must be a name, a path or an nlap-torch σ; got {source!r}.")
    path = _locate(source)
    if path.suffix == ".ckpt":
        record = read_checkpoint(path)[CHECKPOINT_KEY]
        if OWN_FIELD_KEY in record:
            raise needs_own_field(str(path), record[OWN_FIELD_KEY])
        document = json.loads(record["sigma"])
    else:
        document = read_json(path, FORMAT)
    return rebuild(document, str(path))


def needs_own_field(origin: str, name: str) -> NlapError:
    """The refusal to load a model whose field is the user's own, without that field."""
    return NlapError(
        f"{origin} has your own field {name}, which no file holds. Give it again: as field= to "
        "nl.SigmaLearner.load_from_checkpoint, or as --field MODULE.CLASS to nlap predict."
    )


def _locate(source: str | os.PathLike[str]) -> Path:
    path = Path(source).expanduser()
    if path.is_dir():
        path /= "sigma.json"
        if not path.exists():
            _refuse_own_field(path.parent)
            raise NlapError(
                f"{path.parent} has no sigma.json. Name a finished run, resume this one, or rank "
                "a sweep first with `evaluate.py study=sweep`."
            )
    if not path.exists():
        raise NlapError(
            f"{source} is neither a file nor a built-in σ. Give a sigma.json, a run folder, a "
            f"checkpoint, or one of {', '.join(BUILTIN)}."
        )
    return path


def _refuse_own_field(folder: Path) -> None:
    last = folder / "checkpoints/last.ckpt"
    record = read_checkpoint(last)[CHECKPOINT_KEY] if last.exists() else {}
    if OWN_FIELD_KEY in record:
        raise needs_own_field(str(folder), record[OWN_FIELD_KEY])


def read_checkpoint(path: Path | IO[bytes]) -> dict[str, Any]:
    """Tensors and builtins only: nothing in the file is executed."""
    if isinstance(path, Path) and not path.exists():
        raise NlapError(f"Cannot read {path}: there is no such file. Check the path.")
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
