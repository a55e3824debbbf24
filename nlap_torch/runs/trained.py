"""The classifier of a run, from its folder, its `sigma.json` or a checkpoint, of any release."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from nlap_torch.errors import NlapError
from nlap_torch.runs.results import RESULT_FILE, RunResult, read_result
from nlap_torch.runs.targets import TARGET
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.builtin import BUILTIN
from nlap_torch.sigma.fitted import SavedReadout, Units, fitted_of, with_fitted
from nlap_torch.sigma.model import as_model
from nlap_torch.sigma.storage import CHECKPOINT_KEY, OWN_FIELD_KEY, load_sigma, read_checkpoint


class Trained(NamedTuple):
    """A σ with all that was fitted to its data."""

    sigma: Nonlinearity
    readout: SavedReadout


def load_trained(source: str) -> Trained:
    """Refuse a σ that was not trained as a classifier."""
    sigma = load_sigma(source)
    path = Path(source).expanduser()
    if fitted_of(sigma).readout is None and source not in BUILTIN:
        folder = run_folder(path)
        if path.suffix == ".ckpt":
            sigma = _from_checkpoint(path)
        elif path in (folder, folder / "sigma.json") and (folder / RESULT_FILE).exists():
            result = read_result(folder)
            if "readout" in result and "beta_star_for" not in result:
                sigma = _from_earlier_release(folder, result)
    readout = fitted_of(sigma).readout
    if readout is None:
        raise NlapError(
            f"{source} has a σ but no classifier, which only training on data gives. Name such a "
            f"run, or start one from this σ: nlap train init={source}"
        )
    return Trained(sigma, readout)


def field_arguments(source: str) -> dict[str, Any]:
    """What the config of this run or checkpoint gave to a field of the user's own."""
    folder = run_folder(Path(source).expanduser())
    if not (folder / RESULT_FILE).exists():
        return {}
    config = read_result(folder)["settings"].get("field", {})
    return {name: value for name, value in config.items() if TARGET in config and name != TARGET}


def load_with_own_field(source: str, field: object) -> Trained:
    """From a run's folder or a checkpoint, which holds the field's weights and not its code."""
    path = Path(source).expanduser()
    if not (path.is_file() or (path / RESULT_FILE).exists()):
        raise NlapError(f"{source} is no run or checkpoint. Name one; of a sweep, name one job.")
    checkpoint = _kept_checkpoint(path, read_result(path)) if path.is_dir() else path
    if OWN_FIELD_KEY not in read_checkpoint(checkpoint)[CHECKPOINT_KEY]:
        raise NlapError(f"{source} has no field of your own. Leave out --field.")
    sigma = _from_checkpoint(checkpoint, field=field).eval()
    as_model(sigma).field.double()  # Scores are computed in float64.
    readout = fitted_of(sigma).readout
    assert readout is not None
    return Trained(sigma, readout)


def run_folder(path: Path) -> Path:
    """Where the run lies that this folder, `sigma.json` or checkpoint would be from."""
    if path.is_dir():
        return path
    if path.suffix == ".ckpt":  # It lies in the run's checkpoints/.
        return path.parent.parent
    return path.parent


def _from_checkpoint(path: Path, **own_parts: Any) -> Nonlinearity:
    """Through the learner, since the file's own σ lacks a readout or a field."""
    from nlap_torch.training.learner import SigmaLearner  # Lightning is slow to import.

    return SigmaLearner.load_from_checkpoint(path, **own_parts).monotone_sigma()


def _kept_checkpoint(folder: Path, result: RunResult) -> Path:
    best = folder / "checkpoints/best.ckpt"
    is_best_kept = result["settings"]["model"]["select"] == "best" and best.exists()
    checkpoint = best if is_best_kept else folder / "checkpoints/last.ckpt"
    if not checkpoint.exists():
        raise NlapError(f"{folder} needs {checkpoint}. Restore it, or train again.")
    return checkpoint


def _from_earlier_release(folder: Path, result: RunResult) -> Nonlinearity:
    """Such a run has its readout in a checkpoint, and its units in its result."""
    sigma = _from_checkpoint(_kept_checkpoint(folder, result))
    if "standardization" not in result:
        return sigma
    units = Units(result["standardization"]["centre"], result["standardization"]["scale"])
    return with_fitted(sigma, replace(fitted_of(sigma), units=units))
