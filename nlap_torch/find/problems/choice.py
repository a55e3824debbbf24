"""Which class of problem an input is."""

from nlap_torch.find.preparation.vertices import vertices_differ
from nlap_torch.find.problems.base import Problem
from nlap_torch.find.problems.correlation import CorrelationProblem
from nlap_torch.find.problems.dense_counts import DenseCountsProblem
from nlap_torch.find.problems.distances import DistancesProblem
from nlap_torch.find.problems.graph import GraphProblem
from nlap_torch.find.problems.matrix import MatrixProblem, searched_part
from nlap_torch.find.problems.ranked_table import RankedTableProblem
from nlap_torch.find.problems.sparse_counts import RawSparseCountsProblem, SparseCountsProblem
from nlap_torch.find.problems.table import TableProblem
from nlap_torch.find.problems.uneven_matrix import (
    EvenedMatrixProblem,
    UnevenMatrixProblem,
)
from nlap_torch.find.problems.uneven_weights import (
    AmountsProblem,
    RawUnevenWeightsProblem,
    UnevenWeightsProblem,
    has_uneven_weights,
)
from nlap_torch.find.request import Request, ValueOptions
from nlap_torch.readers.network import Network


def kinds_of(network: Network, request: Request) -> list[type[Problem]]:
    """The classes that could prepare, search and test this input, in the order to try them."""
    options = request.values
    is_raw = options.normalize == "none"
    if network.correlation or options.correlate or options.samples:
        return [CorrelationProblem]
    if network.kind == "counts" and not network.is_table:
        return [RawSparseCountsProblem if is_raw else SparseCountsProblem]
    if network.kind == "counts" and not is_raw:
        return [DenseCountsProblem, TableProblem, RankedTableProblem]
    if network.is_table:
        return [TableProblem, RankedTableProblem]
    if network.kind == "weighted graph":
        return [_kind_of_weighted_graph(network, options)]
    if network.kind == "real matrix":
        return [_kind_of_matrix(network, request)]
    return [GraphProblem]


def _kind_of_matrix(network: Network, request: Request) -> type[Problem]:
    if network.distances:
        return DistancesProblem
    if request.values.normalize == "none":
        return MatrixProblem
    if not vertices_differ(searched_part(network, request).weights.to_dense()):
        return MatrixProblem
    return EvenedMatrixProblem if request.rank_or_default() == "surprise" else UnevenMatrixProblem


def _kind_of_weighted_graph(network: Network, options: ValueOptions) -> type[Problem]:
    if not has_uneven_weights(network):
        return GraphProblem
    if options.normalize == "none":
        return RawUnevenWeightsProblem
    return AmountsProblem if network.sides else UnevenWeightsProblem
