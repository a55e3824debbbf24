"""One evaluation: settle the σ and the settings, then run a study or all of them."""

from collections.abc import Callable, Iterator, Mapping
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any, Protocol, cast

from pydantic import NonNegativeInt
from tqdm import tqdm

from nlap_torch.ensembles.models import Ensemble
from nlap_torch.ensembles.noises import StoredNoise
from nlap_torch.ensembles.problems import ensemble_for, in_words, own_problem
from nlap_torch.errors import AssumptionError, NlapError, require_choice
from nlap_torch.figures import FORMATS, save, save_copies, styled
from nlap_torch.files import read_json, write_json
from nlap_torch.runs.ensemble import EnsembleSettings
from nlap_torch.runs.settings import RunSettings
from nlap_torch.runs.targets import put_targets
from nlap_torch.schema import Settings, one_of
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.families import Zero
from nlap_torch.sigma.feature_field import FeatureField
from nlap_torch.sigma.fitted import NOTHING_FITTED, ProblemRecord
from nlap_torch.sigma.model import as_model, with_fitted
from nlap_torch.sigma.monotone import monotonize
from nlap_torch.sigma.serialization import describe
from nlap_torch.sigma.storage import load_sigma
from nlap_torch.spectral.solvers.choice import SOLVERS
from nlap_torch.studies.context import StudyContext, TrainedAt, has_two_modes
from nlap_torch.studies.journal import Journal
from nlap_torch.studies.results import Report, write_table
from nlap_torch.studies.sources import newest_finished_run, newest_sweep, run_behind
from nlap_torch.theory.outlier import bulk_edge
from nlap_torch.transfer import choose_device

STUDIES = (
    "summary",
    "spectrum",
    "phase_transition",
    "methods",
    "heatmap",
    "transfer",
    "detection",
    "dense",
    "depth",
    "warm_start",
    "prior",
    "transform",
    "two_mode",
    "features",
    "calibration",
    "sweep",
)
# The others are about symmetric matrices.
_FOR_TWO_MODES = ("summary", "two_mode", "sweep")
# The others would leave the features out, or take the signal to be positive.
_FOR_FEATURES = ("summary", "features", "sweep")
RECORD = "evaluation.json"
_FORMAT = 1
_HOW_TO_USE_OWN = "To use yours, add --config-dir DIR ensemble=NAME."


class Study(Protocol):
    """What a study's module holds. Its docstring describes it on the report's page.

    Attributes:
        Options: Its settings, under the config's key `study`.
        SIZE: The width and the height of its figure, in inches.
        run: Takes a `StudyContext`, its options and the figure to draw in.
    """

    Options: type[Settings]
    SIZE: tuple[float, float]
    run: Callable[..., Report]


class EvaluationSettings(Settings):
    """The config of `nlap evaluate`. Each study checks its own part of `study`."""

    source: str | None
    seed: NonNegativeInt
    solver: Annotated[str, one_of(SOLVERS)]
    device: str
    progress: bool
    study: dict[str, Any]
    ensemble: EnsembleSettings | None = None
    figure_format: Annotated[str, one_of(FORMATS)] = "png"
    later = ("figure_format",)


class Evaluation:
    """The studies of one σ, ready to run. Construction checks everything.

    Args:
        settings: What was asked for.
        folder: Where the results go. Any journals there are resumed.
        targets: The config's nodes with a `_target_`, by their keys. They are only recorded.
        objects: What those nodes built: the user's own `ensemble` or `ensemble.noise`.

    Attributes:
        notes: Tell the user what was chosen for them.
    """

    def __init__(
        self,
        settings: EvaluationSettings,
        folder: Path,
        targets: Mapping[str, Any] | None = None,
        objects: Mapping[str, Any] | None = None,
    ) -> None:
        targets = targets or {}
        objects = objects or {}
        self.folder = folder
        self.notes: list[str] = []
        self.options = _parse_studies(settings.study)
        self.device = choose_device(settings.device)

        self.sigma: Nonlinearity
        if "sweep" in self.options:
            # This source is a folder of runs, with no σ of its own.
            self.source = settings.source or self._default_sweep()
            self.sigma = Zero()
            run = None
            problem = None
        else:
            self.source = settings.source or self._default_source()
            loaded = load_sigma(self.source)
            if as_model(loaded).has_network:
                raise NlapError(
                    f"{self.source} has a NetworkField, which the theory and so the studies do not "
                    "cover. Its test is in its result.json, and nlap predict scores new graphs."
                )
            problem = own_problem(loaded)
            # The studies draw their matrices in the theory's units.
            self.sigma = self._monotone(with_fitted(loaded, NOTHING_FITTED))
            run = run_behind(self.source)
        self.trained_at = TrainedAt(run.data.size, run.data.beta) if run else None

        chosen = settings.ensemble
        self.ensemble_argument: Ensemble | EnsembleSettings
        if chosen is None and not targets and problem and not _settings_tell_all(run, problem):
            self.ensemble = self.ensemble_argument = ensemble_for(problem)
            self.words = problem.words
            self.title = problem.words[0].upper() + problem.words[1:]
            self._note_if_stand_in(run)
        else:
            chosen = chosen or self._default_ensemble(run, user_gave_own=bool(targets))
            self.ensemble = _build_ensemble(chosen, objects)
            self.ensemble_argument = self.ensemble if objects else chosen
            self.words = in_words(self.ensemble)
            self.title = type(self.ensemble).__name__ if objects else chosen.title
        if self.ensemble.sparse_degree is not None:
            raise NlapError(
                "The theory and so the studies do not cover Communities. Name another ensemble."
            )
        if as_model(self.sigma).two_sided or has_two_modes(self.ensemble):
            self._keep_studies_for_two_modes()
        if as_model(self.sigma).field.takes_features or self.ensemble.balanced_signs:
            self._keep_studies_for_features()

        self.settings = settings.model_copy(update={"source": self.source, "ensemble": chosen})
        self.document = put_targets(self.settings.model_dump(mode="json"), dict(targets))
        self.journals = self._open_journals()

    def run(self) -> Iterator[tuple[str, Report]]:
        """Run each study, write its table and figure, and yield its name and report."""
        write_json(self.folder / RECORD, {"format": _FORMAT, "settings": self.document})
        for name in self.options:
            yield name, self._run_study(name)

    def _run_study(self, name: str) -> Report:
        study = study_module(name)
        journal = self.journals[name]
        bar = tqdm(desc=name, mininterval=0.5, leave=False, disable=not self.settings.progress)
        context = StudyContext(
            source=self.source,
            sigma=self.sigma,
            ensemble=self.ensemble,
            ensemble_argument=self.ensemble_argument,
            title=self.title,
            words=self.words,
            trained_at=self.trained_at,
            seed=self.settings.seed,
            solver=self.settings.solver,
            device=self.device,
            folder=self.folder,
            journal=journal,
            bar=bar,
        )
        with bar, styled(*study.SIZE) as figure:
            try:
                report = study.run(context, self.options[name], figure)
            except KeyboardInterrupt:
                journal.save()
                raise
            journal.save()
            write_table(self.folder / f"{name}.csv", report.table)
            save(figure, self.folder / f"{name}.png")
            save_copies(figure, self.folder / f"{name}.png", self.settings.figure_format)
        return report

    def _default_sweep(self) -> str:
        folder = newest_sweep()
        self.notes.append(f"No source given: using the newest sweep, {folder}")
        return str(folder)

    def _default_source(self) -> str:
        folder = newest_finished_run()
        if folder is None:
            self.notes.append("No source given, and no finished run here: using paper_tanh.")
            return "paper_tanh"
        self.notes.append(f"No source given: using the newest finished run, {folder}")
        return str(folder)

    def _monotone(self, sigma: Nonlinearity) -> Nonlinearity:
        """σ itself if the theory accepts it."""
        try:
            for function in as_model(sigma).functions:
                bulk_edge(function)
        except AssumptionError:
            self.notes.append(
                "This σ is not monotone and bounded, so it is monotonized on [-3.5, 3.5]."
            )
            return monotonize(sigma)
        return sigma

    def _default_ensemble(self, run: RunSettings | None, user_gave_own: bool) -> EnsembleSettings:
        if run is None and as_model(self.sigma).field.takes_features:
            raise NlapError(f"{self.source} uses row features. Name the ensemble that draws them.")
        if run is None:
            return EnsembleSettings(model="bicluster" if self._has_two_sides else "submatrix")
        if _had_own_ensemble(run) and not user_gave_own:
            self.notes.append(
                "The run's own ensemble is not rebuilt from its record, so this is the "
                f"{run.ensemble.title.lower()}. {_HOW_TO_USE_OWN}"
            )
        return run.ensemble

    def _note_if_stand_in(self, run: RunSettings | None) -> None:
        """Code is never run because a stored file names it."""
        if run is not None and _had_own_ensemble(run):
            self.notes.append(
                "The run's own ensemble is not rebuilt from its record, so matrices are drawn from "
                f"one with the same laws of noise and signal. {_HOW_TO_USE_OWN}"
            )

    @property
    def _has_two_sides(self) -> bool:
        return as_model(self.sigma).two_sided

    def _keep_studies_for_two_modes(self) -> None:
        suited = [name for name in self.options if name in _FOR_TWO_MODES]
        if not suited:
            raise NlapError("For rectangular matrices, use study=summary or two_mode.")
        if "summary" in suited and not has_two_modes(self.ensemble):
            raise NlapError(
                f"{self.source} has a σ for rows and one for columns, and this ensemble's matrices "
                "are symmetric. Use ensemble=bicluster, or leave ensemble out."
            )
        if len(suited) < len(self.options):
            self.notes.append(f"Only {' and '.join(suited)} are for rectangular matrices.")
        self.options = {name: self.options[name] for name in suited}

    def _keep_studies_for_features(self) -> None:
        field = as_model(self.sigma).field
        if isinstance(field, FeatureField) and self.ensemble.feature_count != len(field.names):
            raise NlapError(
                f"{self.source} takes {len(field.names)} features, and a study simulates its "
                f"matrices from an ensemble that draws {self.ensemble.feature_count}. Name one "
                "that draws features like its own, or score your own matrices with nlap predict."
            )
        suited = [name for name in self.options if name in _FOR_FEATURES]
        if not suited:
            raise NlapError("For row features or a signed signal, use study=summary or features.")
        if len(suited) < len(self.options):
            self.notes.append(f"Only {' and '.join(suited)} is for row features.")
        self.options = {name: self.options[name] for name in suited}

    def _open_journals(self) -> dict[str, Journal]:
        """Each is tied to all the settings on which its numbers depend."""
        shared = {
            "seed": self.document["seed"],
            "solver": self.document["solver"],
            "ensemble": self.document["ensemble"],
            "sigma": describe(self.sigma),
            "device": self.device.type,
        }
        return {
            name: Journal(self.folder / f"{name}.json", shared | options.model_dump(mode="json"))
            for name, options in self.options.items()
        }


def study_module(name: str) -> Study:
    """The study of this name, imported only now."""
    require_choice("study", name, STUDIES)
    return cast(Study, import_module(f"nlap_torch.studies.{name}"))


def stored_settings(folder: Path) -> dict[str, Any]:
    """The settings of an evaluation that has started in this folder."""
    record = read_json(folder / RECORD, _FORMAT)
    return dict(record.get("settings", {}))


def _parse_studies(group: Mapping[str, Any]) -> dict[str, Settings]:
    """Each study's options. `study=all` holds a group for each, under its name."""
    if group.get("name") != "all":
        name = group["name"]
        return {name: _parse_options(name, group, prefix="study.")}
    return {
        name: _parse_options(name, own_group, prefix=f"study.{name}.")
        for name, own_group in _without_name(group).items()
    }


def _parse_options(name: str, group: Mapping[str, Any], prefix: str) -> Settings:
    return study_module(name).Options.parse(_without_name(group), prefix)


def _without_name(group: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in group.items() if key != "name"}


def _had_own_ensemble(run: RunSettings) -> bool:
    return "ensemble" in run.targets or "ensemble.noise" in run.targets


def _settings_tell_all(run: RunSettings | None, problem: ProblemRecord) -> bool:
    """Whether a run's settings give the problem that its β* is for. A fitted noise they do not."""
    return (
        run is not None and not _had_own_ensemble(run) and problem.noise["name"] != StoredNoise.name
    )


def _build_ensemble(settings: EnsembleSettings, objects: Mapping[str, Any]) -> Ensemble:
    ensemble = objects.get("ensemble") or settings.build(objects.get("ensemble.noise"))
    if not isinstance(ensemble, Ensemble):
        raise NlapError(f"ensemble must be an nl.Ensemble, not {type(ensemble).__name__}.")
    return ensemble
