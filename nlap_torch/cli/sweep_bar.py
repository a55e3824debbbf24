"""One progress bar over a sweep's jobs. It watches their folders, and so serves any launcher."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tqdm import tqdm

from nlap_torch.errors import NlapError
from nlap_torch.runs.metrics import Metric, default_metric, metric_of
from nlap_torch.runs.results import RESULT_FILE, RunResult, read_result

_SECONDS_BETWEEN_LOOKS = 1.0
# These would print a line for each job.
_CHATTY_LOGGERS = (
    "hydra._internal.core_plugins.basic_launcher",
    "hydra_plugins.hydra_joblib_launcher",
    "hydra_plugins.hydra_optuna_sweeper",
)


@contextmanager
def sweep_bar(folder: Path, jobs: int | None, metric: Metric | None, shown: bool) -> Iterator[None]:
    """Count the jobs that end while the body runs, and show the best so far."""
    bar = tqdm(desc="Sweep", total=jobs, unit="job", disable=not shown)
    finished: dict[Path, RunResult] = {}
    has_ended = threading.Event()

    def look() -> None:
        failed = 0
        for path in folder.glob(f"*/{RESULT_FILE}"):
            with suppress(NlapError):  # The ranking will name a record that cannot be read.
                result = finished.get(path) or read_result(path.parent)
                failed += result["status"] == "failed"
                if result["status"] == "finished":
                    finished[path] = result
        if len(finished) + failed != bar.n:
            bar.n = len(finished) + failed
            bar.set_postfix_str(_standing(list(finished.values()), failed, metric))

    def watch() -> None:
        while not has_ended.wait(_SECONDS_BETWEEN_LOOKS):
            look()
        look()

    watcher = threading.Thread(target=watch, daemon=True)
    for name in _CHATTY_LOGGERS:
        logging.getLogger(name).setLevel(logging.WARNING)
    watcher.start()
    try:
        yield
    finally:
        has_ended.set()
        watcher.join()
        bar.close()


def _standing(finished: list[RunResult], failed: int, metric: Metric | None) -> str:
    metric = metric or default_metric(finished)
    values = [metric_of(result, metric.name) for result in finished]
    costs = [metric.sign * value for value in values if value is not None]
    parts = [f"best {metric.name} {metric.sign * min(costs):.4f}"] if costs else []
    return ", ".join([*parts, f"{failed} failed"] if failed else parts)
