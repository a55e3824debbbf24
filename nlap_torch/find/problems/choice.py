"""Which class of problem an input is."""

from nlap_torch.find.preparation.levels import levels_add
from nlap_torch.find.preparation.tables import needs_ranks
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


def kind_of(network: Network, request: Request) -> type[Problem]:
    """The class that prepares, searches and tests this input."""
    options = request.values
    if network.correlation or options.correlate or options.samples:
        return CorrelationProblem
    if network.kind == "counts":
        return _kind_of_counts(network, options)
    if network.kind == "weighted graph":
        return _kind_of_weighted_graph(network, options)
    if network.kind == "table":
        return _kind_of_table(network, options)
    if network.kind == "real matrix":
        return _kind_of_matrix(network, request)
    return GraphProblem


def _kind_of_matrix(network: Network, request: Request) -> type[Problem]:
    if network.distances:
        return DistancesProblem
    if request.values.normalize == "none":
        return MatrixProblem
    if not vertices_differ(searched_part(network, request).weights.to_dense()):
        return MatrixProblem
    return EvenedMatrixProblem if request.rank_or_default() == "surprise" else UnevenMatrixProblem


def _kind_of_table(network: Network, options: ValueOptions) -> type[Problem]:
    is_ranked = options.normalize == "auto" and needs_ranks(network.matrix)
    return RankedTableProblem if is_ranked else TableProblem


def _kind_of_weighted_graph(network: Network, options: ValueOptions) -> type[Problem]:
    if not has_uneven_weights(network):
        return GraphProblem
    if options.normalize == "none":
        return RawUnevenWeightsProblem
    return AmountsProblem if network.sides else UnevenWeightsProblem


def _kind_of_counts(network: Network, options: ValueOptions) -> type[Problem]:
    are_raw = options.normalize == "none"
    if not network.is_table:
        return RawSparseCountsProblem if are_raw else SparseCountsProblem
    if are_raw or levels_add(network.matrix):
        return _kind_of_table(network, options)
    return DenseCountsProblem
