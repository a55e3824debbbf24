"""`nlap find`'s summary and its table of scores."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from nlap_torch.cli.main import printable
from nlap_torch.files import write_csv
from nlap_torch.inference.results import Block, Findings
from nlap_torch.inference.weights import as_weights
from nlap_torch.readers.labels import objects

_STAGES = {
    "degrees": "top degrees",
    "pca": "plain PCA",
    "sigma": "σ-Laplacian",
    "deep": "deep σ-Laplacian",
    "amp": "message passing",
    "peeling": "greedy peeling",
    "growth": "growth from a seed",
    "search": "best, with restarts",
}
_LISTED, _OF_A_SIDE, _NAMED_BLOCKS = 200, 50, 20


def heading(found: Findings, file: str) -> str:
    """What was read."""
    return f"{'standard input' if file == '-' else file}: {found.network.describe()}"


def block_table(found: Findings) -> list[list[str]]:
    """A header, and a row for each block."""
    graph, plain = found.edges is not None, found.network.kind == "graph"
    header = ["block", "size", *(["edges", "expected"] * graph), "density" if plain else "mean"]
    rows = [[*header, "expected", "p"]]
    number = "{:.1%}" if plain else "{:.4g}"
    for place, block in enumerate(found.blocks, 1):
        sides = [block.row_labels, block.column_labels] if found.network.sides else [block.vertices]
        size = " × ".join(f"{len(side or ()):,}" for side in sides) + ", low" * (
            block.direction == "low"
        )
        edges = [f"{block.internal_edges:,}", f"{block.expected_edges:,.1f}"] if graph else []
        densities = [number.format(value) for value in (block.density, block.expected_density)]
        rows.append([str(place), size, *edges, *densities, _p(block.p_value)])
    return rows


def _p(value: float | None) -> str:
    return "none" if value is None else "< 1e-300" if value <= 1e-300 else f"{value:.2g}"


def members(block: Block) -> dict[str, list[Any]]:
    """The block's labels, under the name of their side."""
    if block.row_labels is None or block.column_labels is None:
        return {"": block.vertices}
    return {" rows": block.row_labels, " columns": block.column_labels}


def verdicts(found: Findings) -> list[str]:
    """What the blocks' p-values assume, and the test of the whole input."""
    test, values, lines = found.detection, found.detection.null_eigenvalues, []
    if not found.blocks:
        lines.append(f"No block is significant at 0.05, against {found.assumption}.")
    elif found.blocks[0].p_value is not None:
        lines.append(f"A block's p allows for the search. Its null: {found.assumption}.")
    if test.p_value is None:
        return [*lines, f"No p-value for the whole input: {test.note}."]
    if not len(values):
        return [*lines, f"Is there any block? p = {_p(test.p_value)}, {test.note}."]
    least = f" (the least that {len(values)} simulations can give)" * (
        test.p_value * (len(values) + 1) < 1.5
    )
    return [
        *lines,
        f"Is there any block? p = {test.p_value:.3g}{least}",
        f"  λ₁ is {test.eigenvalue:.3f}, against {values.mean():.3f} ± {values.std():.3f} under "
        "the null",
        f"  null: {test.null}, {len(values)} simulations of {test.note}",
    ]


def summary(found: Findings, file: str, stages: bool = False) -> str:
    """The blocks first, then their members, the test, and what was done to the input."""
    lines, table = [heading(found, file), ""], block_table(found)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table if found.blocks else ():
        lines.append("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))
    for number, block in enumerate(found.blocks[:_NAMED_BLOCKS], 1):
        lines.append("")
        for side, labels in members(block).items():
            lines += _listed(f"Block {number}{side}: ", labels, _OF_A_SIDE if side else _LISTED)
        lines += _stages(block, found.network.kind == "graph") if stages else []
    if found.blocks[_NAMED_BLOCKS:]:
        lines += ["", "The other blocks' members are in --json, --scores and --report."]
    lines += [""] * bool(found.blocks) + verdicts(found)
    if found.k_rule != "given" and found.blocks:
        lines.append(f"k is {found.k_rule}. Set it with -k.")
    return "\n".join(map(printable, [*lines, "", "Notes", *(f"  {note}" for note in found.notes)]))


def _listed(title: str, labels: list[Any], most: int) -> list[str]:
    names = ", ".join(printable(f'"{v}"' if "," in str(v) else v) for v in labels[:most])
    if labels[most:]:
        names += f", and {len(labels) - most:,} more (see --json or --scores)"
    whole: Any = {"break_long_words": False, "break_on_hyphens": False}
    return textwrap.wrap(title + names, 98, subsequent_indent="  ", **whole)


def _stages(block: Block, binary: bool) -> list[str]:
    title = "edges found by" if binary else "mean entry found by"
    lines = ["", f"  {title:<22}{'alone':>10}{'+ power':>10}{'+ tabu':>10}"]
    for stage in block.stages:
        steps = (
            [stage, stage["after_power"], stage["after_tabu"]] if "after_tabu" in stage else [stage]
        )
        cells = "".join(
            f"{s['internal_edges']:>10}" if binary else f"{s['density']:>10.4g}" for s in steps
        )
        lines.append(f"  {_STAGES[stage['name']]:<22}{cells:>30}")
    return lines


def write_scores(found: Findings, path: Path) -> None:
    """Every vertex, by its entry in the eigenvector. `block` is the first that it is in, or 0."""
    network, membership = found.network, np.zeros(found.n, int)
    for number, block in reversed(list(enumerate(found.blocks, 1))):
        membership[block.rows] = number
    matrix = np.nan_to_num(network.matrix) if network.kind == "table" else network.matrix
    degrees = as_weights(matrix, network.split).links(np.arange(found.n))
    columns = {
        "vertex": network.labels,
        "score": found.scores,
        "degree": degrees,
        "block": membership,
    }
    if network.sides:
        labels = objects(label for side in network.sides for label in side.tolist())
        columns |= {"side": np.repeat(["row", "column"], network.shape), "label": labels}
    order = np.argsort(-found.scores, kind="stable")
    rows = zip(*(column[order].tolist() for column in columns.values()), strict=True)
    write_csv(path, list(columns), rows)
