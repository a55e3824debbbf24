"""The jobs that a grid sweep will run, and whether they are those that its folder holds."""

from pathlib import Path

import yaml
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import DictConfig

from nlap_torch.cli.job import configured_overrides
from nlap_torch.cli.search import WITHOUT_EFFECT, is_typed, typed_overrides
from nlap_torch.errors import NlapError

# A job that has begun may go on under other values of these.
_MAY_CHANGE = (*WITHOUT_EFFECT, "metric", "trainer.max_epochs")


def planned_jobs(config: DictConfig) -> list[list[str]]:
    """Each job's overrides, in order. There are none where they cannot be told beforehand."""
    given = [*configured_overrides(config.hydra.sweeper), *typed_overrides(config, "task")]
    try:
        overrides = OverridesParser.create().parse_overrides(given)
        (jobs,) = BasicSweeper.split_arguments(overrides, max_batch_size=None)
    except HydraException:
        return []
    return jobs


def require_same_numbers(jobs: list[list[str]], config: DictConfig) -> None:
    """Jobs are known by their number. One that got another would run again, and count twice."""
    if is_typed("hydra.sweep.subdir", config):
        return
    for number, job in enumerate(jobs):
        folder = Path(config.hydra.sweep.dir, str(number))
        record = folder / ".hydra/overrides.yaml"
        if not record.exists():
            continue
        theirs = _by_key(yaml.safe_load(record.read_text()))
        for key, value in _by_key(job).items():
            if key not in _MAY_CHANGE and theirs.get(key, value) != value:
                raise NlapError(
                    f"{folder} holds a run with other settings: {key}={theirs[key]}, where this "
                    f"sweep's job {number} has {value}. Add values only at the end of the first "
                    "swept key, or use a new hydra.sweep.dir."
                )


def _by_key(overrides: list[str]) -> dict[str, object]:
    parsed = OverridesParser.create().parse_overrides(overrides)
    return {override.key_or_group: override.value() for override in parsed}
