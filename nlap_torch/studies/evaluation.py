"""One evaluation: settle the σ and the settings, then run a study or all of them."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, Literal

import torch
from pydantic import NonNegativeInt
from tqdm import tqdm

from nlap_torch.ensembles.models import Ensemble
from nlap_torch.errors import AssumptionError, NlapError, require_choice
from nlap_torch.figures import save, styled
from nlap_torch.files import read_json, write_csv, write_json
from nlap_torch.runs.ensemble import EnsembleSettings
from nlap_torch.runs.results import RESULT_FILE, read_result
from nlap_torch.runs.settings import RunSettings
from nlap_torch.runs.settings import stored_settings as run_settings
from nlap_torch.runs.targets import put_targets
from nlap_torch.schema import Settings
from nlap_torch.sigma.builtin import BUILTIN
from nlap_torch.sigma.documents import describe
from nlap_torch.sigma.model import as_model
from nlap_torch.sigma.monotone import monotonize
from nlap_torch.sigma.storage import load_sigma
from nlap_torch.studies.context import Context, Report, csv_rows
from nlap_torch.studies.journal import Journal
from nlap_torch.theory.outlier import bulk_edge

STUDIES = (
    "summary", "spectrum", "phase_transition", "methods", "heatmap", "transfer", "detection",
    "dense", "depth", "warm_start", "prior", "transform", "two_mode", "sweep",
)  # fmt: skip
_TWO_MODE = ("summary", "two_mode", "sweep")
RECORD = "evaluation.json"
_FORMAT = 1


class EvaluationSettings(Settings):
    source: str | None
    seed: NonNegativeInt
    solver: Literal["auto", "eigvalsh", "lanczos", "compiled"]
    device: str
    progress: bool
    study: dict[str, Any]
    ensemble: EnsembleSettings | None = None


class Evaluation:
    """Construction checks everything. `notes` tells the user what was chosen for them."""

    def __init__(
        self,
        settings: EvaluationSettings,
        folder: Path,
        targets: Mapping[str, Any] | None = None,
        objects: Mapping[str, Any] | None = None,
    ) -> None:
        self.folder, self.notes = folder, []
        targets, objects = targets or {}, objects or {}
        self.options = _parse_studies(settings.study)
        self.device = _device(settings.device)
        ranking = "sweep" in self.options
        self.source = settings.source or self._newest(ranking)
        self.sigma = load_sigma("zero" if ranking else self.source)
        try:
            bulk_edge(self.sigma, (1, 1))
        except AssumptionError:
            self.sigma = monotonize(self.sigma)
            self.notes.append(
                "This σ is not monotone and bounded, so it is monotonized on [-3.5, 3.5]."
            )
        run = None if ranking else _run_of(self.source)
        self.trained_at = (run.data.size, run.data.beta) if run else None
        chosen = settings.ensemble or (run.ensemble if run else EnsembleSettings())
        if (
            run
            and not (settings.ensemble or targets)
            and {"ensemble", "ensemble.noise"} & {*run.targets}
        ):
            self.notes.append(
                "The run's own ensemble is not rebuilt from its record, so this is the "
                f"{chosen.title.lower()}. To use yours, add --config-dir DIR ensemble=NAME."
            )
        self.ensemble = objects.get("ensemble") or chosen.build(objects.get("ensemble.noise"))
        if not isinstance(self.ensemble, Ensemble):
            raise NlapError(f"ensemble must be an nl.Ensemble, not {type(self.ensemble).__name__}.")
        self.title = type(self.ensemble).__name__ if objects else chosen.title
        self.ensemble_argument = self.ensemble if objects else chosen
        self._drop_unsuited()
        self.settings = settings.model_copy(update={"source": self.source, "ensemble": chosen})
        self.document = put_targets(self.settings.model_dump(mode="json"), targets)
        shared = {key: self.document[key] for key in ("seed", "solver", "ensemble")}
        shared |= {"sigma": describe(self.sigma), "device": self.device.type}
        self.journals = {
            name: Journal(folder / f"{name}.json", shared | options.model_dump(mode="json"))
            for name, options in self.options.items()
        }

    def _drop_unsuited(self) -> None:
        """Most studies are about symmetric matrices."""
        if not as_model(self.sigma).two_sided and not hasattr(self.ensemble, "balance"):
            return
        suited = [name for name in self.options if name in _TWO_MODE]
        if not suited:
            raise NlapError(f"For rectangular matrices, use study={' or '.join(_TWO_MODE[:2])}.")
        if len(suited) < len(self.options):
            self.notes.append(f"Only {' and '.join(suited)} are for rectangular matrices.")
        self.options = {name: self.options[name] for name in suited}

    def _newest(self, ranking: bool) -> str:
        if ranking:
            sweeps = sorted(
                Path("multirun").glob("*/multirun.yaml"), key=lambda path: path.stat().st_mtime
            )
            if not sweeps:
                raise NlapError("There is no sweep under multirun/. Give source=<sweep folder>.")
            self.notes.append(f"No source given: using the newest sweep, {sweeps[-1].parent}")
            return str(sweeps[-1].parent)
        records = [path for top in ("outputs", "multirun") for path in Path(top).rglob(RESULT_FILE)]
        for path in sorted(records, key=lambda path: -path.stat().st_mtime):
            with suppress(NlapError):
                if read_result(path.parent)["status"] == "finished":
                    self.notes.append(
                        f"No source given: using the newest finished run, {path.parent}"
                    )
                    return str(path.parent)
        self.notes.append("No source given, and no finished run here: using paper_tanh.")
        return "paper_tanh"

    def run(self) -> Iterator[tuple[str, Report]]:
        """Run each study, write its table and figure, and yield its report."""
        settings = self.settings
        write_json(self.folder / RECORD, {"format": _FORMAT, "settings": self.document})
        for name, options in self.options.items():
            study, journal = study_module(name), self.journals[name]
            bar = tqdm(desc=name, mininterval=0.5, leave=False, disable=not settings.progress)
            context = Context(
                self.source,
                self.sigma,
                self.ensemble,
                self.ensemble_argument,
                self.title,
                self.trained_at,
                settings.seed,
                settings.solver,
                self.device,
                self.folder,
                journal,
                bar,
            )
            with bar, styled(*study.SIZE) as figure:
                try:
                    report = study.run(context, options, figure)
                except KeyboardInterrupt:
                    journal.save()
                    raise
                journal.save()
                write_csv(self.folder / f"{name}.csv", *csv_rows(report.table))
                save(figure, self.folder / f"{name}.png")
            yield name, report


def study_module(name: str) -> Any:
    """A study is a module with `Options`, a figure `SIZE`, and `run(context, options, figure)`."""
    require_choice("study", name, STUDIES)
    return import_module(f"nlap_torch.studies.{name}")


def stored_settings(folder: Path) -> dict[str, Any]:
    """The settings of an evaluation that has started in this folder."""
    return dict(read_json(folder / RECORD, _FORMAT).get("settings", {}))


def _parse_studies(study: dict[str, Any]) -> dict[str, Settings]:
    def without_name(group: Any) -> dict[str, Any]:
        return {key: value for key, value in group.items() if key != "name"}

    if study.get("name") != "all":
        return {
            study["name"]: study_module(study["name"]).Options.parse(without_name(study), "study.")
        }
    return {
        name: study_module(name).Options.parse(without_name(group), f"study.{name}.")
        for name, group in without_name(study).items()
    }


def _device(name: str) -> torch.device:
    gpus = [f"cuda:{index}" for index in range(torch.cuda.device_count())]
    require_choice("device", name, ["auto", "cpu", *["cuda"] * bool(gpus), *gpus])
    return torch.device(name if name != "auto" else "cuda" if gpus else "cpu")


def _run_of(source: str) -> RunSettings | None:
    """The settings of the run that a folder, its sigma.json or one of its checkpoints is from."""
    path = Path(source).expanduser()
    folder = (
        path if path.is_dir() else path.parent.parent if path.suffix == ".ckpt" else path.parent
    )
    if source in BUILTIN or not (folder / RESULT_FILE).exists():
        return None
    return run_settings(read_result(folder))
