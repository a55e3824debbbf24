"""The plain values among `SigmaLearner`'s arguments: their choices and their defaults."""

from dataclasses import dataclass

from nlap_torch.errors import NlapError, require_choice
from nlap_torch.sigma.monotone import METHODS
from nlap_torch.spectral.solvers.choice import SOLVERS

OBJECTIVES = ("bce", "recovery")
SCHEDULES = ("cosine", "plateau", "constant")
READOUTS = ("centred", "linear")
READOUT_LR = 0.02
PATIENCE = 10
GRID = 65
TAIL = 1e-3
# With a quarter cut from each end, only half of the degrees would be left for σ to tell apart.
LARGEST_TAIL = 0.25
RATES = ("lr", "readout_lr", "weight_decay")
# Stands for a callable, which no checkpoint holds.
OWN_OBJECTIVE = "own"


@dataclass(frozen=True)
class Options:
    """Builtins only, so that a checkpoint which holds them loads with weights_only=True."""

    objective: str
    solver: str
    compress: bool
    readout: str
    eigenvalues: int
    clip: bool
    grid: int
    monotonize: str
    tail: float
    points: int
    seed: int
    compile: bool
    # Those of the default optimizer. None stands for what suits σ's family.
    lr: float | None
    readout_lr: float | None
    weight_decay: float | None

    def __post_init__(self) -> None:
        if self.objective != OWN_OBJECTIVE:
            require_choice("objective, if not a callable,", self.objective, OBJECTIVES)
        require_choice("solver", self.solver, SOLVERS)
        require_choice("readout", self.readout, READOUTS)
        require_choice("monotonize", self.monotonize, METHODS)
        if type(self.eigenvalues) is not int or self.eigenvalues < 1:
            raise NlapError(f"eigenvalues must be a whole number from 1; got {self.eigenvalues!r}.")
        if self.grid != 0 and not (self.grid >= 2 and self.clip):
            raise NlapError("A grid needs 2 or more points and clip=True. Or set grid=0.")
        if not (0 <= self.tail < LARGEST_TAIL and self.points >= 2):
            raise NlapError(f"tail must be in [0, {LARGEST_TAIL}), and points 2 or more.")
