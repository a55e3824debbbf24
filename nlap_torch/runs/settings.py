"""Everything that defines a run. conf/train.yaml documents each key."""

import inspect
import os
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    Field,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    field_validator,
    model_validator,
)

from nlap_torch.data.sources import BETA, ROWS, SAMPLES, SPLIT, Split, check_folds, check_split
from nlap_torch.errors import NlapError
from nlap_torch.runs.ensemble import EnsembleSettings
from nlap_torch.runs.methods import METHODS, MethodKind
from nlap_torch.runs.results import RunResult, SettingsDocument
from nlap_torch.runs.targets import Config, put_targets, take_targets
from nlap_torch.schema import Settings, one_of
from nlap_torch.sigma import monotone
from nlap_torch.sigma.mlp import ACTIVATIONS, INITS
from nlap_torch.sigma.serialization import FAMILIES
from nlap_torch.spectral.solvers.choice import SOLVERS
from nlap_torch.training.assembly import TRANSFORMS
from nlap_torch.training.options import (
    GRID,
    LARGEST_TAIL,
    OBJECTIVES,
    PATIENCE,
    READOUT_LR,
    READOUTS,
    SCHEDULES,
    TAIL,
)

# The `trainer` group of conf/train.yaml. Any other option is left to Lightning's default.
TRAINER_DEFAULTS: Config = {
    "max_epochs": 12,
    "accelerator": "auto",
    "devices": 1,
    "num_nodes": 1,
    "strategy": "auto",
    "precision": "32-true",
    "gradient_clip_val": None,
    "accumulate_grad_batches": 1,
    "enable_progress_bar": True,
}


class SigmaSettings(Settings):
    """The family of σ, and its size."""

    family: Annotated[str, one_of(FAMILIES)] = "mlp"
    layers: PositiveInt = 8
    width: PositiveInt = 20
    activation: Annotated[str, one_of(ACTIVATIONS)] = "tanh"
    init: Annotated[str, one_of(INITS)] = "orthogonal"
    knots: int = Field(default=16, ge=2)

    def start_options(self) -> dict[str, object]:
        """The keys that this family's starting point takes, with their values."""
        start = getattr(FAMILIES[self.family], "start", None)
        if start is None:
            return {}
        return {key: getattr(self, key) for key in inspect.signature(start).parameters}


class TransformSettings(Settings):
    """The function that is applied to each entry of a matrix before anything else."""

    name: Annotated[str, one_of(TRANSFORMS)] = "none"


class FieldSettings(Settings):
    """The number that σ sees for each row."""

    name: Literal["degrees", "features", "network"] = "degrees"
    width: NonNegativeInt = 16
    layers: NonNegativeInt = 3
    later = ("layers",)


class MethodSettings(Settings):
    """How σ is found. Each method reads only some of the other keys."""

    name: Annotated[str, one_of(METHODS)] = "data"
    restarts: PositiveInt = 3
    steps: PositiveInt = 1500
    lr: PositiveFloat | None = None
    slack: float = Field(default=5e-5, gt=0, le=0.01)

    @property
    def kind(self) -> MethodKind:
        """What the named method reads and takes."""
        return METHODS[self.name]


class DataSettings(Settings):
    """The matrices to train on: drawn from the ensemble, or read from `path`."""

    n: int = Field(default=ROWS, ge=2)
    beta: PositiveFloat = BETA
    samples: PositiveInt = SAMPLES
    split: tuple[float, float, float] | None = None  # `settle` decides it for drawn data.
    batch_size: PositiveInt | None = None
    fresh: bool = False
    path: str | None = None
    labels: str | None = None
    standardize: bool = True
    columns: int | None = Field(default=None, ge=2)
    reading: dict[str, Any] = Field(default_factory=dict)  # Flags for the files of a folder.
    positive: bool | int | float | str | None = None
    label_column: str | None = None
    groups: str | list[int | float | str] | None = None
    folds: int | None = None
    fold: int = 0
    test_path: str | None = None
    # These go to `MatrixData` as they are.
    for_own_data: ClassVar[tuple[str, ...]] = (
        "labels",
        "reading",
        "positive",
        "label_column",
        "groups",
        "folds",
        "fold",
        "test_path",
    )
    later = ("columns", *for_own_data[1:])

    @field_validator("positive", "groups", mode="before")
    @classmethod
    def _as_builtin(cls, given: Any) -> object:
        return given.tolist() if hasattr(given, "tolist") else given

    @field_validator("path", "labels", "test_path", mode="before")
    @classmethod
    def _as_text(cls, path: object) -> object:
        return os.fspath(path) if isinstance(path, os.PathLike) else path

    @property
    def size(self) -> int | tuple[int, int]:
        """What `Ensemble.sample` takes for n."""
        return self.n if self.columns is None else (self.n, self.columns)

    @property
    def splits_by_fraction(self) -> list[Split]:
        """Those that neither a fold nor a test set of its own takes the place of."""
        return list(Split)[: len(Split) - bool(self.folds) - bool(self.test_path)]

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        check_split(self.split or SPLIT)
        check_folds(self.folds, self.fold)
        if 0 in [(self.split or SPLIT)[split] for split in self.splits_by_fraction]:
            raise ValueError(
                "a run needs some matrices for each of training, validation and test, so no part "
                "of split can be 0. To score matrices with a trained model, use nlap predict."
            )
        if self.reading and not self.path:
            raise ValueError("reading says how to read the files of data.path. Give that.")
        if self.path and self.fresh:
            raise ValueError("fresh=true generates data, so it cannot go with path. Drop one.")
        for key in ("labels", "label_column", "test_path"):
            if getattr(self, key) and not self.path:
                raise ValueError(f"{key} needs the matrices too. Give data.path.")
        return self


class ModelSettings(Settings):
    """The classifier around σ."""

    compress: bool | None = None  # None until `settle` has decided it by the depth.
    readout: Annotated[str, one_of(READOUTS)] = "centred"
    clip: bool = True
    grid: NonNegativeInt = GRID
    select: Literal["best", "last"] = "last"
    robust: bool = False
    compile: bool = False
    eigenvalues: PositiveInt = 1
    later = ("robust", "compile", "eigenvalues")

    @model_validator(mode="after")
    def _grid_has_ends(self) -> Self:
        if self.grid == 1 or (self.grid and not self.clip):
            raise ValueError("a grid needs 2 or more points and clip=true. Or set grid=0.")
        return self


class OptimizerSettings(Settings):
    """The rates and their schedule. A rate of None is chosen by σ's family."""

    lr: PositiveFloat | None = None
    readout_lr: PositiveFloat = READOUT_LR
    weight_decay: float | None = Field(default=None, ge=0)
    schedule: Annotated[str, one_of(SCHEDULES)] = "cosine"
    patience: NonNegativeInt = PATIENCE


class MonotonizeSettings(Settings):
    """How a learned σ is made non-decreasing and bounded."""

    method: Annotated[str, one_of(monotone.METHODS)] | None = None  # `settle` decides it.
    tail: float = Field(default=TAIL, ge=0, lt=LARGEST_TAIL)
    points: int = Field(default=monotone.POINTS, ge=2)


class RunSettings(Settings):
    """All the groups, and the rules for which of their values go together."""

    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    solver: Annotated[str, one_of(SOLVERS)] = "auto"
    objective: Annotated[str, one_of(OBJECTIVES)] = "bce"
    depth: PositiveInt = 1
    init: str | None = None
    progress: bool = True
    sigma: SigmaSettings = SigmaSettings()
    transform: TransformSettings = TransformSettings()
    field: FieldSettings = FieldSettings()
    method: MethodSettings = MethodSettings()
    ensemble: EnsembleSettings = EnsembleSettings()
    data: DataSettings = DataSettings()
    model: ModelSettings = ModelSettings()
    optimizer: OptimizerSettings = OptimizerSettings()
    monotonize: MonotonizeSettings = MonotonizeSettings()
    # Options of Lightning's Trainer, which `trainer_options` checks.
    trainer: Config = Field(default_factory=dict)
    # Each `_target_` by its place, as plain values.
    targets: Config = Field(default_factory=dict, exclude=True)
    later = ("field",)

    @field_validator("transform", "field", mode="before")
    @classmethod
    def _from_name(cls, given: object) -> object:
        """`transform="learned"` is short for the group with that name."""
        if isinstance(given, str | None):
            return {"name": given} if given else {}
        return given

    @classmethod
    def parse(cls, values: Mapping[str, object], prefix: str = "") -> Self:
        """Check a config, in which some groups may be a `_target_`."""
        config, targets = take_targets(values)
        scheduler = config.pop("scheduler", None)
        if "targets" in config or scheduler is not None:
            raise NlapError(
                "scheduler takes a _target_. For cosine, plateau or constant, set "
                "optimizer.schedule."
            )
        return super().parse(config | {"targets": targets}, prefix)

    def document(self) -> SettingsDocument:
        """The settings as they are stored, and as `parse` takes them."""
        return put_targets(self.model_dump(mode="json"), self.targets)

    @property
    def max_epochs(self) -> int | None:
        """As it is given to the Trainer."""
        return (TRAINER_DEFAULTS | self.trainer)["max_epochs"]

    def with_max_epochs(self, epochs: int | None) -> Self:
        """The same run, of another length."""
        return self.model_copy(update={"trainer": self.trainer | {"max_epochs": epochs}})

    @property
    def validation_steers(self) -> bool:
        """Whether the validation split may have had a say in the model."""
        has_own_rules = bool(self.targets.keys() & {"scheduler", "trainer.callbacks"})
        return self.model.select == "best" or self.optimizer.schedule == "plateau" or has_own_rules

    @property
    def has_transform(self) -> bool:
        """Whether the run has a transform of the entries, by name or of the user's own."""
        return self.transform.name != "none" or "transform" in self.targets

    @property
    def names_sigma(self) -> bool:
        """Whether `sigma` was given, and not left to its default."""
        return "sigma" in self.model_fields_set

    @property
    def names_transform(self) -> bool:
        """Whether `transform` was given, if only as none."""
        return "transform" in self.model_fields_set or "transform" in self.targets

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        self._check_method_can_start()
        self._check_ensemble()
        self._check_own_optimization()
        self._check_network()
        if not self.method.kind.reads_data:
            self._check_nothing_needs_data()
        return self

    def _check_method_can_start(self) -> None:
        method = self.method.name
        kind = self.method.kind
        family = self.sigma.family
        if kind.families is not None and family not in kind.families:
            raise ValueError(
                f"method={method} searches sigma=tanh, zshape or step. "
                f"For sigma={family}, use method=threshold."
            )
        if kind.needs_parameters and family == "zero" and not self.init:
            raise ValueError("sigma=zero has nothing to descend on. Choose another sigma.")
        if self.init and not kind.takes_a_start:
            raise ValueError(
                f"method={method} takes no init. Use method=threshold to go on from it."
            )

    def _check_ensemble(self) -> None:
        may_be_rectangular = self.ensemble.model == "bicluster" or "ensemble" in self.targets
        if self.data.columns and not may_be_rectangular:
            raise ValueError("data.columns is for rectangular matrices. Add ensemble=bicluster.")
        noise_is_free = self.ensemble.takes_noise and not self.ensemble.background
        if "ensemble.noise" in self.targets and not noise_is_free:
            raise ValueError("your own noise goes with submatrix or bicluster, and no background.")

    def _check_network(self) -> None:
        if self.field.name != "network":
            return
        if self.depth > 1:
            raise ValueError("field=network has layers of its own. Set field.layers, not depth.")
        if self.monotonize.method not in (None, "none"):
            raise ValueError("field=network is never monotonized. Leave monotonize.method out.")

    def _check_own_optimization(self) -> None:
        changed = self.optimizer.changed()
        if "optimizer" in self.targets and "readout_lr" in changed:
            raise ValueError(
                "your own optimizer has one rate. Set optimizer.readout_lr=0.02, its default."
            )
        if "scheduler" in self.targets and "schedule" in changed:
            raise ValueError(
                "scheduler replaces optimizer.schedule. Set that to cosine, its default."
            )

    def _check_nothing_needs_data(self) -> None:
        method = self.method.name
        usable = {"ensemble", "ensemble.noise"}
        if self.method.kind.takes_a_start:
            usable.add("sigma")
        unusable = self.targets.keys() - usable
        if unusable:
            raise ValueError(
                f"method={method} cannot use your own {min(unusable)}. Use method=data."
            )
        if self.field.name != "degrees":
            raise ValueError(f"method={method} learns no field={self.field.name}. Use method=data.")
        if self.transform.name == "learned":
            raise ValueError(f"method={method} learns no transform. Use transform=likelihood.")


def stored_settings(result: RunResult) -> RunSettings:
    """The settings of a `result.json` of any format."""
    settings = dict(result["settings"])
    if result["format"] == 1 and isinstance(settings.get("trainer"), dict):
        settings["trainer"] = _as_format_1_ran(settings["trainer"])
    return RunSettings.parse(settings)


def _as_format_1_ran(trainer: Config) -> Config:
    """That release let through values that are now refused. Lightning took them for on or off."""
    trainer = dict(trainer)
    for key, value in trainer.items():
        if key == "logger" or key.startswith("enable_"):
            trainer[key] = bool(value)
    clip = trainer.get("gradient_clip_val")
    if isinstance(clip, int | float) and clip < 0:
        trainer["gradient_clip_val"] = None
    return trainer
