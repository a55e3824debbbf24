"""Which class of problem an input is."""

from nlap_torch.inference.preparation.tables import levels_add
from nlap_torch.inference.problems.base import Problem
from nlap_torch.inference.problems.correlation import CorrelationProblem
from nlap_torch.inference.problems.counts import (
    DenseCountsProblem,
    RawSparseCountsProblem,
    SparseCountsProblem,
)
from nlap_torch.inference.problems.graph import GraphProblem
from nlap_torch.inference.problems.matrix import MatrixProblem
from nlap_torch.inference.problems.table import TableProblem
from nlap_torch.inference.request import ValueOptions
from nlap_torch.readers.network import Network

# By the `kind` that the readers give.
_PROBLEMS: dict[str, type[Problem]] = {
    "graph": GraphProblem,
    "weighted graph": GraphProblem,
    "real matrix": MatrixProblem,
    "table": TableProblem,
}


def kind_of(network: Network, options: ValueOptions) -> type[Problem]:
    """The class that prepares, searches and tests this input."""
    if network.correlation or options.correlate or options.samples:
        return CorrelationProblem
    if network.kind != "counts":
        return _PROBLEMS[network.kind]
    if options.normalize == "none":
        return TableProblem if network.is_table else RawSparseCountsProblem
    if not network.is_table:
        return SparseCountsProblem
    return TableProblem if levels_add(network.matrix) else DenseCountsProblem
