"""`nlap find`'s summary, and the wording that its picture and its report share with it."""

import textwrap
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from nlap_torch.cli.terminal import printable
from nlap_torch.find.results import (
    LEVEL,
    SIZE_GIVEN,
    Block,
    Detection,
    Findings,
    Measures,
    StageReport,
)
from nlap_torch.readers.options import display_name

_STAGE_TITLES = {
    "degrees": "top degrees",
    "pca": "plain PCA",
    "sigma": "σ-Laplacian",
    "deep": "deep σ-Laplacian",
    "amp": "message passing",
    "peeling": "greedy peeling",
    "growth": "growth from a seed",
    "search": "best, with restarts",
}
# The terminal gets the members of so many blocks, and so many of each. The files have them all.
_LISTED_BLOCKS = 20
_LISTED_VERTICES = 200
_LISTED_OF_A_SIDE = 50
_LINE_WIDTH = 98
# A p-value this small is near the end of float64, and is shown only as a bound.
_SMALLEST_P = 1e-300


def summary(found: Findings, file: str, with_stages: bool = False) -> str:
    """The blocks first, then their members, the test, and what was done to the input."""
    lines = [heading(found, file), ""]
    if found.blocks:
        lines += _aligned(block_table(found))
        lines += _members_of_blocks(found, with_stages)
        lines.append("")
    lines += verdicts(found)
    if found.blocks and found.k_rule != SIZE_GIVEN:
        lines.append(f"k is {found.k_rule}. Set it with -k.")
    lines += ["", "Notes"]
    lines += [f"  {note}" for note in other_notes(found)]
    return "\n".join(map(printable, lines))


def heading(found: Findings, file: str) -> str:
    """What was read."""
    return f"{display_name(file)}: {found.network.describe()}"


class BlockTable(NamedTuple):
    header: list[str]
    rows: list[list[str]]


def block_table(found: Findings) -> BlockTable:
    """A row for each block, with its figures beside those that the null expects."""
    has_edges = found.edges is not None
    header = ["block", "size"]
    if has_edges:
        header += ["not zero" if found.network.kind == "counts" else "edges", "expected"]
    header += [_density_name(found), "expected", "p"]

    rows = []
    for number, block in enumerate(found.blocks, 1):
        row = [str(number), _size(block)]
        if has_edges:
            row += [f"{block.internal_edges:,}", f"{block.expected_edges:,.1f}"]
        row.append(_density(found, block.density))
        row.append(_density(found, block.expected_density))
        row.append(_p_value(block.p_value))
        rows.append(row)
    return BlockTable(header, rows)


def block_caption(found: Findings, block: Block) -> str:
    """A block's row of the table, in a few words."""
    observed = _density(found, block.density)
    expected = _density(found, block.expected_density)
    comparison = f"{_density_name(found)} {observed} against {expected}"
    verdict = "no p-value" if block.p_value is None else f"p {_p_value(block.p_value)}"
    return f"{_size(block)}, {comparison}, {verdict}"


def _is_unweighted(found: Findings) -> bool:
    return found.network.kind == "graph"


def _density_name(found: Findings) -> str:
    return "density" if _is_unweighted(found) else "mean"


def _density(found: Findings, value: float | None) -> str:
    return f"{value:.1%}" if _is_unweighted(found) else f"{value:.4g}"


def _size(block: Block) -> str:
    size = " × ".join(f"{len(labels):,}" for labels in labels_by_side(block).values())
    return f"{size}, low" if block.direction == "low" else size


def _p_value(value: float | None) -> str:
    if value is None:
        return "none"
    if value <= _SMALLEST_P:
        return f"< {_SMALLEST_P}"
    return f"{value:.2g}"


def _aligned(table: BlockTable) -> list[str]:
    rows = [table.header, *table.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        cells = [cell.rjust(width) for cell, width in zip(row, widths, strict=True)]
        lines.append("  ".join(cells))
    return lines


def labels_by_side(block: Block) -> dict[str | None, list[Hashable]]:
    """The members' labels under "rows" and "columns", or with one mode, all under None."""
    if block.row_labels is None or block.column_labels is None:
        return {None: block.vertices}
    return {"rows": block.row_labels, "columns": block.column_labels}


def members_title(number: int, side: str | None) -> str:
    """What stands before a list of members."""
    return f"Block {number}:" if side is None else f"Block {number} {side}:"


def _members_of_blocks(found: Findings, with_stages: bool) -> list[str]:
    lines = []
    for number, block in enumerate(found.blocks[:_LISTED_BLOCKS], 1):
        lines.append("")
        for side, labels in labels_by_side(block).items():
            most = _LISTED_VERTICES if side is None else _LISTED_OF_A_SIDE
            lines += _wrapped(f"{members_title(number, side)} {_listed(labels, most)}")
        if with_stages:
            lines += _stage_table(block.stages, in_edges=_is_unweighted(found))
    if len(found.blocks) > _LISTED_BLOCKS:
        lines += ["", "The other blocks' members are in --json, --scores and --report."]
    return lines


def _listed(labels: Sequence[Hashable], most: int) -> str:
    names = [_quoted_if_ambiguous(printable(label)) for label in labels[:most]]
    if len(labels) > most:
        names.append(f"and {len(labels) - most:,} more (see --json or --scores)")
    return ", ".join(names)


def _quoted_if_ambiguous(name: str) -> str:
    return f'"{name}"' if "," in name else name


def _wrapped(text: str) -> list[str]:
    """Lines break only at spaces, so that a label can be copied whole."""
    return textwrap.wrap(
        text, _LINE_WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )


def _stage_table(stages: list[StageReport], in_edges: bool) -> list[str]:
    """What each method found alone, and after each refinement. One figure goes under the last."""
    title = "edges found by" if in_edges else "mean entry found by"
    lines = ["", f"  {title:<22}{'alone':>10}{'+ power':>10}{'+ tabu':>10}"]
    for stage in stages:
        steps: list[Measures] = [stage]
        if "after_tabu" in stage:
            steps += [stage["after_power"], stage["after_tabu"]]
        if in_edges:
            cells = [f"{step['internal_edges']:>10}" for step in steps]
        else:
            cells = [f"{step['density']:>10.4g}" for step in steps]
        lines.append(f"  {_STAGE_TITLES[stage['name']]:<22}{''.join(cells):>30}")
    return lines


def other_notes(found: Findings) -> list[str]:
    """Those that the verdicts do not give."""
    return [note for note in found.notes if note != found.detection.note]


def verdicts(found: Findings) -> list[str]:
    """What the blocks' p-values assume, and the test of the whole input."""
    if found.detection.note in found.notes:  # That note is about the blocks as well.
        lines = [] if found.blocks else ["No block stands out."]
        return [*lines, f"No p-values: {found.detection.note}."]
    lines = []
    if not found.blocks:
        lines.append(f"No block is significant at {LEVEL}, against {found.assumption}.")
    elif found.blocks[0].p_value is not None:
        lines.append(f"A block's p allows for the search. Its null: {found.assumption}.")
        if not any(map(_is_significant, found.blocks)):
            lines.append(f"No block above is significant at {LEVEL}.")
    return lines + _test_of_whole_input(found)


def _test_of_whole_input(found: Findings) -> list[str]:
    test = found.detection
    if test.p_value is None:
        return [f"No p-value for the whole input: {test.note}."]
    answer = f"Is there any block? {_p_equals(test.p_value)}"
    if test.simulated_p_value is None:
        return [f"{answer}, {test.note}."]

    by_a_block = test.p_value < test.simulated_p_value
    under_null = f"{test.null_eigenvalues.mean():.3f} ± {test.null_eigenvalues.std():.3f}"
    comparison = f"  λ₁ is {test.eigenvalue:.3f}, against {under_null} under the null"
    details = [
        f"{comparison}: {simulation_verdict(test)}",
        f"  its null: {test.null}, {len(test.null_eigenvalues)} simulations of {test.note}",
    ]
    if test.p_value > LEVEL or any(map(_is_significant, found.blocks)):
        return [f"{answer}, from the best block" if by_a_block else f"{answer}, from λ₁", *details]
    return [
        f"The input differs from its null, at {_p_equals(test.p_value)}, but that shows no block.",
        *details,
    ]


def simulation_verdict(test: Detection) -> str:
    """In counts, so that it cannot be taken for a second answer to the same question."""
    assert test.simulated_p_value is not None
    simulations = len(test.null_eigenvalues)
    as_large = round(test.simulated_p_value * (simulations + 1)) - 1
    if not as_large:
        return f"above all {simulations} simulations"
    return f"reached by {as_large} of {simulations} simulations"


def _is_significant(block: Block) -> bool:
    return block.p_value is not None and block.p_value <= LEVEL


def _p_equals(value: float) -> str:
    text = _p_value(value)
    return f"p {text}" if value <= _SMALLEST_P else f"p = {text}"
