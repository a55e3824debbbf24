"""`nlap find`'s summary and its table of scores."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from nlap_torch.cli.main import printable
from nlap_torch.files import write_csv
from nlap_torch.inference.findings import Block, Findings

_STAGES = {
    "degrees": "top degrees",
    "pca": "plain PCA",
    "sigma": "σ-Laplacian",
    "deep": "deep σ-Laplacian",
    "amp": "message passing",
    "peeling": "greedy peeling",
    "search": "best, with restarts",
}
_LISTED = 200


def summary(found: Findings, file: str) -> str:
    """What was read, each block with its stages, and the test."""
    facts = found.to_dict()
    edges = "" if found.edges is None else f", {found.edges:,} edges"
    name = "standard input" if file == "-" else file
    lines = [
        f"{name}: {facts['kind']}, {found.n:,} vertices{edges}",
        *(f"  {note}" for note in found.notes),
    ]
    for number, block in enumerate(found.blocks, 1):
        lines += ["", *_block(block, f"Block {number}" if found.blocks[1:] else "Block", facts)]
    if found.k_rule != "given":
        lines += ["", f"k is {found.k_rule}. Set it with -k."]
    test = found.detection
    if test.p_value is None:
        lines += ["", f"No p-value: {test.note}."]
    else:
        count, values = len(test.null_eigenvalues), test.null_eigenvalues
        least = (
            f" (the least that {count} simulations can give)"
            if test.p_value * (count + 1) < 1.5
            else ""
        )
        lines += [
            "",
            f"p = {test.p_value:.3g}{least}",
            f"  λ₁ is {test.eigenvalue:.3f}, against {values.mean():.3f} ± {values.std():.3f} "
            "under the null",
            f"  null: {test.null}, {count} simulations of {test.note}",
        ]
    return "\n".join(map(printable, lines))


def _block(block: Block, title: str, facts: dict[str, Any]) -> list[str]:
    k, binary = len(block.vertices), facts["kind"] == "graph"
    if binary:
        heading = (
            f"{block.internal_edges:,} of {k * (k - 1) // 2:,} possible edges, density "
            f"{block.density:.1%} against {100 * facts['background_density']:.3g}% overall"
        )
    else:
        heading = (
            f"mean entry {block.density:.4g} against {facts['background_density']:.4g} overall"
        )
    names = ", ".join(printable(f'"{v}"' if "," in str(v) else v) for v in block.vertices[:_LISTED])
    if k > _LISTED:
        names += f", and {k - _LISTED:,} more (see --json or --scores)"
    lines = [f"{title}: {k} vertices, {heading}"]
    lines += textwrap.wrap(
        names,
        98,
        initial_indent="  ",
        subsequent_indent="  ",
        break_long_words=False,
        break_on_hyphens=False,
    )
    if len(block.stages) == 1:
        return lines
    lines += [
        "",
        "  "
        f"{'edges found by' if binary else 'mean entry found by':<22}"
        f"{'alone':>10}{'+ power':>10}{'+ tabu':>10}",
    ]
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
    """Every vertex, by its entry in the eigenvector. `block` is 0 outside the blocks."""
    membership = np.zeros(found.n, int)
    for number, block in enumerate(found.blocks, 1):
        membership[block.rows] = number
    order = np.argsort(-found.scores, kind="stable")
    columns = (
        found.network.labels,
        found.scores,
        found.network.matrix.sum(1, dtype=float),
        membership,
    )
    rows = zip(*(column[order].tolist() for column in columns), strict=True)
    write_csv(path, ("vertex", "score", "degree", "block"), rows)
