"""One run: obtain a σ, monotonize it, validate it, and write its folder."""

import math
import os
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import torch

from nlap_torch.ensembles.models import Ensemble
from nlap_torch.errors import NlapError, SettingWarning
from nlap_torch.figures import save, styled
from nlap_torch.runs import board
from nlap_torch.runs.inert import inert_settings
from nlap_torch.runs.initial import settle_init
from nlap_torch.runs.methods import FromTheory, Outcome
from nlap_torch.runs.results import NAME, read_result, write_result
from nlap_torch.runs.settings import RunSettings, stored_settings, without_idle_keys
from nlap_torch.runs.switches import switches_restored
from nlap_torch.runs.targets import take_objects
from nlap_torch.sigma.documents import describe
from nlap_torch.sigma.model import as_model
from nlap_torch.sigma.storage import load_sigma, save_sigma
from nlap_torch.theory.gain import gain
from nlap_torch.theory.outlier import bulk_edge
from nlap_torch.theory.verdict import floor_on, standing, threshold_on
from nlap_torch.training.picture import draw_run, picture_size
from nlap_torch.training.user_data import dataset_fingerprint

if TYPE_CHECKING:
    from nlap_torch.runs.fit import FromData


def train(folder: str | os.PathLike[str], dataset: Any = None, **settings: Any) -> dict[str, Any]:
    """What `nlap train` does, from Python. Returns the content of `result.json`.

    `settings` are the keys of conf/train.yaml, with groups as dictionaries, for example
    `sigma={"family": "tanh"}, trainer={"max_epochs": 5}`. Where a config may have a `_target_`,
    pass the object itself. A `dataset` of (matrix, label) items replaces the synthetic data.
    Calling again with the same folder and settings resumes the run.
    """
    settings.pop("metric", None)  # For sweepers. Here every figure is returned.
    config, objects = take_objects(settings)
    objects |= {} if dataset is None else {"dataset": dataset}
    return run(RunSettings.parse(config), Path(folder), objects)  # type: ignore[return-value]


def run(
    settings: RunSettings,
    folder: Path,
    objects: Mapping[str, Any],
    swept: Mapping[str, Any] | None = None,
    on_start: Callable[[], None] = lambda: None,
) -> dict[str, Any] | None:
    """Start or resume a run. Only the process that writes the folder returns its result.

    `objects` holds what each of the settings' targets stands for, and perhaps a `dataset`.
    """
    dataset = objects.get("dataset")
    own_data = dataset is not None or bool(settings.data.path)
    for sentence in inert_settings(settings, own_data):
        warnings.warn(sentence, SettingWarning, stacklevel=3)
    fingerprint = (
        settings.ensemble.fingerprint() if dataset is None else dataset_fingerprint(dataset)
    )
    settings, earlier = _earlier_run(settings, folder, fingerprint)
    if earlier and earlier["status"] == "finished" and not _ran_out_of_time(earlier):
        return earlier
    swept = swept or (earlier or {}).get("swept") or {}
    ensemble = objects.get("ensemble") or settings.ensemble.build(objects.get("ensemble.noise"))
    if not isinstance(ensemble, Ensemble):
        raise NlapError(f"ensemble must be an nl.Ensemble, not {type(ensemble).__name__}.")
    with switches_restored():
        method: FromTheory | FromData
        if settings.method.name == "data":
            from nlap_torch.training.warmup import compiling

            with compiling(settings.progress and settings.solver in ("auto", "compiled")):
                from nlap_torch.runs import fit  # Lightning takes seconds to import.

            events = board.events_folder(folder, swept)
            method = fit.FromData(settings, ensemble, objects, folder, events)
        elif own_data:
            raise NlapError(f"method={settings.method.name} reads no data. Use method=data.")
        else:
            method = FromTheory(settings, ensemble, objects)
        if not method.writes:
            method()
            return None
        facts = {"dataset": fingerprint, "swept": dict(swept), "resolved": method.resolved}
        return _perform(method, settings, folder, facts, on_start)


def _perform(
    method: "FromTheory | FromData",
    settings: RunSettings,
    folder: Path,
    known: dict[str, Any],
    on_start: Callable[[], None],
) -> dict[str, Any]:
    record: Callable[..., dict[str, Any]] = partial(
        write_result, folder, settings=settings.document(), **known
    )
    started = time.perf_counter()
    record("running")
    try:
        for leftover in (*folder.glob(".*.partial"), *folder.glob("checkpoints/.*.partial")):
            leftover.unlink()
        on_start()
        facts = _validate_and_save(method(), settings, folder)
        facts |= {"seconds": time.perf_counter() - started, "threads": torch.get_num_threads()}
        status = "interrupted" if "stopped_by" in facts else "finished"
        values = log_row(
            folder, known | facts | {"status": status, "settings": settings.document()}
        )
        if not isinstance(method, FromTheory):
            final = {f"final/{k}": facts[k] for k in board.METRICS if facts.get(k) is not None}
            method.log_outcome(values, final)
        return record(status, **facts)
    except BaseException as error:
        # Lightning turns Ctrl-C and SIGTERM into SystemExit.
        stopped = isinstance(error, KeyboardInterrupt | SystemExit)
        with suppress(NlapError, OSError):  # On a full disk the first error is the one to show.
            if stopped:
                record("interrupted")
            else:
                log_row(folder, record("failed", error=str(error) or repr(error)))
        if stopped:
            raise KeyboardInterrupt from error
        raise


def log_row(folder: Path, result: Mapping[str, Any]) -> dict[str, Any]:
    """Put a run in TensorBoard's HParams table, if it logs there, and give the row's values."""
    settings, swept = without_idle_keys(result["settings"]), result.get("swept", {})
    values = board.hyperparameters(settings, swept, result.get("resolved", {}), result["status"])
    if result["settings"].get("trainer", {}).get("logger", True) is True:
        board.write_row(board.events_folder(folder, swept), values, result)
    return values


def _ran_out_of_time(result: Mapping[str, Any]) -> bool:
    """Format 1 marked such a run as finished."""
    trainer = result["settings"].get("trainer", {})
    short = result.get("epochs", math.inf) < trainer.get("max_epochs", 12)
    return (
        result["format"] == 1
        and bool(trainer.get("max_time"))
        and "max_steps" not in trainer
        and short
    )


def _earlier_run(
    settings: RunSettings, folder: Path, fingerprint: int | None
) -> tuple[RunSettings, dict[str, Any] | None]:
    """The settings in full, and the record of the run that they go on with."""
    if not (folder / NAME).exists():
        if (folder / "sigma.json").exists() or (folder / "checkpoints").exists():
            raise NlapError(f"{folder} holds files that this run would replace. Use a new folder.")
        return settle_init(settings), None
    earlier = read_result(folder)
    if earlier.get("started") is False:  # A job of a sweep, refused for its settings.
        return settle_init(settings), None
    if earlier.get("dataset") != fingerprint:
        raise NlapError(
            f"{folder} holds a run on another Dataset or background. Use a new folder, or that one."
        )
    stored = stored_settings(earlier)
    theirs, ours = stored.document(), settings.document()
    if settings.init:  # What init settled stands, even if init itself has gone by now.
        follows = "sigma" not in settings.model_fields_set or earlier["format"] == 1
        ours |= {"sigma": theirs["sigma"]} if follows else {}
        ours |= {"transform": theirs["transform"]} if not settings.transforms else {}
    if theirs != ours:
        raise NlapError(
            f"{folder} holds a run with other settings, which is left as it is. "
            f"Use a new folder, or go on with that run: resume={folder}"
        )
    return stored, earlier


def _validate_and_save(outcome: Outcome, settings: RunSettings, folder: Path) -> dict[str, Any]:
    ensemble, sigma = outcome.ensemble, load_sigma(describe(outcome.monotone))
    threshold, sides = threshold_on(sigma, ensemble), ensemble.sides(settings.data.size)
    exists = math.isfinite(threshold)
    facts = {
        "beta_star": threshold if exists else None,
        "beta_star_floor": floor_on(sigma, ensemble),
        "beta_star_standing": standing(sigma, ensemble),
        "bulk_edge": bulk_edge(sigma, (sides[0], sides[1]) if sides[1:] else None),
    }
    model = as_model(sigma)
    if model.transform is not None:
        facts["gain"] = gain(sigma, ensemble.noise_law, model.assumed.shift)
    document = settings.document()
    provenance = {key: document[key] for key in ("seed", "ensemble")} | {
        "method": settings.method.name
    }
    save_sigma(outcome.learned, folder / "sigma_learned.json", provenance)
    save_sigma(sigma, folder / "sigma.json", provenance | facts)
    with styled(*picture_size(sigma)) as figure:
        kind = "" if facts["beta_star_standing"] == "proved" else ", predicted"
        axes = draw_run(figure, outcome.learned, outcome.monotone, ensemble)
        axes.set_title(f"β* = {threshold:.4f}{kind}" if exists else "no threshold under this noise")
        save(figure, folder / "sigma.png")
    return facts | outcome.facts
