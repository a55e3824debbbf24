"""The table of the ways of finding σ: what each reads, what it takes, and how it is set up.

To add one, subclass `Method`, give it a name and a row here, and a file in conf/method/. Checking
settings needs this table, so a method's own code is imported only when a run sets it up.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from nlap_torch.theory import tuning

if TYPE_CHECKING:
    from nlap_torch.runs.method_base import Method, RunSetup

MethodName = Literal[
    "data", "threshold", "nelder_mead", "differential_evolution", "grid", "closed_form"
]
# The settings that are about training on data, and so of little use to any other method.
TRAINING_GROUPS = ("solver", "objective", "data", "model", "optimizer", "monotonize", "trainer")


@dataclass(frozen=True)
class MethodKind:
    """What a run has to know of a method before it starts.

    Attributes:
        set_up: Makes the method for one run, and refuses a run that it cannot do.
        keys: The `method.*` keys that it reads, beside `name`.
        reads_data: Whether it trains on matrices.
        reads_sigma: Whether the `sigma.*` settings decide the form of what it finds.
        takes_a_start: Whether it can go on from `init`, or from a σ of the user's own.
        needs_parameters: Whether a σ without parameters leaves it nothing to do.
        families: The only families of σ that it can search, if it cannot take all.
    """

    set_up: Callable[[RunSetup], Method]
    keys: Collection[str] = ()
    reads_data: bool = False
    reads_sigma: bool = True
    takes_a_start: bool = False
    needs_parameters: bool = False
    families: Collection[str] | None = None


def _from_data(setup: RunSetup) -> Method:
    from nlap_torch.training.warmup import compiling

    # Lightning takes seconds to import, which a first run can spend on compiling the solver.
    may_need_kernels = setup.settings.solver in ("auto", "compiled")
    with compiling(setup.settings.progress and may_need_kernels):
        from nlap_torch.runs.from_data import FromData
    return FromData(setup)


def _descent(setup: RunSetup) -> Method:
    from nlap_torch.runs.from_theory import Descent

    return Descent(setup)


def _search(setup: RunSetup) -> Method:
    from nlap_torch.runs.from_theory import Search

    return Search(setup)


def _closed_form(setup: RunSetup) -> Method:
    from nlap_torch.runs.from_theory import ClosedForm

    return ClosedForm(setup)


_SEARCH = MethodKind(_search, keys=["restarts"], families=tuning.FAMILIES)
METHODS: dict[str, MethodKind] = {
    "data": MethodKind(_from_data, reads_data=True, takes_a_start=True),
    "threshold": MethodKind(
        _descent, keys=["steps", "lr"], takes_a_start=True, needs_parameters=True
    ),
    "nelder_mead": _SEARCH,
    "differential_evolution": _SEARCH,
    "grid": _SEARCH,
    "closed_form": MethodKind(_closed_form, keys=["slack"], reads_sigma=False),
}
