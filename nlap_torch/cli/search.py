"""Get an adaptive search ready: its direction, and its place in a study that was stopped."""

from enum import Enum

from omegaconf import DictConfig, read_write

from nlap_torch.errors import NlapError
from nlap_torch.runs.metrics import Metric

_STUDY_NAME = "nlap"


def is_adaptive(config: DictConfig) -> bool:
    """Whether the sweeper chooses later jobs by the metric of earlier ones."""
    return "direction" in config.hydra.sweeper


def prepare_search(config: DictConfig) -> None:
    """Change the sweeper's config, before Hydra makes the sweeper from it."""
    # Both default metrics are to be as low as can be.
    metric = Metric.parse(config.metric or "val_loss")
    direction = "minimize" if metric.sign > 0 else "maximize"
    stated = config.hydra.sweeper.direction
    # The sweeper's own default is an Enum, and what a user has stated is text.
    if not isinstance(stated, Enum | None) and stated != direction:
        raise NlapError(
            f"hydra.sweeper.direction is {stated}, and a search has to {direction} its metric. "
            "Leave the direction out, or turn the metric round with metric=min:NAME or max:NAME."
        )
    with read_write(config.hydra):
        config.hydra.sweeper.direction = direction
        if config.hydra.sweeper.get("storage"):
            _go_on_with_study(config, direction)


def _go_on_with_study(config: DictConfig, direction: str) -> None:
    """Run only the trials that are lacking, with new random numbers and in new folders."""
    import optuna
    from optuna.trial import TrialState
    from sqlalchemy.exc import SQLAlchemyError

    sweeper = config.hydra.sweeper
    sweeper.study_name = sweeper.study_name or _STUDY_NAME
    try:
        study = optuna.create_study(
            sweeper.storage, study_name=sweeper.study_name, direction=direction, load_if_exists=True
        )
    except (SQLAlchemyError, ImportError, RuntimeError) as error:
        raise NlapError(
            f"Cannot use hydra.sweeper.storage={sweeper.storage}: {str(error).splitlines()[0]} "
            "Give a URL such as sqlite:///search.db, in a folder that exists."
        ) from error
    metric = study.user_attrs.get("metric", config.metric)
    if metric != config.metric:
        raise NlapError(
            f"The study in {sweeper.storage} has metric={metric or 'null'}. Keep that, or give "
            "another hydra.sweeper.study_name."
        )
    study.set_user_attr("metric", metric)
    trials = study.get_trials(deepcopy=False)
    if not trials:
        return
    # A trial that was stopped stays as running, and does not count.
    ended = [trial for trial in trials if trial.state != TrialState.RUNNING]
    sweeper.n_trials = max(sweeper.n_trials - len(ended), 0)
    if sweeper.sampler.get("seed") is not None:
        sweeper.sampler.seed += len(trials)
    config.hydra.overrides.hydra.append(f"hydra.sweep.subdir='{len(trials)}+${{hydra.job.num}}'")
