"""One run: obtain a σ, monotonize it, validate it, and write its folder."""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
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
from nlap_torch.training.user_data import dataset_fingerprint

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
    fingerprint = None if dataset is None else dataset_fingerprint(dataset)
    earlier = _earlier_run(settings, folder, fingerprint)
    if earlier and earlier["status"] == "finished":
        return earlier
    method = _prepare(settings, folder, dataset)
    if not method.writes:
        method()
        return None
    record = partial(
        write_result, folder, settings=settings.model_dump(mode="json"), dataset=fingerprint
    )
    started = time.perf_counter()
    record("running")
    try:
        for leftover in (*folder.glob(".*.partial"), *folder.glob("checkpoints/.*.partial")):
            leftover.unlink()
        on_start()
        facts = _validate_and_save(method(), settings, folder)
        facts |= {"seconds": time.perf_counter() - started, "threads": torch.get_num_threads()}
        if not isinstance(method, FromTheory):
            method.log_outcome(facts)
        return record("finished", **facts)
    except BaseException as error:
        # Lightning turns Ctrl-C and SIGTERM into SystemExit.
        stopped = isinstance(error, KeyboardInterrupt | SystemExit)
        with suppress(NlapError):  # On a full disk the first error is the one to show.
            if stopped:
                record("interrupted")
            else:
                record("failed", error=str(error) or repr(error))
        if stopped:
            raise KeyboardInterrupt from error
        raise


def _prepare(settings: RunSettings, folder: Path, dataset: Any) -> "FromTheory | FromData":
    if settings.method.name != "data":
        if dataset is not None or settings.data.path:
            raise NlapError(f"method={settings.method.name} reads no data. Use method=data.")
        return FromTheory(settings)
    from nlap_torch.training.fit import FromData  # Lightning takes seconds to import.

    return FromData(settings, folder, dataset)


def _earlier_run(
    settings: RunSettings, folder: Path, fingerprint: int | None
) -> dict[str, Any] | None:
    if not (folder / NAME).exists():
        if (folder / "sigma.json").exists() or (folder / "checkpoints").exists():
            raise NlapError(f"{folder} holds files that this run would replace. Use a new folder.")
        return None
    earlier = read_result(folder)
    if earlier.get("started") is False:  # A job of a sweep, refused for its settings.
        return None
    if earlier.get("dataset") != fingerprint:
        raise NlapError(
            f"{folder} holds a run on another Dataset. Use a new folder, or give nl.train that one."
        )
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
    provenance = settings.model_dump(include={"seed", "ensemble"}) | {
        "method": settings.method.name
    }
    save_sigma(outcome.learned, folder / "sigma_learned.json", provenance)
    save_sigma(sigma, folder / "sigma.json", provenance | facts)
    with styled(5, 3.4) as figure:
        axes = figure.add_subplot(title=f"β* = {facts['beta_star']:.4f}")
        draw_sigma(axes, outcome.learned, outcome.monotone, law)
        save(figure, folder / "sigma.png")
    return facts | outcome.facts
