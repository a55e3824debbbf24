"""The arguments and the content from which a learner is rebuilt, with nothing executed."""

import io
import json
from collections.abc import Mapping
from dataclasses import fields

import torch

from nlap_torch.errors import NlapError
from nlap_torch.sigma.feature_units import FieldWithUnits
from nlap_torch.sigma.field import Degrees
from nlap_torch.sigma.model import SigmaModel, as_model
from nlap_torch.sigma.storage import load_sigma, needs_own_field
from nlap_torch.training.checkpoint_format import Checkpoint, LearnerRecord
from nlap_torch.training.options import RATES, Options

_PLAIN_ARGUMENTS = {*(field.name for field in fields(Options)), "scheduler"}


def stored_parts(
    record: LearnerRecord, given: Mapping[str, object], origin: str
) -> dict[str, object]:
    """The σ, the field or the transform that the checkpoint supplies, where the caller has not."""
    has_field = "field" in given or isinstance(given.get("sigma"), SigmaModel)
    if "own_field" in record and not has_field:
        raise needs_own_field(origin, record["own_field"])
    if "sigma" not in given:
        return {"sigma": _stored_sigma(record, origin, with_field="field" not in given)}
    sigma = given["sigma"]
    parts: dict[str, object] = {}
    stored_field = as_model(load_sigma(json.loads(record["sigma"]))).field
    if isinstance(stored_field, FieldWithUnits) and not has_field:
        parts["field"] = stored_field
    has_transform = isinstance(sigma, SigmaModel) and sigma.transform is not None
    if record["transform"] and not has_transform and "transform" not in given:
        parts["transform"] = "likelihood" if record["likelihood"] else "learned"
    return parts


def _stored_sigma(record: LearnerRecord, origin: str, with_field: bool) -> object:
    if record["structure"] is None:
        raise NlapError(
            f"{origin} holds a σ or transform of your own. Pass them, as in "
            "sigma=Mine(), or use nl.load_sigma, which gives them as tables."
        )
    sigma = load_sigma(json.loads(record["structure"]))
    if record["likelihood"]:
        sigma.get_submodule("transform").requires_grad_(False)
    return sigma if with_field else as_model(sigma).with_field(Degrees()).simplest()


def sanitised(checkpoint: Checkpoint, own_optimizer: bool) -> io.BytesIO:
    """The checkpoint as a file again, with only the hyperparameters that are plain arguments.

    Lightning would import and call whatever one named `_instantiator` says.
    """
    stored = checkpoint.get("hyper_parameters", {})
    kept = {name: value for name, value in stored.items() if name in _PLAIN_ARGUMENTS}
    if own_optimizer:
        kept |= dict.fromkeys(RATES)
    content = io.BytesIO()
    torch.save(checkpoint | {"hyper_parameters": kept}, content)
    content.seek(0)
    return content
