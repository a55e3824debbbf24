"""What `nlap train -m` does around its jobs: a progress bar while they run, and then a ranking."""

import shlex
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from nlap_torch.cli.job import is_adaptive
from nlap_torch.cli.reports import print_digest
from nlap_torch.cli.search import is_typed, prepare_search
from nlap_torch.cli.sweep_plan import planned_jobs, require_same_numbers
from nlap_torch.cli.terminal import printable, report_error
from nlap_torch.errors import NlapError, SettingWarning, require_choice
from nlap_torch.figures import FORMATS, save, save_copies, styled
from nlap_torch.runs.metrics import Metric
from nlap_torch.runs.results import RESULT_FILE


class _Sweep(NamedTuple):
    folder: Path
    metric: Metric | None
    figure_format: str


_started: list[_Sweep] = []
_while_running = ExitStack()


class NoteSweep(Callback):
    """Hydra makes this from conf/train.yaml. It has no hook for the end of a sweep that fails."""

    def on_multirun_start(self, config: DictConfig, **kwargs: object) -> None:
        from nlap_torch.cli.sweep_bar import sweep_bar
        from nlap_torch.data.synthetic import forget_shared_sets

        figure_format = config.get("figure_format", "png")
        try:
            metric = Metric.parse_if_given(config.get("metric"))
            require_choice("figure_format", figure_format, FORMATS)
            if is_adaptive(config.hydra.sweeper):
                jobs = config.hydra.sweeper.get("n_trials")
                prepare_search(config)
            else:
                planned = planned_jobs(config)
                require_same_numbers(planned, config)
                jobs = len(planned) or None
        except NlapError as error:  # Hydra would take an exception for a warning, and go on.
            raise SystemExit(report_error(str(error))) from error
        if is_typed("hydra.run.dir", config):
            message = "hydra.run.dir has no effect in a sweep. Use hydra.sweep.dir."
            warnings.warn(message, SettingWarning, stacklevel=2)
        folder = Path(config.hydra.sweep.dir).absolute()
        _started.append(_Sweep(Path(config.hydra.sweep.dir), metric, figure_format))
        _while_running.callback(forget_shared_sets)
        _while_running.enter_context(sweep_bar(folder, jobs, metric, shown=bool(config.progress)))


@contextmanager
def following_any_sweep() -> Iterator[None]:
    """Rank a sweep that runs within this, even if some of its jobs fail."""
    _started.clear()
    try:
        with _while_running:
            yield
    except NlapError:
        _rank_started()
        raise
    _rank_started()


def _rank_started() -> None:
    for sweep in _started:
        if not any(sweep.folder.rglob(RESULT_FILE)):  # It was refused before any job began.
            continue
        try:
            _rank(sweep)
        except NlapError as error:
            print(printable(f"\nThe sweep is not ranked: {error}".strip()))


def _rank(sweep: _Sweep) -> None:
    from nlap_torch.studies import sweep as study
    from nlap_torch.studies.ranking import rank_sweep
    from nlap_torch.studies.results import write_table

    folder = sweep.folder
    ranking = rank_sweep(folder, sweep.metric)
    with styled(*study.SIZE) as figure:
        report = study.summarise(folder, ranking, folder, figure)
        write_table(folder / "sweep.csv", report.table)
        save(figure, folder / "sweep.png")
        save_copies(figure, folder / "sweep.png", sweep.figure_format)
    print(f"\nThe sweep, ranked by {ranking.metric}:")
    print_digest(report)
    print(f"Wrote {folder / 'sweep'}.csv, sweep_settings.csv and sweep.{sweep.figure_format}")
    print(f"To compare the runs: tensorboard --logdir {shlex.quote(str(folder))}")
