"""Everything that defines a run. conf/train.yaml documents each key."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from nlap_torch.ensembles.catalog import EnsembleSettings
from nlap_torch.ensembles.models import planted_size
from nlap_torch.schema import Settings
from nlap_torch.theory import tuning


class SigmaSettings(Settings):
    family: Literal["mlp", "tanh", "zshape", "step", "table", "spline", "zero"] = "mlp"
    layers: PositiveInt = 8
    width: PositiveInt = 20
    activation: Literal["tanh", "relu"] = "tanh"
    init: Literal["orthogonal", "torch"] = "orthogonal"
    knots: int = Field(default=16, ge=2)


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

    def for_family(self, family: str) -> tuple[float, float]:
        """The rate and the weight decay, with the family's own where none is given."""
        lr, decay = (0.003, 1.5) if family == "mlp" else (0.03, 0.0)
        return self.lr or lr, decay if self.weight_decay is None else self.weight_decay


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
    method: MethodSettings = MethodSettings()
    ensemble: EnsembleSettings = EnsembleSettings()
    data: DataSettings = DataSettings()
    model: ModelSettings = ModelSettings()
    optimizer: OptimizerSettings = OptimizerSettings()
    monotonize: MonotonizeSettings = MonotonizeSettings()
    trainer: dict[str, Any] = Field(default_factory=dict)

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
            method == "data"
            and not self.data.path
            and planted_size(self.data.n, self.data.beta) < 1
        ):
            raise ValueError("data.beta·√n is below 1, so nothing is planted. Raise data.beta.")
        return self
