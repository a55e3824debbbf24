"""The table of the ways of finding σ: what each reads, and what it takes."""

from collections.abc import Collection
from dataclasses import dataclass

from nlap_torch.theory import tuning

# The settings that are about training on data, and so of little use to any other method.
TRAINING_GROUPS = ("solver", "objective", "data", "model", "optimizer", "monotonize", "trainer")


@dataclass(frozen=True)
class MethodKind:
    """What a run has to know of a method before it starts.

    Attributes:
        keys: The `method.*` keys that it reads, beside `name`.
        reads_data: Whether it trains on matrices.
        reads_sigma: Whether the `sigma.*` settings decide the form of what it finds.
        takes_a_start: Whether it can go on from `init`, or from a σ of the user's own.
        needs_parameters: Whether a σ without parameters leaves it nothing to do.
        families: The only families of σ that it can search, if it cannot take all.
    """

    keys: Collection[str] = ()
    reads_data: bool = False
    reads_sigma: bool = True
    takes_a_start: bool = False
    needs_parameters: bool = False
    families: Collection[str] | None = None


_SEARCH = MethodKind(keys=["restarts"], families=tuning.FAMILIES)
METHODS: dict[str, MethodKind] = {
    "data": MethodKind(reads_data=True, takes_a_start=True),
    "threshold": MethodKind(keys=["steps", "lr"], takes_a_start=True, needs_parameters=True),
    "nelder_mead": _SEARCH,
    "differential_evolution": _SEARCH,
    "grid": _SEARCH,
    "closed_form": MethodKind(keys=["slack"], reads_sigma=False),
}
