"""Everything that defines a run. conf/train.yaml documents each key."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    field_validator,
    model_validator,
)

from nlap_torch.errors import NlapError, require_choice
from nlap_torch.runs.ensemble import EnsembleSettings
from nlap_torch.runs.targets import put_targets, take_targets
from nlap_torch.schema import Settings
from nlap_torch.sigma.documents import FAMILIES
from nlap_torch.theory import tuning

TRAINER_DEFAULTS: dict[str, Any] = {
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
    family: str = "mlp"
    layers: PositiveInt = 8
    width: PositiveInt = 20
    activation: Literal["tanh", "relu"] = "tanh"
    init: Literal["orthogonal", "torch"] = "orthogonal"
    knots: int = Field(default=16, ge=2)

    @field_validator("family")
    @classmethod
    def _ships(cls, family: str) -> str:
        require_choice("it", family, FAMILIES)
        return family


class TransformSettings(Settings):
    name: Literal["none", "learned", "likelihood"] = "none"

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: Any) -> Any:
        return {"name": given or "none"} if isinstance(given, str | None) else given


class MethodSettings(Settings):
    name: Literal[
        "data", "threshold", "nelder_mead", "differential_evolution", "grid", "closed_form"
    ] = "data"
    restarts: PositiveInt = 3
    steps: PositiveInt = 1500
    lr: PositiveFloat | None = None
    slack: float = Field(default=5e-5, gt=0, le=0.01)


class DataSettings(Settings):
    n: int = Field(default=100, ge=2)
    beta: PositiveFloat = 1.3
    samples: PositiveInt = 24_000
    split: tuple[PositiveFloat, PositiveFloat, PositiveFloat] = (0.75, 0.05, 0.2)
    batch_size: PositiveInt | None = None
    fresh: bool = False
    path: str | None = None
    labels: str | None = None
    standardize: bool = True
    columns: int | None = Field(default=None, ge=2)
    later = ("columns",)

    @property
    def size(self) -> int | tuple[int, int]:
        """What `Ensemble.sample` takes for n."""
        return self.n if self.columns is None else (self.n, self.columns)

    @model_validator(mode="after")
    def _adds_up(self) -> Self:
        if abs(sum(self.split) - 1) > 1e-6:
            raise ValueError(
                "split gives shares for training, validation and test. Make them sum to 1."
            )
        if self.path and self.fresh:
            raise ValueError("fresh=true generates data, so it cannot go with path. Drop one.")
        if self.labels and not self.path:
            raise ValueError("labels needs the matrices too. Give data.path.")
        return self


class ModelSettings(Settings):
    compress: bool = False
    readout: Literal["centred", "linear"] = "centred"
    clip: bool = True
    grid: NonNegativeInt = 65
    select: Literal["best", "last"] = "last"
    robust: bool = False
    later = ("robust",)

    @model_validator(mode="after")
    def _grid_has_ends(self) -> Self:
        if self.grid == 1 or (self.grid and not self.clip):
            raise ValueError("a grid needs 2 or more points and clip=true. Or set grid=0.")
        return self


class OptimizerSettings(Settings):
    lr: PositiveFloat | None = None
    readout_lr: PositiveFloat = 0.02
    weight_decay: float | None = Field(default=None, ge=0)
    schedule: Literal["cosine", "plateau", "constant"] = "cosine"
    patience: NonNegativeInt = 10


class MonotonizeSettings(Settings):
    method: Literal["isotonic", "running_max"] = "isotonic"
    tail: float = Field(default=1e-3, ge=0, lt=0.25)
    points: int = Field(default=257, ge=2)


class RunSettings(Settings):
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    solver: Literal["auto", "eigvalsh", "lanczos", "compiled"] = "auto"
    objective: Literal["bce", "recovery"] = "bce"
    depth: PositiveInt = 1
    init: str | None = None
    progress: bool = True
    sigma: SigmaSettings = SigmaSettings()
    transform: TransformSettings = TransformSettings()
    method: MethodSettings = MethodSettings()
    ensemble: EnsembleSettings = EnsembleSettings()
    data: DataSettings = DataSettings()
    model: ModelSettings = ModelSettings()
    optimizer: OptimizerSettings = OptimizerSettings()
    monotonize: MonotonizeSettings = MonotonizeSettings()
    trainer: dict[str, Any] = Field(default_factory=dict)
    # Each `_target_` by its place, as plain values.
    targets: dict[str, Any] = Field(default_factory=dict, exclude=True)

    @classmethod
    def parse(cls, values: Mapping[str, Any], prefix: str = "") -> Self:
        rest, targets = take_targets(values)
        if "targets" in rest or rest.pop("scheduler", None) is not None:
            raise NlapError(
                "scheduler takes a _target_. For cosine, plateau or constant, set "
                "optimizer.schedule."
            )
        return super().parse(rest | {"targets": targets}, prefix)

    def document(self) -> dict[str, Any]:
        """The settings as they are stored, and as `parse` takes them."""
        return put_targets(self.model_dump(mode="json"), self.targets)

    @property
    def transforms(self) -> bool:
        """Whether the run has a transform of the entries."""
        return self.transform.name != "none" or "transform" in self.targets

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        method, family = self.method.name, self.sigma.family
        if method in tuning.SEARCHES and family not in tuning.FAMILIES:
            raise ValueError(
                f"method={method} searches sigma=tanh, zshape or step. "
                f"For sigma={family}, use method=threshold."
            )
        if method == "threshold" and family == "zero" and not self.init:
            raise ValueError("sigma=zero has nothing to descend on. Choose another sigma.")
        if self.init and method not in ("data", "threshold"):
            raise ValueError(
                f"method={method} takes no init. Use method=threshold to go on from it."
            )
        if (
            self.data.columns
            and self.ensemble.model != "bicluster"
            and "ensemble" not in self.targets
        ):
            raise ValueError("data.columns is for rectangular matrices. Add ensemble=bicluster.")
        if "ensemble.noise" in self.targets and (
            self.ensemble.background or self.ensemble.model in ("clique", "sparse_pca")
        ):
            raise ValueError("your own noise goes with submatrix or bicluster, and no background.")
        if "optimizer" in self.targets and "readout_lr" in self.optimizer.changed():
            raise ValueError(
                "your own optimizer has one rate. Set optimizer.readout_lr=0.02, its default."
            )
        if "scheduler" in self.targets and "schedule" in self.optimizer.changed():
            raise ValueError(
                "scheduler replaces optimizer.schedule. Set that to cosine, its default."
            )
        theory_takes = {"ensemble", "ensemble.noise", *(["sigma"] if method == "threshold" else [])}
        if method != "data" and (unused := self.targets.keys() - theory_takes):
            raise ValueError(f"method={method} cannot use your own {min(unused)}. Use method=data.")
        if method != "data" and self.transform.name == "learned":
            raise ValueError(f"method={method} learns no transform. Use transform=likelihood.")
        return self


def stored_settings(result: Mapping[str, Any]) -> RunSettings:
    """The settings of a `result.json` of any format."""
    settings = dict(result["settings"])
    if result["format"] == 1 and isinstance(trainer := settings.get("trainer"), dict):
        # These were taken for "on" and "off", whatever they said.
        clip = trainer.get("gradient_clip_val")
        settings["trainer"] = (
            trainer
            | {k: bool(v) for k, v in trainer.items() if k == "logger" or k.startswith("enable_")}
            | ({"gradient_clip_val": None} if isinstance(clip, int | float) and clip < 0 else {})
        )
    return RunSettings.parse(settings)


def without_idle_keys(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Stored settings less the groups that their method never looks at."""
    method = settings.get("method")
    if not isinstance(method, Mapping) or method.get("name") == "data":
        return dict(settings)
    idle = ("solver", "objective", "data", "model", "optimizer", "monotonize", "trainer")
    return {key: value for key, value in settings.items() if key not in idle}
