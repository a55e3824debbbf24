"""Get an adaptive search ready: its direction, and its place in a study that was stopped."""

import json
import logging
import os
from contextlib import suppress
from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, Literal, cast

from omegaconf import DictConfig, OmegaConf, read_write

from nlap_torch.cli.job import configured_overrides
from nlap_torch.errors import NlapError
from nlap_torch.runs.metrics import Metric
from nlap_torch.runs.results import RESULT_FILE

if TYPE_CHECKING:
    from optuna import Study

_STUDY_NAME = "nlap"
_NEW_STUDY = "For a new search, give another hydra.sweeper.study_name."
# Keys that change no job's result.
WITHOUT_EFFECT = ("progress", "figure_format", "jobs_per_gpu")


def is_typed(key: str, config: DictConfig) -> bool:
    """Whether the command line sets this key of Hydra's own."""
    return any(override.startswith(f"{key}=") for override in typed_overrides(config, "hydra"))


def typed_overrides(config: DictConfig, kind: Literal["hydra", "task"]) -> list[str]:
    """With any interpolation as it was typed, since only a job can resolve it."""
    return cast(list[str], OmegaConf.to_container(config.hydra.overrides[kind]))


def prepare_search(config: DictConfig) -> None:
    """Change the sweeper's config, before Hydra makes the sweeper from it."""
    # Both default metrics are to be as low as can be.
    metric = Metric.parse(config.get("metric") or "val_loss")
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
    """Run only the trials that are lacking, with new random numbers, in the study's own folder."""
    sweeper = config.hydra.sweeper
    sweeper.study_name = sweeper.study_name or _STUDY_NAME
    study = _open_study(sweeper.storage, sweeper.study_name, direction)
    folder = os.path.abspath(config.hydra.sweep.dir)
    task = _task_of(config)
    if study.trials:
        _require_same_task(study.user_attrs.get("task", task), task, sweeper.storage)
        if not is_typed("hydra.sweep.dir", config):
            folder = config.hydra.sweep.dir = study.user_attrs.get("folder", folder)
            config.hydra.overrides.hydra.append(
                f"hydra.sweep.dir={json.dumps(folder, ensure_ascii=False)}"
            )
        _require_trials_in(folder, study)
    if study.direction.name.lower() != direction:
        raise NlapError(f"The study in {sweeper.storage} does not {direction}. {_NEW_STUDY}")
    study.set_user_attr("task", task)
    study.set_user_attr("folder", folder)
    begun = len(study.trials)
    if not begun:
        return
    # A trial that was stopped stays as running, and does not count.
    ended = sum(trial.state.is_finished() for trial in study.trials)
    sweeper.n_trials = max(sweeper.n_trials - ended, 0)
    if sweeper.sampler.get("seed") is not None:
        sweeper.sampler.seed += begun
    config.hydra.overrides.hydra.append(f"hydra.sweep.subdir='{begun}+${{hydra.job.num}}'")


def _open_study(storage: str, name: str, direction: str) -> "Study":
    logging.getLogger("alembic").setLevel(logging.WARNING)  # It speaks as it is imported.
    import optuna
    from sqlalchemy.exc import SQLAlchemyError

    optuna.logging.set_verbosity(logging.WARNING)
    try:
        with suppress(KeyError):
            return optuna.load_study(name, storage)
        return optuna.create_study(storage, study_name=name, direction=direction)
    except (SQLAlchemyError, ImportError, RuntimeError) as error:
        raise NlapError(
            f"Cannot use hydra.sweeper.storage={storage}: {str(error).splitlines()[0]} "
            "Give a URL such as sqlite:///search.db, in a folder that exists."
        ) from error


def _task_of(config: DictConfig) -> list[str]:
    """What decides a trial's value, as overrides."""
    given = [
        *configured_overrides(config.hydra.sweeper),
        *typed_overrides(config, "task"),
        f"metric={config.get('metric') or 'null'}",
    ]
    return sorted({one for one in given if one.partition("=")[0] not in WITHOUT_EFFECT})


def _require_same_task(theirs: list[str], ours: list[str], storage: str) -> None:
    if theirs != ours:
        lacking = [f"has {override}" for override in theirs if override not in ours]
        added = [f"has no {override}" for override in ours if override not in theirs]
        raise NlapError(
            f"The study in {storage} {(lacking or added)[0]}. Repeat its command. {_NEW_STUDY}"
        )


def _require_trials_in(folder: str, study: "Study") -> None:
    """The best trial may be an earlier one, so a study's runs have to stay together."""
    if "folder" in study.user_attrs and not any(Path(folder).glob(f"*/{RESULT_FILE}")):
        raise NlapError(
            f"The study's runs are not in {folder}. They were written to "
            f"{study.user_attrs['folder']}. Give their place as hydra.sweep.dir. {_NEW_STUDY}"
        )
