"""Inputs that have no block, of every kind that `find` takes. `GRID` lists them."""

from nlap_torch.studies.null_inputs.counts import count_cases, scaled_cases, weight_cases
from nlap_torch.studies.null_inputs.graphs import graph_cases, presence_cases
from nlap_torch.studies.null_inputs.matrices import correlation_cases, matrix_cases
from nlap_torch.studies.null_inputs.tables import table_cases

GRID = (
    *graph_cases(),
    *presence_cases(),
    *count_cases(),
    *weight_cases(),
    *table_cases(),
    *scaled_cases(),
    *matrix_cases(),
    *correlation_cases(),
)
