"""Run a job under Hydra, with its errors as one line each."""

import io
import os
import re
import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from nlap_torch.cli.completion import GROUPS, config_folder, group_listing, own_choices
from nlap_torch.cli.main import complain, shorten_warnings
from nlap_torch.errors import NlapError
from nlap_torch.runs.board import flatten
from nlap_torch.schema import suggestion

_PATH = re.compile(
    r"(source|init|data\.path|data\.labels|ensemble\.background|hydra\.(?:run|sweep)\.dir)=([^'\"$]+)"
)


@dataclass(frozen=True)
class Job:
    """Where one run writes, what a sweep has set for it, and the command that goes on with it."""

    folder: Path
    in_sweep: bool = False
    overrides: dict[str, Any] = field(default_factory=dict)
    swept: dict[str, Any] = field(default_factory=dict)
    repeat: str = ""

    def sets(self, group: str) -> bool:
        """Whether the command line chose this group, or a key in it."""
        return any(key.split(".")[0] == group for key in self.overrides)


def resumed_folder(arguments: list[str]) -> Path | None:
    """The FOLDER of `resume=FOLDER`. Its settings are stored there, so Hydra is not needed."""
    folders = [a.split("=", 1)[1] for a in arguments if a.startswith(("resume=", "+resume="))]
    if folders and len(arguments) > 1:
        raise NlapError(
            "resume=FOLDER goes on with the settings stored there, and takes no others. "
            "To train further under new settings, use init=FOLDER."
        )
    return Path(folders[0].strip("'\"")).expanduser() if folders else None


@contextmanager
def resumable(command: str, folder: Path) -> Iterator[None]:
    """After Ctrl-C, say how to go on."""
    try:
        yield
    except KeyboardInterrupt:
        if any(folder.glob("*.json")):
            print(f"\nStopped. To go on: {command}", file=sys.stderr)
        raise


def launch(name: str, arguments: list[str], work: Callable[[dict[str, Any], Job], Any]) -> None:
    """Compose conf/<name>.yaml, and call `work(config, job)` for each run."""
    typed = sys.argv

    def task(config: DictConfig) -> Any:
        sys.argv = typed  # Lightning starts its other processes from this.
        shorten_warnings()  # A launcher's worker is a fresh process.
        job = _current_job(name, arguments)
        try:
            return work(OmegaConf.to_container(config, resolve=True), job)  # type: ignore[arg-type]
        except (NlapError, OmegaConfBaseException, OSError) as error:
            status = complain(error if isinstance(error, OSError) else str(error).split("\n")[0])
            # A sweep goes on after an exception, and stops at an exit.
            if job.in_sweep:
                raise NlapError(
                    f"Not all jobs of {job.folder.parent} finished; see the errors above."
                ) from None
            raise SystemExit(status) from error
        finally:
            with suppress(OSError):
                job.folder.rmdir()  # Hydra made it before the job could refuse.

    quoted = arguments
    if not {"-m", "--multirun"} & set(arguments):
        quoted = [
            f"{m[1]}='{m[2]}'" if (m := _PATH.fullmatch(a)) and m[2] != "null" else a
            for a in arguments
        ]
    os.environ["HYDRA_FULL_ERROR"] = "1"
    OmegaConf.register_new_resolver("groups_of", group_listing, replace=True)
    OmegaConf.register_new_resolver("gpu_count", _gpu_count, replace=True)
    sys.argv = [typed[0], *quoted]
    querying, choices = any(a.startswith("query=") for a in arguments), io.StringIO()
    try:
        with redirect_stdout(choices) if querying else nullcontext():
            hydra.main(str(config_folder()), name, version_base="1.3")(task)()
    except (HydraException, OmegaConfBaseException) as error:
        raise NlapError(_explain(error, name)) from error
    finally:
        sys.argv = typed
        if querying:
            print(own_choices(name, choices.getvalue()))


def _gpu_count(otherwise: int) -> int:
    import torch

    return torch.cuda.device_count() or otherwise


def _current_job(name: str, arguments: list[str]) -> Job:
    runtime = HydraConfig.get()
    folder, in_sweep = Path(runtime.runtime.output_dir), runtime.mode == RunMode.MULTIRUN
    with suppress(ValueError):
        folder = folder.relative_to(Path.cwd())
    parser = OverridesParser.create()
    own = {o.key_or_group: o.value() for o in parser.parse_overrides(list(runtime.overrides.task))}
    asked = [*arguments, *(f"{k}={v}" for k, v in (runtime.sweeper.get("params") or {}).items())]
    swept = {}
    for text in asked if in_sweep else ():
        with suppress(HydraException):  # Not every argument is an override.
            if (override := parser.parse_override(text)).is_sweep_override():
                swept[override.key_or_group] = own.get(override.key_or_group)
    key, place = (
        ("hydra.sweep.dir", Path(runtime.sweep.dir)) if in_sweep else ("hydra.run.dir", folder)
    )
    kept = [argument for argument in arguments if not argument.startswith(f"{key}=")]
    # Overrides have to stand together, so this one goes beside the last of the others.
    last = max((i for i, a in enumerate(kept) if "=" in a and a[0] != "-"), default=len(kept) - 1)
    kept.insert(last + 1, f"{key}={folder.parent if in_sweep and not place.exists() else place}")
    return Job(folder, in_sweep, own, swept, shlex.join(["nlap", name, *kept]))


def _explain(error: Exception, name: str) -> str:
    first = str(error).strip().split("\n")[0]
    missing = str(getattr(error, "missing_cfg_file", ""))
    for word, package in (("joblib", "joblib"), ("submitit", "slurm"), ("optuna", "optuna")):
        if word in missing:
            return f'{missing} is not installed. In the clone, run: pip install -e ".[{package}]"'
    if isinstance(error, MissingConfigException) and error.options:
        group, _, choice = str(error.missing_cfg_file).rpartition("/")
        return f"{group}={choice} is not known. Choose from {', '.join(error.options)}."
    if isinstance(error, OverrideParseException):
        return (
            f"Cannot parse {error.override!r}. Write KEY=VALUE, and quote a value with odd "
            "characters."
        )
    if key := re.match(r"Could not override '([^']+)'", first):
        config = OmegaConf.to_container(OmegaConf.load(config_folder() / f"{name}.yaml"))
        known = [
            *dict(flatten(config)),  # type: ignore[arg-type]
            *GROUPS[name],
        ]
        lightning = (
            " For another Lightning option, put + before it."
            if key[1].startswith("trainer.")
            else ""
        )
        return f"{key[1]} is not a setting here.{suggestion(key[1], known)}{lightning} See --help."
    if first.startswith("Ambiguous value"):
        return f"{first}. Add -m to sweep over the values, or write a list as [a,b]."
    return first
