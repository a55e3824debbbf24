"""What `nlap train -m` does around its jobs: a progress bar while they run, and then a ranking."""

import shlex
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from nlap_torch.cli.reports import print_digest
from nlap_torch.cli.search import is_adaptive, prepare_search
from nlap_torch.cli.terminal import printable, report_error
from nlap_torch.errors import NlapError, require_choice
from nlap_torch.figures import FORMATS, save, styled
from nlap_torch.runs.metrics import Metric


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

        try:
            metric = Metric.parse_if_given(config.metric)
            require_choice("figure_format", config.figure_format, FORMATS)
            jobs = _job_count(config)
            if is_adaptive(config):
                prepare_search(config)
        except NlapError as error:  # Hydra would take an exception for a warning, and go on.
            raise SystemExit(report_error(str(error))) from error
        folder = Path(config.hydra.sweep.dir).absolute()
        _started.append(_Sweep(Path(config.hydra.sweep.dir), metric, config.figure_format))
        _while_running.callback(forget_shared_sets)
        _while_running.enter_context(sweep_bar(folder, jobs, metric, shown=bool(config.progress)))


def _job_count(config: DictConfig) -> int | None:
    """None where it cannot be told beforehand."""
    sweeper = config.hydra.sweeper
    if is_adaptive(config):
        return sweeper.get("n_trials")
    configured = [f"{key}={values}" for key, values in (sweeper.get("params") or {}).items()]
    try:
        overrides = OverridesParser.create().parse_overrides(
            [*configured, *config.hydra.overrides.task]
        )
        return sum(map(len, BasicSweeper.split_arguments(overrides, max_batch_size=None)))
    except HydraException:
        return None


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
        if not sweep.folder.exists():  # It was refused before any job began.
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
        save(figure, folder / "sweep.png", sweep.figure_format)
    print(f"\nThe sweep, ranked by {ranking.metric}:")
    print_digest(report)
    print(f"Wrote {folder / 'sweep'}.csv, sweep_settings.csv and sweep.{sweep.figure_format}")
    print(f"To compare the runs: tensorboard --logdir {shlex.quote(str(folder))}")
