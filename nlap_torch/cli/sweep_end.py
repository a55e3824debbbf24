"""What `nlap train -m` says and writes once its jobs have ended."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from nlap_torch.cli.reports import print_digest
from nlap_torch.cli.terminal import printable
from nlap_torch.errors import NlapError
from nlap_torch.runs.metrics import Metric


class _Sweep(NamedTuple):
    folder: Path
    metric: str


_started: list[_Sweep] = []


class NoteSweep(Callback):
    """Hydra makes this from conf/train.yaml. It has no hook for the end of a sweep that fails."""

    def on_multirun_start(self, config: DictConfig, **kwargs: object) -> None:
        _started.append(_Sweep(Path(config.hydra.sweep.dir), config.get("metric", "beta_star")))


@contextmanager
def ranking_any_sweep() -> Iterator[None]:
    """Rank a sweep that runs within this, even if some of its jobs fail."""
    _started.clear()
    try:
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
    from nlap_torch.figures import save, styled
    from nlap_torch.studies import sweep as study
    from nlap_torch.studies.ranking import any_run_has
    from nlap_torch.studies.results import write_table

    folder = sweep.folder
    metric = Metric.parse(sweep.metric)
    if metric.name == "beta_star" and not any_run_has(folder, metric):
        metric = Metric.parse("val_loss")  # The theory does not cover these models.
    with styled(*study.SIZE) as figure:
        report = study.summarise(folder, metric, folder, figure)
        write_table(folder / "sweep.csv", report.table)
        save(figure, folder / "sweep.png")
    print(f"\nThe sweep, ranked by {metric.name}:")
    print_digest(report)
    print(f"Wrote {folder / 'sweep'}.csv and sweep.png")
    print(f"To compare the runs: tensorboard --logdir {shlex.quote(str(folder))}")
