"""What a checkpoint holds besides Lightning's own entries, and how older ones are brought up."""

from typing import Any, NotRequired, TypedDict

from nlap_torch.files import check_format
from nlap_torch.sigma.storage import CHECKPOINT_FORMAT, CHECKPOINT_KEY

# Lightning's dictionary, of tensors and builtins.
Checkpoint = dict[str, Any]
# The state of `MatrixData`, which earlier checkpoints do not hold.
DATA_BEFORE_FORMAT_3 = {"draws_by_batch": True}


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
    """

    format: int
    sigma: str
    structure: str | None
    transform: str | None
    likelihood: bool
    callables: list[str]
    solver: list[str]
    own_field: NotRequired[str]


def upgrade(checkpoint: Checkpoint) -> LearnerRecord:
    """Make a checkpoint of any released format ready to load, in place, and give our entry.

    Format 3 renames some weights, which `SigmaModel` loads by either name, and adds the data's
    state.
    """
    check_format(checkpoint.get(CHECKPOINT_KEY), CHECKPOINT_FORMAT, "The checkpoint")
    if checkpoint[CHECKPOINT_KEY]["format"] == 1:
        _upgrade_format_1(checkpoint)
    return checkpoint[CHECKPOINT_KEY]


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
