"""`model.compile=true`: a step's loss as one graph, which CUDA can replay."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from types import FunctionType, MethodType

import torch
from torch import Tensor

from nlap_torch.data.batch import Batch
from nlap_torch.data.collate import require_valid
from nlap_torch.errors import NlapError
from nlap_torch.spectral.operators.stored import Stored
from nlap_torch.spectral.solvers.tally import Tally
from nlap_torch.training.faults import NotFinite
from nlap_torch.training.solving import BatchSolver

COMPILES_ONE_SHAPE = "Only dense matrices of one size can be compiled. Set model.compile=false."
_COPIES = itertools.count()


class CompiledLoss:
    """Stands in for `SigmaLearner.batch_loss` during one `fit`.

    Args:
        loss: That method, bound to its learner.
        accumulates: Whether gradients are summed over several steps. A CUDA graph's replay would
            overwrite them.
    """

    def __init__(self, loss: Callable[[Batch, BatchSolver], Tensor], accumulates: bool) -> None:
        self.loss = loss
        self.accumulates = accumulates
        self._compiled: Callable[..., Tensor] | None = None

    def __getstate__(self) -> dict[str, object]:
        """A compiled function cannot be pickled, and is made again when it is needed."""
        return vars(self) | {"_compiled": None}

    def __call__(self, batch: Batch, solver: BatchSolver) -> Tensor:
        # This imports the compiler, which takes seconds.
        from torch._dynamo.exc import BackendCompilerFailed, TorchDynamoException

        if len(batch.parts) > 1 or not isinstance(batch.hardest.matrix, Stored):
            raise NlapError(COMPILES_ONE_SHAPE)
        replays = solver.tally is not None and batch.device.type == "cuda" and not self.accumulates
        if self._compiled is None:
            self._compiled = self._compile(batch, solver, replays)
        if replays:
            torch.compiler.cudagraph_mark_step_begin()
            batch = batch.gathered()  # A replay copies its inputs, so no data set may be one.
        try:
            # The next replay would overwrite the loss, which is kept to be logged.
            return self._compiled(batch, solver).clone()
        except NotFinite:
            require_valid(batch)
            raise
        except BackendCompilerFailed as error:
            remedy = "Check that a C++ compiler is installed, and on a GPU Triton too"
            raise _cannot_compile(remedy, error) from error
        except TorchDynamoException as error:
            raise _cannot_compile("Write your σ and transform in plain torch", error) from error

    def _compile(self, batch: Batch, solver: BatchSolver, replays: bool) -> Callable[..., Tensor]:
        if replays:
            assert solver.tally is not None
            for counts in solver.tally:
                torch._dynamo.mark_static_address(counts)
            # What the solver makes once, and keeps, must not lie in the graph's own memory.
            with torch.no_grad():
                self.loss(batch, replace(solver, tally=Tally.on(batch.device)))
        assert isinstance(self.loss, MethodType)
        mode = "reduce-overhead" if replays else None
        compiled = torch.compile(_renamed(self.loss.__func__), fullgraph=True, mode=mode)
        return MethodType(compiled, self.loss.__self__)


def _renamed(function: Callable[..., Tensor]) -> Callable[..., Tensor]:
    """A copy that torch takes for a new function.

    It allows each function eight graphs in all, which the runs of a sweep would use up.
    """
    code = function.__code__.replace(co_name=f"{function.__name__}_{next(_COPIES)}")
    return FunctionType(code, function.__globals__, closure=function.__closure__)


def _cannot_compile(remedy: str, error: Exception) -> NlapError:
    refusal = NlapError(f"torch cannot compile this step. {remedy}, or set model.compile=false.")
    refusal.details = str(error).strip().splitlines()[:1]
    return refusal
