"""`nlap train` and `python train.py`."""

import math
import shlex
from contextlib import ExitStack
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import OmegaConf

from nlap_torch.cli.launch import Job, launch, resumable, resumed_folder
from nlap_torch.cli.targets import build_objects
from nlap_torch.cli.train_output import summary
from nlap_torch.errors import NlapError, require_choice
from nlap_torch.files import write_atomically
from nlap_torch.runs.board import RANKED_BY, flatten
from nlap_torch.runs.results import NAME, read_result, write_result
from nlap_torch.runs.targets import names_target


def main(arguments: list[str]) -> None:
    """One run, a sweep, or the rest of a stopped run."""
    if not (folder := resumed_folder(arguments)):
        return launch("train", arguments, _job)
    result = read_result(folder)
    from nlap_torch.runs.run import run
    from nlap_torch.runs.settings import stored_settings

    settings = stored_settings(result)
    if settings.targets and result["status"] != "finished":
        raise NlapError(
            f"{folder} uses your own {', '.join(settings.targets)}, and code is never run because "
            "a "
            "stored file names it. Repeat the run's command with "
            f"{shlex.quote(f'hydra.run.dir={folder}')}."
        )
    with resumable(f"nlap train {shlex.quote(f'resume={folder}')}", folder):
        if finished := run(settings, folder, {}):
            print(summary(finished, folder))


def _job(config: dict[str, Any], job: Job) -> float | None:
    """Gives the chosen metric, which is what an adaptive sweeper optimises."""
    metric = config.pop("metric", "beta_star")
    try:
        require_choice("metric", metric, RANKED_BY)
        if metric != "beta_star" and config["method"].get("name") != "data":
            raise NlapError(f"metric={metric} needs data. Use method=data, or metric=beta_star.")
        result = _train(config, job)
    except Exception as error:
        if job.in_sweep and not (job.folder / NAME).exists():
            from nlap_torch.runs.run import log_row

            facts = {"error": str(error), "started": False, "swept": job.swept}
            log_row(job.folder, write_result(job.folder, "failed", config, **facts))
        raise
    if result is None:
        return None
    print(summary(result, job.folder, job.repeat if job.in_sweep or names_target(config) else None))
    worst = math.inf * RANKED_BY[metric]
    return worst if result.get(metric) is None else float(result[metric])


def _train(config: dict[str, Any], job: Job) -> dict[str, Any] | None:
    import torch

    from nlap_torch.runs.gpus import least_busy
    from nlap_torch.runs.run import run
    from nlap_torch.runs.settings import RunSettings

    # With init, σ is of init's own family unless the user has asked for one.
    chosen = job.sets("sigma") or HydraConfig.get().runtime.choices.get("sigma") != "mlp"
    follows = config.get("init") and not chosen and not names_target(config["sigma"])
    settings = RunSettings.parse(
        {k: v for k, v in config.items() if not (follows and k == "sigma")}
    )
    options = settings.trainer
    devices = options.get("devices", 1)
    count = len(devices) if isinstance(devices, list) else devices
    count = max(torch.cuda.device_count(), 1) if count in ("auto", -1) else count
    alone = str(count) == "1" and options.get("num_nodes", 1) == 1
    if job.in_sweep and not (alone and options.get("strategy", "auto") == "auto"):
        raise NlapError(
            "A sweep cannot use DDP, whose processes would each repeat the sweep. Keep "
            "trainer.devices=1 and spread the jobs with hydra/launcher=gpus or slurm."
        )
    objects = build_objects(settings.targets, settings.seed, job.folder)
    resume = f"nlap train {shlex.quote(f'resume={job.folder}')}"
    with ExitStack() as stack:
        on_gpu = options.get("accelerator", "auto") in ("auto", "cuda", "gpu")
        if job.in_sweep and devices == 1 and on_gpu and (gpus := torch.cuda.device_count()) > 1:
            objects["gpu"] = stack.enter_context(least_busy(job.folder.parent, gpus))
        stack.enter_context(
            resumable(job.repeat if job.in_sweep or objects else resume, job.folder)
        )
        values = dict(flatten(config))
        swept = {key: values.get(key, value) for key, value in job.swept.items()}
        return run(settings, job.folder, objects, swept, lambda: _save_config(config, job))


def _save_config(config: dict[str, Any], job: Job) -> None:
    overrides = list(HydraConfig.get().overrides.task)
    for name, content in (("config", config), ("overrides", overrides)):
        write_atomically(job.folder / ".hydra" / f"{name}.yaml", OmegaConf.to_yaml(content))
