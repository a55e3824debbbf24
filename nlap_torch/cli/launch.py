"""Run a job under Hydra, with its errors as one line each."""

import os
import re
import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from nlap_torch.cli.main import complain
from nlap_torch.errors import NlapError
from nlap_torch.schema import suggestion

Job = Callable[[dict[str, Any], Path, bool], None]

_PATH = re.compile(r"(source|init|data\.path|data\.labels|hydra\.(?:run|sweep)\.dir)=([^'\"$]+)")


def config_folder() -> Path:
    """conf/ in a checkout, or its copy inside the installed package."""
    checkout = Path(__file__).resolve().parents[2] / "conf"
    if (checkout / "train.yaml").exists() and (checkout.parent / "pyproject.toml").exists():
        return checkout
    return Path(__file__).resolve().parents[1] / "conf"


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
            argument = shlex.quote(f"resume={folder}")
            print(f"\nStopped. To go on: nlap {command} {argument}", file=sys.stderr)
        raise


def launch(name: str, arguments: list[str], job: Job) -> None:
    """Compose conf/<name>.yaml, and call `job(config, folder, in_sweep)` for each run."""
    typed = sys.argv

    def task(config: DictConfig) -> None:
        sys.argv = typed  # Lightning starts its other processes from this.
        runtime = HydraConfig.get()
        folder, in_sweep = Path(runtime.runtime.output_dir), runtime.mode == RunMode.MULTIRUN
        with suppress(ValueError):
            folder = folder.relative_to(Path.cwd())
        try:
            job(OmegaConf.to_container(config, resolve=True), folder, in_sweep)  # type: ignore[arg-type]
        except (NlapError, OmegaConfBaseException, OSError) as error:
            status = complain(error if isinstance(error, OSError) else str(error).split("\n")[0])
            # A sweep goes on after an exception, and stops at an exit.
            if in_sweep:
                raise NlapError(
                    f"Not all jobs of {folder.parent} finished; see the errors above."
                ) from None
            raise SystemExit(status) from error
        finally:
            with suppress(OSError):
                folder.rmdir()  # Hydra made it before the job could refuse.

    if not {"-m", "--multirun"} & set(arguments):
        arguments = [
            f"{m[1]}='{m[2]}'" if (m := _PATH.fullmatch(a)) and m[2] != "null" else a
            for a in arguments
        ]
    os.environ["HYDRA_FULL_ERROR"] = "1"
    sys.argv = [f"nlap {name}", *arguments]
    try:
        hydra.main(str(config_folder()), name, version_base="1.3")(task)()
    except (HydraException, OmegaConfBaseException) as error:
        raise NlapError(_explain(error, name)) from error
    finally:
        sys.argv = typed


def _explain(error: Exception, name: str) -> str:
    first = str(error).strip().split("\n")[0]
    if isinstance(error, MissingConfigException) and error.options:
        group, _, choice = str(error.missing_cfg_file).rpartition("/")
        extra = (
            " The launchers come with the extras [joblib] and [slurm]."
            if "launcher" in group
            else ""
        )
        return f"{group}={choice} is not known. Choose from {', '.join(error.options)}.{extra}"
    if isinstance(error, OverrideParseException):
        return (
            f"Cannot parse {error.override!r}. Write KEY=VALUE, and quote a value with odd "
            "characters."
        )
    if key := re.match(r"Could not override '([^']+)'", first):
        config = OmegaConf.to_container(OmegaConf.load(config_folder() / f"{name}.yaml"))
        known = [
            *_keys(config),
            *(path.name for path in config_folder().iterdir() if path.is_dir()),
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


def _keys(config: Any, prefix: str = "") -> Iterator[str]:
    for key, value in config.items():
        yield from _keys(value, f"{prefix}{key}.") if isinstance(value, dict) else [prefix + key]
