"""What a run is given beside its settings."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

from torch import Tensor
from torch.optim import Optimizer

from nlap_torch.data.items import Matrices
from nlap_torch.ensembles.noises import NoiseLike


@dataclass(frozen=True)
class UserObjects:
    """The parts of a run that the user brings. Each is None if the settings are to decide it.

    They are checked where they are used, so some are only known to be an `object` here.
    """

    dataset: Matrices | None = None
    sigma: Callable[[Tensor], Tensor] | None = None
    transform: Callable[[Tensor], Tensor] | None = None
    field: Any = None
    objective: Any = None
    ensemble: object = None
    noise: NoiseLike | None = None
    optimizer: Callable[..., Optimizer] | None = None
    scheduler: Callable[[Optimizer], object] | None = None
    loggers: object = None
    callbacks: object = None
    gpu: int | None = None  # The one that a job of a sweep has been given.

    @classmethod
    def from_places(cls, objects: Mapping[str, Any]) -> Self:
        """From objects under their keys in `targets.PLACES`, and perhaps `dataset` and `gpu`."""
        return cls(
            dataset=objects.get("dataset"),
            sigma=objects.get("sigma"),
            transform=objects.get("transform"),
            field=objects.get("field"),
            objective=objects.get("objective"),
            ensemble=objects.get("ensemble"),
            noise=objects.get("ensemble.noise"),
            optimizer=objects.get("optimizer"),
            scheduler=objects.get("scheduler"),
            loggers=objects.get("trainer.logger"),
            callbacks=objects.get("trainer.callbacks"),
            gpu=objects.get("gpu"),
        )
