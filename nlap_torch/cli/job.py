"""One run under Hydra: where it writes, and what the command line has set for it."""

import shlex
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from hydra.conf import HydraConf
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig


@dataclass(frozen=True)
class Job:
    """A single run, or one of a sweep's.

    Attributes:
        folder: Where it writes.
        in_sweep: Whether it is one of a sweep's.
        overrides: The value of each key or group that was set for it.
        swept: Those of the overrides that vary over the sweep.
        repeat_command: The command as typed, but aimed at the same folder. Running it goes on
            with the run, or with the whole sweep.
        steers_search: Whether the sweeper chooses later jobs by this one's metric.
        at_once: How many jobs the launcher runs side by side on this machine, if it says.
    """

    folder: Path
    in_sweep: bool = False
    overrides: dict[str, object] = field(default_factory=dict)
    swept: dict[str, object] = field(default_factory=dict)
    repeat_command: str = ""
    steers_search: bool = False
    at_once: int | None = None

    def sets(self, group: str) -> bool:
        """Whether the command line chose this group, or a key in it."""
        return any(key.partition(".")[0] == group for key in self.overrides)

    def choose_gpu(self) -> int | None:
        """Its turn among several GPUs, or None if it is not one of a sweep's or has no choice."""
        from nlap_torch.runs.gpus import gpu_of_this_process
        from nlap_torch.transfer import gpu_count

        gpus = gpu_count()
        if not self.in_sweep or gpus < 2:
            return None
        return gpu_of_this_process(self.folder.parent.resolve(), gpus)


def current_job(command: str, arguments: list[str]) -> Job:
    """The job that Hydra is running now, for `nlap COMMAND ARGUMENTS`."""
    hydra_config = HydraConfig.get()
    folder = _relative_if_inside(Path(hydra_config.runtime.output_dir))
    parsed = OverridesParser.create().parse_overrides(list(hydra_config.overrides.task))
    overrides: dict[str, object] = {item.key_or_group: item.value() for item in parsed}

    if hydra_config.mode != RunMode.MULTIRUN:
        repeated = _with_override(arguments, "hydra.run.dir", folder)
        return Job(
            folder=folder,
            overrides=overrides,
            repeat_command=shlex.join(["nlap", command, *repeated]),
        )

    sweep_folder = Path(hydra_config.sweep.dir)
    if not sweep_folder.exists():
        sweep_folder = folder.parent
    repeated = _with_override(arguments, "hydra.sweep.dir", sweep_folder)
    return Job(
        folder=folder,
        in_sweep=True,
        overrides=overrides,
        swept={key: overrides.get(key) for key in _swept_keys(arguments, hydra_config)},
        repeat_command=shlex.join(["nlap", command, *repeated]),
        steers_search=is_adaptive(hydra_config.sweeper),
        at_once=hydra_config.launcher.get("n_jobs"),
    )


def is_adaptive(sweeper: DictConfig) -> bool:
    """Whether it chooses later jobs by the metric of earlier ones."""
    return "direction" in sweeper


def configured_overrides(sweeper: DictConfig) -> list[str]:
    """What its config sweeps or searches, as it would be typed."""
    params = sweeper.get("params") or {}
    return [f"{key}={values}" for key, values in params.items()]


def _relative_if_inside(folder: Path) -> Path:
    here = Path.cwd()
    return folder.relative_to(here) if folder.is_relative_to(here) else folder


def _swept_keys(arguments: list[str], hydra_config: HydraConf) -> list[str]:
    """The keys that are given several values, on the command line or in the sweeper's config."""
    candidates = arguments + configured_overrides(hydra_config.sweeper)
    parser = OverridesParser.create()
    keys = []
    for text in candidates:
        with suppress(HydraException):  # Not every argument is an override.
            override = parser.parse_override(text)
            if override.is_sweep_override():
                keys.append(override.key_or_group)
    return keys


def _with_override(arguments: list[str], key: str, value: Path) -> list[str]:
    """The arguments with KEY=VALUE in place of any earlier value."""
    kept = [argument for argument in arguments if not argument.startswith(f"{key}=")]
    # Overrides have to stand together, so this one goes beside the last of the others.
    places = [place for place, argument in enumerate(kept) if _is_override(argument)]
    place = places[-1] + 1 if places else len(kept)
    kept.insert(place, f"{key}={value}")
    return kept


def _is_override(argument: str) -> bool:
    return "=" in argument and not argument.startswith("-")
