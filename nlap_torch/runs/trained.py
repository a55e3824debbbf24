"""The classifier of a run, from its folder, its `sigma.json` or a checkpoint, of any release."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from nlap_torch.errors import NlapError, require_choice
from nlap_torch.runs.results import RESULT_FILE, RunResult, result_if_any
from nlap_torch.runs.targets import TARGET
from nlap_torch.sigma.builtin import BUILTIN
from nlap_torch.sigma.field import Field
from nlap_torch.sigma.fitted import Units
from nlap_torch.sigma.model import SigmaModel, as_model, with_fitted
from nlap_torch.sigma.storage import CHECKPOINT_KEY, OWN_FIELD_KEY, load_sigma, read_checkpoint
from nlap_torch.spectral.solvers.choice import SOLVERS
from nlap_torch.training.classifier import Classifier


def load_classifier(
    run: str | os.PathLike[str], solver: str = "auto", *, field: Field | None = None
) -> Classifier:
    """Load what a run has trained, as a module from matrices to logits.

    It is the classifier that the run's test scored and that `nlap predict` uses: the saved,
    monotone σ with its readout. It takes what a `SigmaLearner` takes, in the units of the training
    set. It is on the CPU, in evaluation mode, and its weights are frozen.

    `torch.export` takes it. Under `auto` and `eigvalsh` the exported file needs only torch.

    Args:
        run: A run's folder, its `sigma.json`, or a checkpoint, of any release.
        solver: How λ₁ is found; see `top_eigenpair`.
        field: For a run with a field of your own, a new one of its class. It gets the weights.

    Returns:
        A `torch.nn.Module`. Call it with `matrix`, and with `features` if its field takes any.

    Raises:
        NlapError: If the run is missing or damaged, or was not trained on data.

    >>> import tempfile
    >>> import nlap_torch as nl
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = nl.train(folder, data={"n": 25, "samples": 200}, progress=False)
    ...     classifier = nl.load_classifier(folder)
    >>> null, planted = classifier(nl.PlantedSubmatrix().sample(25, beta=[0, 3]).matrix)
    >>> bool(planted > null)
    True
    """
    require_choice("solver", solver, SOLVERS)
    source = os.fspath(run)
    model = _saved_model(source) if field is None else _with_own_field(source, field)
    return Classifier.of_saved(model, solver).requires_grad_(False)


def _saved_model(source: str) -> SigmaModel:
    """Refuse a σ that was not trained as a classifier."""
    sigma = as_model(load_sigma(source))
    path = Path(source).expanduser()
    if sigma.fitted.readout is None and source not in BUILTIN:
        folder = run_folder(path)
        if path.suffix == ".ckpt":
            sigma = _from_checkpoint(path)
        elif path in (folder, folder / "sigma.json"):
            result = result_if_any(folder)
            if result and "readout" in result and "beta_star_for" not in result:
                sigma = _from_earlier_release(folder, result)
    if sigma.fitted.readout is None:
        raise NlapError(
            f"{source} has a σ but no classifier, which only training on data gives. Name such a "
            f"run, or start one from this σ: nlap train init={source}"
        )
    return sigma


def field_arguments(source: str) -> dict[str, Any]:
    """What the config of this run or checkpoint gave to a field of the user's own."""
    result = result_if_any(run_folder(Path(source).expanduser()))
    if result is None:
        return {}
    config = result["settings"].get("field", {})
    return {name: value for name, value in config.items() if TARGET in config and name != TARGET}


def _with_own_field(source: str, field: Field) -> SigmaModel:
    """From a run's folder or a checkpoint, which holds the field's weights and not its code."""
    from nlap_torch.training.checkpoints import kept_checkpoint  # Lightning is slow to import.

    path = Path(source).expanduser()
    if not (path.is_file() or (path / RESULT_FILE).exists()):
        raise NlapError(f"{source} is no run or checkpoint. Name one; of a sweep, name one job.")
    checkpoint = kept_checkpoint(path)
    if OWN_FIELD_KEY not in read_checkpoint(checkpoint)[CHECKPOINT_KEY]:
        raise NlapError(f"{source} has no field of your own. Leave out --field.")
    return _from_checkpoint(checkpoint, field=field)


def run_folder(path: Path) -> Path:
    """Where the run lies that this folder, `sigma.json` or checkpoint would be from."""
    if path.is_dir():
        return path
    if path.suffix == ".ckpt":  # It lies in the run's checkpoints/.
        return path.parent.parent
    return path.parent


def _from_checkpoint(path: Path, **own_parts: Any) -> SigmaModel:
    """Through the learner, since the file's own σ lacks a readout or a field."""
    from nlap_torch.training.learner import SigmaLearner  # Lightning is slow to import.

    return as_model(SigmaLearner.load_from_checkpoint(path, **own_parts).monotone_sigma())


def _from_earlier_release(folder: Path, result: RunResult) -> SigmaModel:
    """Such a run has its readout in a checkpoint, and its units in its result."""
    sigma = _from_checkpoint(folder)
    if "standardization" not in result:
        return sigma
    units = Units(result["standardization"]["centre"], result["standardization"]["scale"])
    return with_fitted(sigma, replace(sigma.fitted, units=units))
