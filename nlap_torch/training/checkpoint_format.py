"""What a checkpoint holds besides Lightning's own entries, and how older ones are brought up."""

import json
from dataclasses import asdict, replace
from typing import Any, NotRequired, TypedDict

from nlap_torch.files import check_format
from nlap_torch.sigma.feature_units import FieldWithUnits
from nlap_torch.sigma.fitted import NOTHING_FITTED
from nlap_torch.sigma.model import SigmaModel, as_model, with_fitted
from nlap_torch.sigma.network import NetworkField
from nlap_torch.sigma.serialization import describe, is_shipped, is_storable, without_own_field
from nlap_torch.sigma.storage import CHECKPOINT_FORMAT, CHECKPOINT_KEY, OWN_FIELD_KEY, load_sigma
from nlap_torch.sigma.transform import Assumptions
from nlap_torch.training.assembly import set_lift

# Lightning's dictionary, of tensors and builtins.
Checkpoint = dict[str, Any]
# The state of `MatrixData`, which earlier checkpoints do not hold.
DATA_BEFORE_FORMAT_3 = {"draws_by_batch": True}
# The entry with each process's `BatchSolver.guesses`, if the run has any.
GUESSES_KEY = "nlap_torch_guesses"
_RENAMED_IN_FORMAT_4 = {
    "model.readout": "model.readout.weights",
    "model.origin": "model.readout.origin",
    "model.objective.": "objective.",
}


class LearnerRecord(TypedDict):
    """The entry `CHECKPOINT_KEY`. Each σ is JSON text, which is faster to save than many floats.

    Attributes:
        sigma: The monotone σ, as the run would have saved it at this point.
        structure: A σ of the same build as the learner's, for the weights to be loaded into.
            None if a part of it is the user's own.
        transform: What the transform assumes, if there is one.
        likelihood: Whether the transform is the likelihood ratio, and so is not trained.
        callables: Which of the optimizer, the scheduler and the objective were the user's own.
        own_field: The class of the user's field, which `sigma` and `structure` then leave out.
        solver: The kind of device, and the solver that was used on it.
        began_earlier: Whether its training began under a release before format 4, as that of any
            did that lacks this entry.
    """

    format: int
    sigma: str
    structure: str | None
    transform: str | None
    likelihood: bool
    callables: list[str]
    solver: list[str]
    own_field: NotRequired[str]
    began_earlier: NotRequired[bool]


def upgrade(checkpoint: Checkpoint) -> LearnerRecord:
    """Make a checkpoint of any released format ready to load, in place, and give our entry.

    Format 3 adds the data's state. It and format 4 rename some weights, which load by either name.
    """
    check_format(checkpoint.get(CHECKPOINT_KEY), CHECKPOINT_FORMAT, "The checkpoint")
    if checkpoint[CHECKPOINT_KEY]["format"] == 1:
        _upgrade_format_1(checkpoint)
    return checkpoint[CHECKPOINT_KEY]


def rename_weights(state_dict: dict[str, Any], prefix: str) -> None:
    """Give a learner's weights from before format 4 their names. `SigmaModel` does so for σ's."""
    for key in list(state_dict):
        for old, new in _RENAMED_IN_FORMAT_4.items():
            if key == prefix + old or (old.endswith(".") and key.startswith(prefix + old)):
                state_dict[key.replace(prefix + old, prefix + new, 1)] = state_dict.pop(key)


def describe_learner(
    model: SigmaModel, monotone: SigmaModel, structure: str | None, **facts: Any
) -> LearnerRecord:
    """The transform is recorded as the `monotone` σ has it, whose lift follows the latest step."""
    record: Any = {
        "format": CHECKPOINT_FORMAT,
        "sigma": json.dumps(describe(without_own_field(monotone))),
        "structure": structure,
        "transform": None if model.transform is None else json.dumps(asdict(monotone.assumed)),
    }
    if not is_storable(model.field):
        record[OWN_FIELD_KEY] = type(model.field).__name__
    return record | facts


def describe_structure(model: SigmaModel) -> str | None:
    """The entry `structure`."""
    model = without_own_field(with_fitted(model, NOTHING_FITTED))
    return json.dumps(describe(model)) if is_shipped(model) else None


def restore_model(model: SigmaModel, record: LearnerRecord) -> SigmaModel:
    """Give a model what a checkpoint knows beside its weights. Returns the σ that it saved."""
    if model.transform is not None and record["transform"]:
        model.assumed = Assumptions(**json.loads(record["transform"]))
        set_lift(model, model.assumed.lift)
    saved = as_model(load_sigma(json.loads(record["sigma"])))
    model.fitted = replace(saved.fitted, problem=None, readout=None)
    if isinstance(model.field, FieldWithUnits) and isinstance(saved.field, FieldWithUnits):
        if isinstance(model.field, NetworkField):
            model.field.take_features(saved.field.names)
        model.field.names = saved.field.names
    return saved


def _upgrade_format_1(checkpoint: Checkpoint) -> None:
    """There the learner took a run's whole settings, and kept the schedule itself."""
    ours = checkpoint[CHECKPOINT_KEY]
    arguments = checkpoint["hyper_parameters"]
    settings = arguments["settings"]
    checkpoint["lr_schedulers"] = [ours["schedule"]]
    checkpoint.get("callbacks", {}).get("EveryEpoch", {})["best_loss"] = ours["best_loss"]
    checkpoint[CHECKPOINT_KEY] = LearnerRecord(
        format=2,
        sigma=ours["sigma"],
        structure=arguments["sigma"],
        transform=None,
        likelihood=False,
        callables=[],
        solver=["", "auto"],
    )
    checkpoint["hyper_parameters"] = {
        **{key: settings[key] for key in ("objective", "solver", "seed")},
        **{key: settings["model"][key] for key in ("compress", "readout", "clip", "grid")},
        **{key: settings["optimizer"][key] for key in ("lr", "readout_lr", "weight_decay")},
        **{key: settings["monotonize"][key] for key in ("tail", "points")},
        "monotonize": settings["monotonize"]["method"],
        "scheduler": settings["optimizer"]["schedule"],
    }
