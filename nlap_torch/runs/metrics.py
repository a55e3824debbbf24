"""The figures that runs can be ranked by."""

from collections.abc import Sequence
from typing import NamedTuple, cast

from nlap_torch.errors import NlapError
from nlap_torch.runs.results import RunResult

_LOWER_IS_BETTER = ("beta_star", "train_loss", "val_loss", "test_loss", "fit_seconds")
_HIGHER_IS_BETTER = (
    "val_accuracy",
    "val_auc",
    "val_overlap_squared",
    "test_accuracy",
    "test_auc",
    "test_overlap_squared",
    "gain",
)
_SHORT_FOR = {
    "overlap": "test_overlap_squared",
    "overlap_squared": "test_overlap_squared",
    "test_overlap": "test_overlap_squared",
    "val_overlap": "val_overlap_squared",
}
_SIGNS = {"min": 1, "max": -1}


class Metric(NamedTuple):
    """A key of `result.json` or a logged name, and the sign that makes the best run's the least."""

    name: str
    sign: int

    @staticmethod
    def parse(text: str) -> "Metric":
        """A name that ships, or any other after `min:` or `max:`. A slash may stand for `_`."""
        direction, _, name = str(text).rpartition(":")
        name = _as_key(name)
        name = _SHORT_FOR.get(name, name)
        if direction in _SIGNS and name:
            return Metric(name, _SIGNS[direction])
        if not direction and name in _LOWER_IS_BETTER + _HIGHER_IS_BETTER:
            return Metric(name, _SIGNS["min" if name in _LOWER_IS_BETTER else "max"])
        raise NlapError(
            f"metric must be one of {', '.join(_LOWER_IS_BETTER + _HIGHER_IS_BETTER)}, or any "
            f"logged name after min: or max:, as in max:my_score; got {text!r}."
        )

    @staticmethod
    def parse_if_given(text: str | None) -> "Metric | None":
        """None leaves the choice to `default_metric`."""
        return None if text is None else Metric.parse(text)

    @property
    def needs_data(self) -> bool:
        """Whether only a run that trains on data has it."""
        return self.name not in ("beta_star", "gain")


def default_metric(results: Sequence[RunResult]) -> Metric:
    """β*, unless it says nothing of these runs: they are on a user's data, or none has one."""
    is_on_own_data = any("standardization" in result for result in results)
    has_threshold = any(result.get("beta_star") is not None for result in results)
    has_data = any("test_loss" in result for result in results)
    uses_validation = is_on_own_data or (has_data and not has_threshold)
    return Metric.parse("val_loss" if uses_validation else "beta_star")


def logged_figures(result: RunResult) -> dict[str, float]:
    """The last value of each metric that was logged, under a name such as `train_loss`."""
    return {_as_key(tag): value for tag, value in result.get("logged", {}).items()}


def metric_of(result: RunResult, name: str) -> float | None:
    """A figure of the record, or else the last value that was logged. None if there is neither."""
    value = result.get(name, logged_figures(result).get(name))
    return cast(float, value) if isinstance(value, int | float) else None


def _as_key(tag: str) -> str:
    return tag.replace("/", "_")
