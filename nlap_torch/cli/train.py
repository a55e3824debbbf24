"""`nlap train` and `python train.py`. Heavy imports wait, so that --help comes at once."""

import math
import shlex
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import yaml
from hydra.core.hydra_config import HydraConfig
from omegaconf import OmegaConf

from nlap_torch.cli.collector import imports_are_done
from nlap_torch.cli.job import Job
from nlap_torch.cli.launch import Config, launch
from nlap_torch.cli.resume import (
    advising_on_interrupt,
    folder_to_resume,
    resume_command,
    take_epochs,
)
from nlap_torch.cli.sweep_end import following_any_sweep
from nlap_torch.cli.targets import build_objects
from nlap_torch.cli.terminal import report_error
from nlap_torch.cli.train_output import summary
from nlap_torch.errors import NlapError
from nlap_torch.files import write_atomically
from nlap_torch.runs.metrics import Metric, metric_of
from nlap_torch.runs.results import (
    RESULT_FILE,
    RunFacts,
    RunResult,
    make_result,
    read_result,
    write_result,
)
from nlap_torch.runs.targets import names_target
from nlap_torch.schema import flatten

# The groups that `init` settles, with the options that conf/train.yaml starts from.
_DEFAULT_OPTIONS = {"sigma": "mlp", "transform": "none", "field": "degrees"}


def main(arguments: list[str]) -> None:
    """One run, a sweep, or the rest of a stopped run."""
    others, epochs = take_epochs(arguments)
    folder = folder_to_resume(others)
    if folder is None:
        with following_any_sweep():
            launch("train", arguments, _train_and_report)
    else:
        _resume(folder, epochs)


def _resume(folder: Path, epochs: int | None) -> None:
    if (folder / "multirun.yaml").exists():
        raise NlapError(f"{folder} is a sweep. Repeat its command with hydra.sweep.dir={folder}.")
    earlier = read_result(folder)  # A wrong folder is refused before the slow imports.
    from nlap_torch.runs.resume import has_its_sigma
    from nlap_torch.runs.run import run
    from nlap_torch.runs.settings import stored_settings
    from nlap_torch.runs.targets import UserObjects

    settings = stored_settings(earlier)
    is_extended = epochs not in (None, settings.max_epochs)
    has_work = is_extended or earlier["status"] != "finished" or not has_its_sigma(folder, settings)
    if settings.targets and has_work:
        own_parts = ", ".join(settings.targets)
        same_folder = shlex.quote(f"hydra.run.dir={folder}")
        raise NlapError(
            f"{folder} uses your own {own_parts}, and code is never run because a stored file "
            f"names it. Repeat the run's command with {same_folder}, and with any new "
            "trainer.max_epochs."
        )
    data = settings.data.path
    if has_work and data and "working_folder" in earlier and not Path(data).expanduser().exists():
        raise NlapError(
            f"{folder} trains on {data}, which is not here. Put it back, or run this command "
            f"from {earlier['working_folder']}, where the run began."
        )
    if is_extended:
        settings = settings.with_max_epochs(epochs)
    command_to_go_on = resume_command("train", folder)
    with advising_on_interrupt(command_to_go_on, folder):
        result = run(
            settings,
            folder,
            UserObjects(),
            on_set_up=imports_are_done,
            figure_format=_figure_format_of(folder),
        )
    if result is not None:
        print(summary(result, folder, command_to_go_on))


def _figure_format_of(folder: Path) -> str:
    """It is no setting, so only the config that the command saved has it."""
    saved = folder / ".hydra/config.yaml"
    config = yaml.safe_load(saved.read_text()) if saved.exists() else {}
    return config.get("figure_format", "png")


def _train_and_report(config: Config, job: Job) -> float | None:
    """Do one job, and give its chosen metric, which is what an adaptive sweeper optimises."""
    from nlap_torch.theory.verdict import NOT_KNOWN

    asked = config.pop("metric", None)
    figure_format = config.pop("figure_format", "png")
    try:
        metric = _checked_metric(asked, config)
        result = _train(config, job, figure_format)
    except Exception as error:
        if job.in_sweep and not (job.folder / RESULT_FILE).exists():
            _record_refusal(config, job, error)
        raise
    if result is None:  # Under DDP, only the process that writes the folder has one.
        return None
    if not job.in_sweep:
        print(summary(result, job.folder, _command_to_go_on(config, job)))
    is_uncovered = result.get("beta_star_standing", "").startswith(NOT_KNOWN)
    # All the trials of a search must give the same figure, whatever each has found.
    metric = metric or Metric.parse("val_loss" if config["data"].get("path") else "beta_star")
    value = metric_of(result, metric.name)
    if job.steers_search and metric.name == "beta_star" and is_uncovered:
        message = "This model has no β* for the search to follow. Add metric=val_loss."
        raise SystemExit(report_error(message))  # After an exception, the search would go on.
    if value is None:
        worst = math.inf * metric.sign
        return worst
    return float(value)


def _checked_metric(asked: str | None, config: Config) -> Metric | None:
    metric = Metric.parse_if_given(asked)
    if metric and metric.needs_data and config["method"].get("name") != "data":
        raise NlapError(f"metric={asked} needs data. Use method=data, or metric=beta_star.")
    return metric


def _record_refusal(config: Config, job: Job, error: Exception) -> None:
    """A sweep's table and TensorBoard also list the jobs that never started."""
    from nlap_torch.runs.hparams import log_row

    facts = RunFacts(error=str(error), started=False, swept=dict(job.swept))
    result = make_result("failed", config, facts)
    write_result(job.folder, result)
    log_row(job.folder, result)


def _train(config: Config, job: Job, figure_format: str) -> RunResult | None:
    from nlap_torch.runs.gpus import is_one_process
    from nlap_torch.runs.run import run
    from nlap_torch.runs.settings import RunSettings
    from nlap_torch.runs.targets import UserObjects

    asked = {key: value for key, value in config.items() if not _follows_init(key, config, job)}
    is_usual = config["model"].get("eigenvalues") == 1 and "model.eigenvalues" not in job.overrides
    if config.get("init") and is_usual:  # Left out, it follows init too.
        asked["model"] = dict(config["model"])
        del asked["model"]["eigenvalues"]
    settings = RunSettings.parse(asked)
    if job.in_sweep and not is_one_process(settings.trainer):
        raise NlapError(
            "A sweep cannot use DDP, whose processes would each repeat the sweep. Keep "
            "trainer.devices=1 and spread the jobs with hydra/launcher=gpus or slurm."
        )
    objects = build_objects(settings.targets, settings.seed, job.folder)
    swept = _swept_values(config, job)
    on_start = partial(_save_config, config, job.folder)

    if _may_use_any_gpu(settings.trainer):
        objects["gpu"] = job.choose_gpu()
    with advising_on_interrupt(_command_to_go_on(config, job), job.folder):
        own = UserObjects.from_places(objects)
        return run(
            settings,
            job.folder,
            own,
            swept,
            on_start,
            imports_are_done,
            figure_format=figure_format,
            in_sweep=job.in_sweep,
        )


def _follows_init(group: str, config: Config, job: Job) -> bool:
    """With `init`, these groups are init's own unless the user has chosen them."""
    if group not in _DEFAULT_OPTIONS or not config.get("init") or job.sets(group):
        return False
    option = HydraConfig.get().runtime.choices.get(group)  # An experiment may have chosen it.
    return option == _DEFAULT_OPTIONS[group] and not names_target(config[group])


def _may_use_any_gpu(trainer: Mapping[str, object]) -> bool:
    may_use_gpu = trainer.get("accelerator", "auto") in ("auto", "cuda", "gpu")
    return may_use_gpu and trainer.get("devices", 1) == 1


def _swept_values(config: Config, job: Job) -> dict[str, object]:
    """A swept key has its value in the composed config. A swept group keeps its option's name."""
    composed = dict(flatten(config))
    return {key: composed.get(key, typed) for key, typed in job.swept.items()}


def _command_to_go_on(config: Config, job: Job) -> str:
    """`resume=` would leave out the rest of a sweep, and builds none of the user's own objects."""
    if job.in_sweep or names_target(config):
        return job.repeat_command
    return resume_command("train", job.folder)


def _save_config(config: Config, folder: Path) -> None:
    """Hydra would write these itself, but before it is known that they replace no other run's."""
    overrides = list(HydraConfig.get().overrides.task)
    write_atomically(folder / ".hydra/config.yaml", OmegaConf.to_yaml(config))
    write_atomically(folder / ".hydra/overrides.yaml", OmegaConf.to_yaml(overrides))
