"""`nlap find --plot`: the reordered matrix, and λ₁ against its null."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from scipy import sparse

from nlap_torch.cli.main import printable
from nlap_torch.figures import RED, SKY, save, styled
from nlap_torch.inference.findings import Findings

_NAMED, _PIXELS = 50, 600


def write_picture(found: Findings, path: Path) -> None:
    """The blocks come first, and then the highest scores among the other vertices."""
    tested = found.p_value is not None
    with styled(11.5 if tested else 6.5, 5.8) as figure:
        panels = figure.subplots(1, 1 + tested, width_ratios=(4, 3)[: 1 + tested], squeeze=False)[0]
        _draw_matrix(panels[0], found)
        if tested:
            test = found.detection
            panels[1].hist(
                test.null_eigenvalues,
                20,
                color=SKY,
                label=f"{test.null} null, {len(test.null_eigenvalues)} simulations",
            )
            panels[1].axvline(test.eigenvalue, color=RED, label=f"observed, {test.eigenvalue:.3f}")
            panels[1].set(
                xlabel="λ₁ of the σ-Laplacian",
                ylabel="simulations",
                title=f"p = {test.p_value:.3g}",
            )
            panels[1].margins(y=0.15)
            panels[1].legend(loc="upper center", frameon=True, edgecolor="white", framealpha=1)
        save(figure, path)


def _draw_matrix(axes: Axes, found: Findings) -> None:
    members = np.concatenate([block.rows for block in found.blocks])
    others = np.argsort(-found.scores, kind="stable")
    order = np.append(members, others[~np.isin(others, members)])[: max(_NAMED, 3 * len(members))]
    stride = -(-len(order) // _PIXELS)
    part = found.network.matrix[order[::stride]][:, order[::stride]]
    values = np.ma.masked_array(
        part.toarray() if sparse.issparse(part) else part, np.eye(part.shape[0], dtype=bool)
    )
    binary, size = found.network.kind == "graph", len(order)
    limits: dict[str, Any] = {"vmin": 0, "vmax": 1} if binary else {}
    image = axes.imshow(
        values,
        cmap="Greys" if binary else "viridis",
        extent=(0, size, size, 0),
        interpolation="nearest",
        **limits,
    )
    if not binary:
        axes.figure.colorbar(image, ax=axes, shrink=0.7, label="entry")
    corner = 0
    for block in found.blocks:
        axes.add_patch(
            Rectangle(
                (corner, corner),
                len(block.rows),
                len(block.rows),
                fill=False,
                color=RED,
                linewidth=1.5,
            )
        )
        corner += len(block.rows)
    if size <= _NAMED:
        names = [printable(label)[:24] for label in found.network.labels[order]]
        axes.set_yticks(np.arange(size) + 0.5, names, fontsize=6)
        axes.set_xticks(np.arange(size) + 0.5, names, fontsize=6, rotation=90)
    axes.set_title(f"{size:,} of {found.n:,} vertices: the block, then the highest scores")
