"""`result.json`: what a run was asked to do, how far it got, and what it found.

The record is a plain dictionary, in Python as on disk. The types here name its keys.
"""

from pathlib import Path
from typing import Any, Literal, NotRequired, TypedDict, cast

from nlap_torch import __version__
from nlap_torch.errors import NlapError
from nlap_torch.files import read_json, write_json

RESULT_FILE = "result.json"
PICTURE_FILE = "sigma.png"
# Format 3 has fingerprints of all the data, and validates the σ that is saved.
_FORMAT = 3

Status = Literal["running", "finished", "interrupted", "failed"]
# Settings as JSON. `stored_settings` checks them, and gives them types.
SettingsDocument = dict[str, Any]


class FeatureWeight(TypedDict):
    """How much one standard deviation of a feature moves a row's log-odds, and its mean sign."""

    membership: float
    sign: float


class TheoryFacts(TypedDict, total=False):
    """What the theory says of the σ that was saved."""

    beta_star: float | None  # None until the run ends, and where there is no threshold.
    beta_star_floor: float | None  # The lowest β* that any σ can have, where that is known.
    beta_star_for: str  # The signal and the noise, in words.
    beta_star_standing: str  # "proved", or what the prediction is for.
    bulk_edge: float
    feature_weights: dict[str, FeatureWeight]
    gain: float  # A transform divides every threshold by this.


class Monotonization(TypedDict):
    """How much it changed σ to make it monotone."""

    method: str
    range: list[float]  # The lowest and highest degree. Outside them σ is held constant.
    sigma_moved_max: float
    sigma_moved_rms: float
    test_accuracy_before: float
    test_auc_before: NotRequired[float]


class ReadoutFacts(TypedDict):
    """The logit is α·λ + γ. With several eigenvalues, α has an entry for each."""

    alpha: float | list[float]
    gamma: float


class StandardizationFacts(TypedDict):
    """The user's matrices were trained on as (entry − centre) / scale."""

    centre: float
    scale: float
    size: NotRequired[float]  # Where sizes differ, the n at which these two hold.


class BaselineScores(TypedDict):
    """Those of a simple classifier on the run's test. With one class there, it has no AUC."""

    test_loss: float
    test_auc: NotRequired[float]


class ClassFacts(TypedDict):
    """The class that counts as 1, and how many matrices each class has."""

    positive: str
    counts: dict[str, int]


class TrainingFacts(TypedDict, total=False):
    """What only a run on data has. The test and the validation are of the model that is saved."""

    epochs: int
    fit_seconds: float  # Over all resumes.
    solver: str
    stopped_by: Literal["max_time"]
    test_loss: float
    test_accuracy: float
    test_auc: float
    test_auc_interval: list[float]  # At 95%.
    test_overlap_squared: float
    val_loss: float
    val_accuracy: float
    val_auc: float
    val_overlap_squared: float
    monotonization: Monotonization
    test_samples: int
    test_groups: int  # If some of them share a group.
    split_sizes: list[int]  # Of a user's data: training, validation and test.
    classes: ClassFacts
    baselines: dict[str, BaselineScores]
    readout: ReadoutFacts  # If the matrices are all of one size.
    standardization: StandardizationFacts
    data_notes: list[str]  # How the files were read.
    logged: dict[str, float]  # The last value of each metric that was logged in training.


class RunFacts(TheoryFacts, TrainingFacts, total=False):
    """All that a record may hold, depending on how far its run got."""

    dataset: int | None  # The fingerprint of a Dataset or a background.
    data_files: int  # That of the files at data.path.
    working_folder: str  # Where a relative data.path starts.
    swept: dict[str, object]  # The keys that a sweep varies, with this job's values.
    resolved: dict[str, float]  # What the keys that were left to a default came to.
    seconds: float  # Since the run was last started or resumed.
    threads: int
    error: str
    started: bool  # False for a job of a sweep that was refused for its settings.


class RunResult(RunFacts):
    """The content of `result.json`."""

    format: int
    status: Status
    version: str
    settings: SettingsDocument


def make_result(status: Status, settings: SettingsDocument, facts: RunFacts) -> RunResult:
    """A record in this release's format."""
    return {
        "format": _FORMAT,
        "status": status,
        "beta_star": None,
        "beta_star_floor": None,
        **facts,
        "version": __version__,
        "settings": settings,
    }


def write_result(folder: Path, result: RunResult) -> None:
    """Replace a run's record."""
    write_json(folder / RESULT_FILE, result)


def read_result(folder: Path) -> RunResult:
    """A run's record, of this format or an earlier one."""
    path = folder / RESULT_FILE
    if not path.is_file():
        raise NlapError(
            f"{folder} has no {RESULT_FILE}, so no run has started there. Name a run folder."
        )
    result = read_json(path, _FORMAT)
    if not (isinstance(result.get("settings"), dict) and isinstance(result.get("status"), str)):
        raise NlapError(f"{path} has lost its status or settings. Start a new run.")
    return cast(RunResult, result)


def result_if_any(folder: Path) -> RunResult | None:
    """The record of the folder's run, or None if no run has started there."""
    return read_result(folder) if (folder / RESULT_FILE).exists() else None


def has_fitted_noise(result: RunResult) -> bool:
    """Whether it has a transform on the user's own data, and so a β* for that data's noise."""
    return "standardization" in result and "gain" in result
