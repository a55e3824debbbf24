"""One run: obtain a σ, monotonize it, validate it, and write its folder."""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import torch

from nlap_torch.errors import NlapError
from nlap_torch.figures import save, styled
from nlap_torch.sigma.storage import describe, load_sigma, save_sigma
from nlap_torch.theory.optimum import floor_for
from nlap_torch.theory.outlier import bulk_edge
from nlap_torch.theory.threshold import beta_star
from nlap_torch.training.methods import FromTheory, Outcome
from nlap_torch.training.picture import draw_sigma
from nlap_torch.training.results import NAME, read_result, write_result
from nlap_torch.training.settings import RunSettings

if TYPE_CHECKING:
    from nlap_torch.training.fit import FromData


def train(folder: str | os.PathLike[str], dataset: Any = None, **settings: Any) -> dict[str, Any]:
    """What `nlap train` does, from Python. Returns the content of `result.json`.

    `settings` are the keys of conf/train.yaml, with groups as dictionaries, for example
    `sigma={"family": "tanh"}, trainer={"max_epochs": 5}`. A `dataset` of (matrix, label) items
    replaces the synthetic data. Calling again with the same folder and settings resumes the run.
    """
    return run(RunSettings.parse(settings), Path(folder), dataset)  # type: ignore[return-value]


def run(
    settings: RunSettings,
    folder: Path,
    dataset: Any = None,
    on_start: Callable[[], None] = lambda: None,
) -> dict[str, Any] | None:
    """Start or resume a run. Only the process that writes the folder returns its result."""
    earlier = _earlier_run(settings, folder)
    if earlier and earlier["status"] == "finished":
        return earlier
    method = _prepare(settings, folder, dataset)
    if not method.writes:
        method()
        return None
    plain, started = settings.model_dump(mode="json"), time.perf_counter()
    write_result(folder, "running", plain)
    try:
        for leftover in folder.rglob(".*.partial"):
            leftover.unlink()
        on_start()
        facts = _validate_and_save(method(), settings, folder)
        facts |= {"seconds": time.perf_counter() - started, "threads": torch.get_num_threads()}
        if not isinstance(method, FromTheory):
            method.log_outcome(facts)
        return write_result(folder, "finished", plain, **facts)
    except BaseException as error:
        # Lightning turns Ctrl-C and SIGTERM into SystemExit.
        stopped = isinstance(error, KeyboardInterrupt | SystemExit)
        with suppress(NlapError):  # On a full disk the first error is the one to show.
            if stopped:
                write_result(folder, "interrupted", plain)
            else:
                write_result(folder, "failed", plain, error=str(error) or repr(error))
        if stopped:
            raise KeyboardInterrupt from error
        raise


def _prepare(settings: RunSettings, folder: Path, dataset: Any) -> "FromTheory | FromData":
    if settings.method.name != "data":
        if dataset is not None or settings.data.path:
            raise NlapError(f"method={settings.method.name} reads no data. Use method=data.")
        return FromTheory(settings, folder)
    from nlap_torch.training.fit import FromData  # Lightning takes seconds to import.

    return FromData(settings, folder, dataset)


def _earlier_run(settings: RunSettings, folder: Path) -> dict[str, Any] | None:
    if not (folder / NAME).exists():
        if (folder / "sigma.json").exists() or (folder / "checkpoints").exists():
            raise NlapError(f"{folder} holds files that this run would replace. Use a new folder.")
        return None
    earlier = read_result(folder)
    if earlier.get("started") is False:  # A job of a sweep, refused for its settings.
        return None
    if RunSettings.parse(earlier["settings"]) != settings:
        raise NlapError(
            f"{folder} holds a run with other settings, which is left as it is. "
            f"Use a new folder, or go on with that run: resume={folder}"
        )
    return earlier


def _validate_and_save(outcome: Outcome, settings: RunSettings, folder: Path) -> dict[str, Any]:
    law, sigma = settings.ensemble.build().law, load_sigma(describe(outcome.monotone))
    facts = {
        "beta_star": beta_star(sigma, law),
        "beta_star_floor": floor_for(sigma, law),
        "bulk_edge": bulk_edge(sigma),
    }
    provenance = {"method": settings.method.name, "seed": settings.seed}
    provenance["ensemble"] = settings.ensemble.model_dump()
    save_sigma(outcome.learned, folder / "sigma_learned.json", provenance)
    save_sigma(sigma, folder / "sigma.json", provenance | facts)
    with styled(5, 3.4) as figure:
        axes = figure.add_subplot(title=f"β* = {facts['beta_star']:.4f}")
        draw_sigma(axes, outcome.learned, outcome.monotone, law)
        save(figure, folder / "sigma.png")
    return facts | outcome.facts
