"""A training step's loss: with the solver that the run keeps, and compiled if need be."""

import itertools
from collections.abc import Callable
from types import FunctionType

import torch
from torch import Tensor

from nlap_torch.data.batch import AnyBatch, Batch
from nlap_torch.data.collate import require_valid
from nlap_torch.errors import NlapError
from nlap_torch.spectral.operators.stored import Stored
from nlap_torch.spectral.solvers.base import Deferring
from nlap_torch.spectral.solvers.precision import full_precision
from nlap_torch.spectral.solvers.tally import Tally
from nlap_torch.training.classifier import Classifier, Step
from nlap_torch.training.faults import Faults, NotFinite

COMPILES_ONE_SHAPE = "Only dense matrices of one size can be compiled. Set model.compile=false."
_BACKEND = "inductor"
_COPIES = itertools.count()

MeanLoss = Callable[[Classifier, Batch, Step], Tensor]


class Stepper:
    """Takes the steps of one `fit`.

    Args:
        classifier: What is trained, already on its device.
        accumulates: Whether gradients are summed over several steps. A CUDA graph's replay would
            overwrite them.
        defers: Whether the caller will check `faults`, so that a step need not wait for its solver.
    """

    def __init__(self, classifier: Classifier, accumulates: bool, defers: bool) -> None:
        self.classifier = classifier
        self.accumulates = accumulates
        self.defers = defers
        self.faults = Faults(classifier.readout.device)
        self._compiled: MeanLoss | None = None

    def __getstate__(self) -> dict[str, object]:
        """A compiled function cannot be pickled, and is made again when it is needed."""
        return vars(self) | {"_compiled": None}

    def loss(self, batch: AnyBatch) -> Tensor:
        """The batch's mean loss. With a solver that defers its failures, the host does not wait."""
        classifier = self.classifier
        solver = classifier.solver_for(batch)
        if classifier.solver != solver.name:
            classifier.solver = solver.name  # A run keeps what `auto` chose first.
        self.faults.steps += 1
        if self.defers and isinstance(solver, Deferring):
            self.faults.count_invalid(batch)
            step = Step(solver, self.faults.tally)
        else:
            step = Step(solver, tally=None)
        if not classifier.options.compile:
            return _mean_loss(classifier, batch, step)
        if not (isinstance(batch, Batch) and isinstance(batch.operator, Stored)):
            raise NlapError(COMPILES_ONE_SHAPE)
        return self._compiled_loss(batch, step)

    def _compiled_loss(self, batch: Batch, step: Step) -> Tensor:
        # This imports the compiler, which takes seconds.
        from torch._dynamo.exc import BackendCompilerFailed, TorchDynamoException

        replays = step.tally is not None and batch.degrees.is_cuda and not self.accumulates
        if self._compiled is None:
            self._compiled = self._compile(batch, step, replays)
        if replays:
            torch.compiler.cudagraph_mark_step_begin()
            batch = batch.gathered()  # A replay copies its inputs, so no data set may be one.
        try:
            with full_precision(batch.degrees.device):
                # The next replay would overwrite the loss, which is kept to be logged.
                return self._compiled(self.classifier, batch, step).clone()
        except NotFinite:
            require_valid(batch)
            raise
        except BackendCompilerFailed as error:
            remedy = "Check that a C++ compiler is installed, and on a GPU Triton too"
            raise _cannot_compile(remedy, error) from error
        except TorchDynamoException as error:
            raise _cannot_compile("Write your σ and transform in plain torch", error) from error

    def _compile(self, batch: Batch, step: Step, replays: bool) -> MeanLoss:
        if replays:
            assert step.tally is not None
            for counts in step.tally:
                torch._dynamo.mark_static_address(counts)
            # What the solver makes once, and keeps, must not lie in the graph's own memory.
            with torch.no_grad():
                self.classifier(batch, step=Step(step.solver, Tally.on(batch.degrees.device)))
        mode = "reduce-overhead" if replays else None
        return torch.compile(_renamed(_mean_loss), fullgraph=True, backend=_BACKEND, mode=mode)


def _mean_loss(classifier: Classifier, batch: AnyBatch, step: Step) -> Tensor:
    return classifier(batch, step=step).loss.mean()


def _renamed(function: MeanLoss) -> MeanLoss:
    """A copy that torch takes for a new function.

    It allows each function eight graphs in all, which the runs of a sweep would use up.
    """
    code = function.__code__.replace(co_name=f"{function.__name__}_{next(_COPIES)}")
    return FunctionType(code, function.__globals__)


def _cannot_compile(remedy: str, error: Exception) -> NlapError:
    refusal = NlapError(f"torch cannot compile this step. {remedy}, or set model.compile=false.")
    refusal.details = str(error).strip().splitlines()[:1]
    return refusal
