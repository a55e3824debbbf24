"""The plain values among `SigmaLearner`'s arguments, which explains them."""

from dataclasses import dataclass

from nlap_torch.errors import NlapError, require_choice
from nlap_torch.sigma.monotone import METHODS
from nlap_torch.spectral.solvers.choice import SOLVERS

DEFAULT_GRID = 65
# Stands for a callable, which no checkpoint holds.
OWN_OBJECTIVE = "own"
# With a quarter cut from each end, only half of the degrees would be left for σ to tell apart.
_LARGEST_TAIL = 0.25


@dataclass(frozen=True)
class Options:
    """Builtins only, so that a checkpoint which holds them loads with weights_only=True."""

    objective: str = "bce"
    solver: str = "auto"
    compress: bool = False
    readout: str = "centred"
    clip: bool = True
    grid: int = DEFAULT_GRID
    monotonize: str = "isotonic"
    tail: float = 1e-3
    points: int = 257
    seed: int = 0
    compile: bool = False

    def __post_init__(self) -> None:
        if self.objective != OWN_OBJECTIVE:
            require_choice("objective, if not a callable,", self.objective, ("bce", "recovery"))
        require_choice("solver", self.solver, SOLVERS)
        require_choice("readout", self.readout, ("centred", "linear"))
        require_choice("monotonize", self.monotonize, METHODS)
        if self.grid != 0 and not (self.grid >= 2 and self.clip):
            raise NlapError("A grid needs 2 or more points and clip=True. Or set grid=0.")
        if not (0 <= self.tail < _LARGEST_TAIL and self.points >= 2):
            raise NlapError(f"tail must be in [0, {_LARGEST_TAIL}), and points 2 or more.")
