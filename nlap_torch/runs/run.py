"""One run: find a σ, make it monotone, compute its β*, and keep a record of it in a folder."""

import os
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import torch

from nlap_torch.data.items import Items, Matrices
from nlap_torch.ensembles.models import Ensemble
from nlap_torch.errors import NlapError, SettingWarning, require_choice
from nlap_torch.figures import FORMATS
from nlap_torch.runs.from_theory import FromTheory
from nlap_torch.runs.hparams import events_folder, log_row
from nlap_torch.runs.initial import settle
from nlap_torch.runs.method_base import Method, RunSetup
from nlap_torch.runs.recipes import with_names_expanded
from nlap_torch.runs.results import RunFacts, RunResult, Status, make_result, write_result
from nlap_torch.runs.resume import (
    earlier_run,
    fingerprints,
    has_its_sigma,
    is_complete,
    require_same_data,
    resumed_settings,
    sole_use,
)
from nlap_torch.runs.settings import RunSettings
from nlap_torch.runs.sigma_files import add_figure_format, save_outcome
from nlap_torch.runs.targets import UserObjects, take_objects
from nlap_torch.runs.torch_flags import torch_flags_restored
from nlap_torch.runs.unused_settings import unused_settings
from nlap_torch.training.warmup import compiling


def train(
    folder: str | os.PathLike[str],
    dataset: Matrices | str | os.PathLike[str] | None = None,
    **settings: object,
) -> RunResult:
    """Find a σ, make it monotone, compute its threshold β*, and write a run folder.

    This is `nlap train`, from Python. By default it trains an MLP to tell noise from noise with a
    planted block, on 100 × 100 matrices. `nl.load_sigma(folder)` then gives the σ.

    Calling it again with the same folder and settings resumes a run that was stopped, from its
    last epoch. If the run has finished, that only reads its result. With a greater
    `max_epochs` in `trainer`, it extends the run, finished or not.

    Args:
        folder: Where to write `sigma.json`, `result.json`, the checkpoints and TensorBoard's
            events. It is made if need be.
        dataset: Your own matrices, in place of synthetic ones. It has a length, and its items by
            index are `(matrix, label)` or `(matrix, label, signal)`. A matrix is symmetric, of
            shape (n, n), or is (m, n) under the bicluster ensemble, in any units. Labels are
            any two numbers or words, such as 0 for noise and 1 for a signal. A signal has shape
            (n,) or (m + n,), and is needed for `objective="recovery"`. Matrices may differ in
            size, and be dense or sparse. Items may also be PyTorch Geometric's `Data`. A path here
            stands for `data.path`.
        **settings: The keys of `conf/train.yaml`, with each group as a dictionary, as in
            `sigma={"family": "tanh"}, trainer={"max_epochs": 5}`, or by an option's name, as in
            `sigma="tanh", experiment="quick"`. Where a config may have a
            `_target_`, pass the object itself: as `sigma`, `transform` or `ensemble`, as `noise`
            within `ensemble`, or as `logger` or `callbacks` within `trainer`. `optimizer` may be
            a callable that takes the parameters, and `scheduler` one that takes the optimizer.

    Returns:
        The content of `result.json`, as a dictionary. Its main keys are these.

        - `status`: "finished", or "interrupted" if the Trainer's `max_time` ran out.
        - `beta_star`: The signal strength above which the saved σ detects, in large matrices from
          the ensemble. Plain PCA has 1. It is None if there is no threshold.
        - `beta_star_floor`: The lowest β* that any σ can have, or None if that is not known.
        - `settings`: All the settings of the run.
        - `test_accuracy`, `test_auc`, `test_loss`: Of the saved σ on the test split. These and the
          keys below are there only after training on data.
        - `test_auc_interval`: The AUC's 95% interval, as [low, high].
        - `baselines`: On your own data, the `test_auc` and `test_loss` of three simple
          classifiers: `constant`, `pca` and `degrees`.
        - `epochs`, `fit_seconds`: How long it trained, over all resumes.
        - `monotonization`: How far σ moved when it was made monotone.

        If training is spread over several processes, all but the first get None.

    Raises:
        NlapError: If a setting or the data is not valid, the folder holds another run, or training
            diverges.

    Warns:
        SettingWarning: If a setting that was changed cannot act in this run.

    >>> import nlap_torch as nl
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result = nl.train(folder, method={"name": "closed_form"})
    >>> result["status"], round(result["beta_star"], 3)
    ('finished', 0.753)
    """
    settings = with_names_expanded(settings)
    settings.pop("metric", None)  # It picks one figure for a sweeper. Here all are returned.
    figure_format = str(settings.pop("figure_format", "png"))
    config, objects = take_objects(settings)
    if isinstance(dataset, str | os.PathLike):
        config["data"] = _with_path(config.get("data", {}), dataset)
        dataset = None
    own = UserObjects.from_places({**objects, "dataset": dataset})
    # The None of a distributed run's other processes is not worth every caller's check.
    return run(RunSettings.parse(config), Path(folder), own, figure_format=figure_format)  # type: ignore[return-value]


def _with_path(data: Mapping[str, object], path: str | os.PathLike[str]) -> dict[str, object]:
    if data.get("path"):
        raise NlapError("A Dataset and data.path are both given. Leave one out.")
    return {**data, "path": path}


def run(
    settings: RunSettings,
    folder: Path,
    objects: UserObjects,
    swept: Mapping[str, object] | None = None,
    on_start: Callable[[], None] = lambda: None,
    on_set_up: Callable[[], None] = lambda: None,
    *,
    figure_format: str = "png",
    in_sweep: bool = False,
) -> RunResult | None:
    """Start or resume a run. Only the process that writes the folder gets its result.

    Args:
        settings: What to do.
        folder: Where to record it.
        objects: What the settings' targets stand for, and perhaps a Dataset.
        swept: The keys that a sweep varies, with this job's values.
        on_start: Called once nothing can refuse the run, and so the folder may be written to.
        on_set_up: Called in every process, once the method's code has been imported.
        figure_format: Of a second copy of its figure. It is no setting, and is not recorded.
        in_sweep: Whether it is a sweep's job, which shows no progress and shares its drawn data.
    """
    require_choice("figure_format", figure_format, FORMATS)
    own_data = objects.dataset is not None or bool(settings.data.path)
    for sentence in unused_settings(settings, own_data):
        warnings.warn(sentence, SettingWarning, stacklevel=3)

    if objects.dataset is not None:  # One pass over it serves the fingerprint and the batches.
        objects = replace(objects, dataset=Items(objects.dataset))
    checksums = fingerprints(settings, objects.dataset, in_format_2=False)
    earlier = earlier_run(folder)
    finished = None
    if earlier is None:
        settings = settle(settings, objects)
    else:
        is_old = earlier["format"] <= 2
        comparable = fingerprints(settings, objects.dataset, True) if is_old else checksums
        require_same_data(earlier, comparable, folder)
        settings = resumed_settings(settings, objects, earlier, folder)
        finished = earlier if is_complete(earlier, settings) else None
        if finished is not None and has_its_sigma(folder, settings):
            add_figure_format(folder, finished, figure_format)
            return finished
        swept = swept or earlier.get("swept")
    swept = dict(swept or {})

    setup = RunSetup(
        settings=settings,
        ensemble=_ensemble(settings, objects),
        objects=objects,
        folder=folder,
        events=events_folder(folder, swept),
        finished=finished,
        in_sweep=in_sweep,
    )
    if own_data and not settings.method.kind.reads_data:
        raise NlapError(f"method={settings.method.name} reads no data. Use method=data.")
    with torch_flags_restored():
        method = _set_up(setup)
        on_set_up()
        if not method.writes_folder:
            method.find_sigma()
            return None
        known = RunFacts(dataset=checksums.dataset, swept=swept, resolved=method.resolved)
        if checksums.files is not None:
            known |= RunFacts(data_files=checksums.files, working_folder=str(Path.cwd()))
        with sole_use(folder, earlier):
            return _run_and_record(method, folder, known, on_start, figure_format)


def _set_up(setup: RunSetup) -> Method:
    """Make the run's method, which refuses a run that it cannot do."""
    settings = setup.settings
    if not settings.method.kind.reads_data:
        return FromTheory(setup)
    # Lightning takes seconds to import, which a first run can spend on compiling the solver.
    with compiling(settings.progress and settings.solver in ("auto", "compiled")):
        from nlap_torch.runs.from_data import FromData
    return FromData(setup)


def _ensemble(settings: RunSettings, objects: UserObjects) -> Ensemble:
    ensemble = objects.ensemble or settings.ensemble.build(objects.noise)
    if not isinstance(ensemble, Ensemble):
        raise NlapError(f"ensemble must be an nl.Ensemble, not {type(ensemble).__name__}.")
    return ensemble


def _run_and_record(
    method: Method, folder: Path, known: RunFacts, on_start: Callable[[], None], figure_format: str
) -> RunResult:
    """However the run ends, its record says so. `known` holds the facts known beforehand."""
    document = method.settings.document()
    started = time.perf_counter()
    write_result(folder, make_result("running", document, known))
    try:
        _remove_partial_files(folder)
        on_start()
        outcome = method.find_sigma()
        facts: RunFacts = {
            **known,
            **save_outcome(outcome, method.settings, folder, figure_format),
            **outcome.facts,
            "seconds": time.perf_counter() - started,
            "threads": torch.get_num_threads(),
        }
        status: Status = "interrupted" if "stopped_by" in facts else "finished"
        result = make_result(status, document, facts)
        log_row(folder, result, outcome.steps)
        method.log_result(result)
        write_result(folder, result)  # Last, so that a finished run has all its files.
        return result
    except (KeyboardInterrupt, SystemExit) as stop:  # Lightning exits on Ctrl-C and SIGTERM.
        with suppress(NlapError, OSError):
            write_result(folder, make_result("interrupted", document, known))
        raise KeyboardInterrupt from stop
    except BaseException as error:
        failure = make_result("failed", document, {**known, "error": str(error) or repr(error)})
        with suppress(NlapError, OSError):  # On a full disk the first error is the one to show.
            write_result(folder, failure)
            log_row(folder, failure)
        raise


def _remove_partial_files(folder: Path) -> None:
    """A process that is killed while it writes leaves these behind."""
    for partial in (*folder.glob(".*.partial"), *folder.glob("checkpoints/.*.partial")):
        partial.unlink()
