"""A block that was found, in the user's own labels and units."""

from collections.abc import Hashable

import numpy as np

from nlap_torch.find.problems.base import Problem
from nlap_torch.find.results import Block, Measures, StageReport
from nlap_torch.find.search.candidates import Candidate, Stage
from nlap_torch.find.significance.surprise import p_value


def describe(problem: Problem, candidate: Candidate) -> Block:
    """With its members listed best connected first."""
    vertices = np.sort(candidate.block)
    strengths = candidate.direction.signed(problem.inner_links(vertices))
    vertices = vertices[np.argsort(-strengths, kind="stable")]

    *earlier, last = candidate.stages
    stages = [_describe_stage(problem, stage) for stage in [*earlier, Stage(last.name, vertices)]]
    final = stages[-1]
    expected = problem.expected(vertices)
    row_labels, column_labels = _labels_by_side(problem, vertices)
    return Block(
        vertices=final["vertices"],
        internal_edges=final.get("internal_edges"),
        density=final["density"],
        stages=stages,
        rows=vertices.tolist(),
        p_value=None if problem.obstacle else p_value(candidate.merit),
        expected_density=expected.density,
        expected_edges=expected.edges,
        row_labels=row_labels,
        column_labels=column_labels,
        direction=candidate.direction.value if problem.has_directions else None,
    )


def _labels_by_side(
    problem: Problem, vertices: np.ndarray
) -> tuple[list[Hashable], list[Hashable]] | tuple[None, None]:
    if not problem.network.sides:
        return None, None
    of_rows, of_columns = problem.network.sides
    block = problem.given.members(vertices)
    return of_rows[block.rows].tolist(), of_columns[block.columns].tolist()


def _describe_stage(problem: Problem, stage: Stage) -> StageReport:
    labels = problem.network.labels[stage.block].tolist()
    measures = _measure(problem, stage.block)
    if stage.after_power is None or stage.after_tabu is None:
        return {"name": stage.name, **measures, "vertices": labels}
    return {
        "name": stage.name,
        **measures,
        "after_power": _measure(problem, stage.after_power),
        "after_tabu": _measure(problem, stage.after_tabu),
        "vertices": labels,
    }


def _measure(problem: Problem, block: np.ndarray) -> Measures:
    observed = problem.observed(block)
    if observed.edges is None:
        return {"density": observed.density}
    return {"internal_edges": observed.edges, "density": observed.density}
