"""`nlap find --plot`: a close view of each block beside a few other vertices, and λ₁'s null."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from scipy import sparse

from nlap_torch.cli.find_output import block_table
from nlap_torch.cli.main import printable
from nlap_torch.figures import RED, SKY, save, styled
from nlap_torch.inference.results import Block, Findings
from nlap_torch.inference.weights import as_weights

_PANELS, _ACROSS = 6, 3
# Of a block's side: so many members are drawn, and up to so many rows are labelled.
_DRAWN, _NAMED = 150, 70


def write_picture(found: Findings, path: Path) -> None:
    """The first few blocks."""
    with picture(found) as figure:
        save(figure, path)


@contextmanager
def picture(found: Findings) -> Iterator[Figure]:
    """The figure, to be saved inside the block."""
    blocks, tested = found.blocks[:_PANELS], len(found.detection.null_eigenvalues) > 0
    count = max(len(blocks) + tested, 1)
    across = 2 if count == 4 else min(count, _ACROSS)
    down = -(-count // across)
    with styled(5.2 * across, 5 * down) as figure:
        header, *rows = block_table(found)
        for place, (block, row) in enumerate(zip(blocks, rows, strict=False), 1):
            axes = figure.add_subplot(down, across, place)
            _draw_block(axes, found, block)
            axes.set_title(
                f"Block {place}: {row[1]}, {header[-3]} {row[-3]} against {row[-2]}, p {row[-1]}"
            )
        if tested:
            _draw_null(figure.add_subplot(down, across, count), found)
        elif not blocks:
            figure.text(0.5, 0.5, "No block is significant.", ha="center")
        yield figure


def _draw_null(axes: Axes, found: Findings) -> None:
    test = found.detection
    label = f"{test.null} null, {len(test.null_eigenvalues)} simulations"
    axes.hist(test.null_eigenvalues, 20, color=SKY, label=label)
    axes.axvline(test.eigenvalue or 0, color=RED, label=f"observed, {test.eigenvalue:.3f}")
    axes.set(
        xlabel="λ₁ of the σ-Laplacian",
        ylabel="simulations",
        title=f"Any block? p = {test.p_value:.3g}",
    )
    axes.margins(y=0.15)
    axes.legend(loc="upper center", frameon=True, edgecolor="white", framealpha=1)


def _draw_block(axes: Axes, found: Findings, block: Block) -> None:
    """After the members come the outsiders that are nearest to them, or in a table, a spread of
    all.
    """
    network, members = found.network, np.array(block.rows)
    weights, table = as_weights(network.matrix, network.split), network.kind == "table"
    pull = np.random.default_rng(0).random(found.n) if table else weights.links(members)
    orders, counts = [], []
    for inside, scores in zip(
        weights.members(members).by_side, np.split(pull, weights.sides[:-1]), strict=True
    ):
        others = np.argsort(-scores, kind="stable")
        others = others[~np.isin(others, inside)]
        inside = (
            inside[np.unique(np.linspace(0, len(inside) - 1, _DRAWN).astype(int))]
            if len(inside)
            else inside
        )
        orders.append(np.append(inside, others[: max(6, len(inside) // (1 if table else 2))]))
        counts.append(len(inside))
    part = network.rectangle[orders[0]][:, orders[-1]]
    values = part.toarray().astype(float) if sparse.issparse(part) else part.astype(float)
    if not network.sides:
        np.fill_diagonal(values, np.nan)
    look: dict[str, Any] = {"cmap": "Greys", "vmin": 0}
    if network.edges is None:
        low, high = np.nanquantile(values, (0.02, 0.98))
        look = {"cmap": "viridis", "vmin": low, "vmax": high}
    relative = table and found.rows_centred
    if relative:  # As the search saw it.
        values = (values - np.nanmean(values, 1, keepdims=True)) / np.nanstd(
            values, 1, keepdims=True
        ).clip(1e-12)
        look = {"cmap": "RdBu_r", "vmin": -2.5, "vmax": 2.5}
    extent = (0, values.shape[1], values.shape[0], 0)
    image = axes.imshow(values, extent=extent, interpolation="nearest", aspect="auto", **look)
    if network.kind != "graph":
        axes.figure.colorbar(
            image, ax=axes, shrink=0.7, label="entry, standardised by row" if relative else "entry"
        )
    axes.add_patch(Rectangle((0, 0), counts[-1], counts[0], fill=False, color=RED, linewidth=2))
    labels = network.sides or (network.labels,)
    for axis, order, names in (
        (axes.yaxis, orders[0], labels[0]),
        (axes.xaxis, orders[-1], labels[-1]),
    ):
        shown = np.arange(0, len(order), -(-len(order) // _NAMED))
        texts = [printable(name)[:24] for name in names[order[shown]]]
        size = 8 if len(shown) < 30 else 4.5
        axis.set_ticks(shown + 0.5, texts, fontsize=size, rotation=90 * (axis is axes.xaxis))
