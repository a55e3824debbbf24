"""Run a command's jobs under Hydra, with their errors as one line each."""

import os
import sys
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from typing import Any, NoReturn, cast

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from nlap_torch.cli import terminal
from nlap_torch.cli.completion import group_listing, is_query, only_own_groups
from nlap_torch.cli.composing import composing_once
from nlap_torch.cli.config_errors import explain
from nlap_torch.cli.job import Job, current_job
from nlap_torch.errors import NlapError, TooLarge, is_out_of_memory
from nlap_torch.runs.recipes import config_folder

# A composed config as plain data, before any of it has been checked.
Config = dict[str, Any]
# Does one job. What it returns is the value that an adaptive sweeper optimises.
Work = Callable[[Config, Job], float | None]

# Optuna has no class for this error.
_NO_TRIALS = "No trials are completed yet."
_WORKER_KILLED = (
    "A job's process was killed, most likely because memory ran out. Lower jobs_per_gpu, or "
    "hydra.launcher.n_jobs, and go on by repeating the command with hydra.sweep.dir=FOLDER."
)
_PATH_KEYS = (
    "source",
    "init",
    "data.path",
    "data.labels",
    "data.test_path",
    "ensemble.background",
    "hydra.run.dir",
    "hydra.sweep.dir",
)


def launch(command: str, arguments: list[str], work: Work) -> None:
    """Compose conf/COMMAND.yaml with the arguments, and call `work` for each job."""
    typed_argv = sys.argv

    def task(config: DictConfig) -> float | None:
        sys.argv = typed_argv  # Lightning starts its other processes from this.
        terminal.shorten_warnings()  # A launcher's worker is a fresh process.
        return _do_job(work, config, current_job(command, arguments))

    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises its errors, and we word them.
    OmegaConf.register_new_resolver("groups_of", group_listing, replace=True)
    OmegaConf.register_new_resolver("gpu_count", _gpu_count, replace=True)
    OmegaConf.register_new_resolver("parallel_jobs", _parallel_jobs, replace=True)
    sys.argv = [typed_argv[0], *_with_paths_quoted(arguments)]  # Hydra reads only this.
    try:
        with only_own_groups(command) if is_query(arguments) else composing_once():
            as_application = hydra.main(str(config_folder()), command, version_base="1.3")
            as_application(task)()
    except (HydraException, OmegaConfBaseException) as error:
        raise NlapError(explain(error, command)) from error
    except BrokenExecutor as error:
        raise NlapError(_WORKER_KILLED) from error
    except ValueError as error:
        if str(error) == _NO_TRIALS:
            raise NlapError("No job of the search finished; see the errors above.") from error
        raise
    finally:
        sys.argv = typed_argv


def _do_job(work: Work, config: DictConfig, job: Job) -> float | None:
    try:
        resolved = cast(Config, OmegaConf.to_container(config, resolve=True))
        _require_to_act(resolved.pop("jobs_per_gpu", None), job)
        _anchor_paths(resolved)
        return work(resolved, job)
    except Exception as error:
        is_worded = isinstance(error, NlapError | OmegaConfBaseException | OSError)
        if not (is_worded or is_out_of_memory(error)):
            raise
        _fail(job, error, _crowding_key(config, job))
    finally:
        # Hydra made the folder before the job could refuse. This removes it only if it is empty.
        with suppress(OSError):
            job.folder.rmdir()


def _anchor_paths(config: Config) -> None:
    """Under hydra.job.chdir a relative path still starts where the command was typed."""
    if not HydraConfig.get().job.chdir:
        return
    for dotted in _PATH_KEYS:
        group_name, _, key = dotted.rpartition(".")
        group = config.get(group_name) if group_name else config
        if isinstance(group, dict) and isinstance(group.get(key), str):
            path = os.path.join(HydraConfig.get().runtime.cwd, group[key])
            if os.path.exists(path):  # Anything else is a name, or is refused as it was typed.
                group[key] = path


def _require_to_act(jobs_per_gpu: object, job: Job) -> None:
    if jobs_per_gpu is None:
        return
    from nlap_torch.runs.gpus import parallel_jobs

    if "jobs_per_gpu" in job.swept or job.at_once != parallel_jobs(jobs_per_gpu):
        raise NlapError(
            "jobs_per_gpu cannot act here. It needs -m and hydra/launcher=gpus. Give it one "
            "value, and leave out hydra.launcher.n_jobs."
        )


def _crowding_key(config: DictConfig, job: Job) -> str | None:
    """The setting that puts other jobs beside this one, if any does."""
    if job.in_sweep and "jobs_per_gpu" in config:
        # Its default follows the free memory, so `at_once` may have fallen since the launch.
        return None if config.jobs_per_gpu == 1 else "jobs_per_gpu"
    return None if job.at_once in (None, 1) else "hydra.launcher.n_jobs"


def _fail(job: Job, error: Exception, crowding_key: str | None) -> NoReturn:
    message = str(error).partition("\n")[0]
    if is_out_of_memory(error):
        if not isinstance(error, TooLarge):  # That one has figures, and its own remedy.
            message = terminal.OUT_OF_MEMORY
        if crowding_key:
            message += f" Or lower {crowding_key}, since the sweep runs several jobs at once."
    if isinstance(error, OSError):
        status = terminal.report_os_error(error)
    else:
        status = terminal.report_error(message)
    # Hydra goes on with a sweep after an exception, and stops at an exit.
    if job.in_sweep:
        raise NlapError(
            f"Not all jobs of {job.folder.parent} finished; see the errors above."
        ) from None
    raise SystemExit(status) from error


def _with_paths_quoted(arguments: list[str]) -> list[str]:
    """Hydra's grammar refuses many a file name, such as `é (1)`, unless it is in quotes."""
    if "-m" in arguments or "--multirun" in arguments:
        return arguments  # Quotes would turn the sweep a,b into one path.
    return [_quoted_if_path(argument) for argument in arguments]


def _quoted_if_path(argument: str) -> str:
    key, _, value = argument.partition("=")
    if key not in _PATH_KEYS or value in ("", "null"):
        return argument
    if any(mark in value for mark in "'\"$"):  # It is quoted already, or is an interpolation.
        return argument
    return f"{key}='{value}'"


def _parallel_jobs(*, _root_: DictConfig) -> int:
    from nlap_torch.runs.gpus import parallel_jobs

    if "jobs_per_gpu" not in _root_:  # `--cfg hydra` shows a copy that lacks the job's own keys.
        return HydraConfig.get().launcher.n_jobs
    return parallel_jobs(_root_.jobs_per_gpu)


def _gpu_count(otherwise: int) -> int:
    """For a user's own launcher config, as `${gpu_count:2}`."""
    from nlap_torch.transfer import gpu_count

    return gpu_count() or otherwise
