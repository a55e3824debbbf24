"""`nlap find --plot`: a close view of each block beside a few other vertices, and λ₁'s null."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from scipy import sparse

from nlap_torch.cli.find_output import block_caption, simulation_verdict
from nlap_torch.cli.terminal import printable
from nlap_torch.figures import RED, SKY, save, styled
from nlap_torch.find.preparation.lines import Axis as TableAxis
from nlap_torch.find.results import Block, Detection, Findings
from nlap_torch.readers.network import Network

_DRAWN_BLOCKS = 6
_PANELS_ACROSS = 3
# In inches.
_PANEL_WIDTH = 5.2
_PANEL_HEIGHT = 5

# On each side of a block, at most so many members are drawn, and at least so many outsiders.
_MOST_MEMBERS = 150
_FEWEST_OUTSIDERS = 6

# An axis has at most so many labels, cut to so many characters. Many labels get a small font.
_MOST_LABELS = 70
_LABEL_LENGTH = 24
_CROWDED_LABELS = 30

# The colours span these quantiles of the entries, so that a few wild ones do not wash out the rest.
_COLOURED_QUANTILES = (0.02, 0.98)
# For standardised entries they span this many standard deviations each way.
_COLOURED_DEVIATIONS = 2.5
# A constant row is divided by this, and not by 0.
_LEAST_DEVIATION = 1e-12


def write_picture(found: Findings, path: Path) -> None:
    """Save the picture in the format that the suffix names."""
    with picture(found) as figure:
        save(figure, path)


@contextmanager
def picture(found: Findings) -> Iterator[Figure]:
    """A panel for each of the first blocks, and one for the test. Save it inside the `with`."""
    blocks = found.blocks[:_DRAWN_BLOCKS]
    was_simulated = len(found.detection.null_eigenvalues) > 0
    panels = len(blocks) + 1 if was_simulated else max(len(blocks), 1)
    across = 2 if panels == 4 else min(panels, _PANELS_ACROSS)  # Four make a square.
    down = math.ceil(panels / across)

    with styled(_PANEL_WIDTH * across, _PANEL_HEIGHT * down) as figure:
        for number, block in enumerate(blocks, 1):
            axes = figure.add_subplot(down, across, number)
            _draw_block(axes, found, block)
            axes.set_title(f"Block {number}: {block_caption(found, block)}")
        if was_simulated:
            _draw_test(figure.add_subplot(down, across, panels), found.detection)
        elif not blocks:
            figure.text(0.5, 0.5, "No block is significant.", ha="center")
        yield figure


def _draw_test(axes: Axes, test: Detection) -> None:
    label = f"{test.null} null, {len(test.null_eigenvalues)} simulations"
    axes.hist(test.null_eigenvalues, bins=20, color=SKY, label=label)
    axes.axvline(test.eigenvalue or 0, color=RED, label=f"observed, {test.eigenvalue:.3f}")
    axes.set(
        xlabel="λ₁ of the σ-Laplacian",
        ylabel="simulations",
        title=f"λ₁ is {simulation_verdict(test)}",
    )
    axes.margins(y=0.15)
    axes.legend(loc="upper center", frameon=True, edgecolor="white", framealpha=1)


class _Side(NamedTuple):
    """What is drawn along one axis: the first `members` of the `positions` are in the block."""

    positions: np.ndarray
    members: int
    labels: np.ndarray


class _Shading(NamedTuple):
    """The values to draw, their colours, and the title of a colour bar if they need one."""

    values: np.ndarray
    colour_map: str
    low: float
    high: float | None
    bar_title: str | None


def _draw_block(axes: Axes, found: Findings, block: Block) -> None:
    rows, columns = _sides_to_draw(found.network, block)
    entries = _entries(found.network, rows, columns)
    if found.network.kind == "counts" and found.network.is_table:
        shading = _against_levels(entries, found.network.matrix, rows, columns)
    else:
        shading = _shading(found, entries)
    image = axes.imshow(
        shading.values,
        cmap=shading.colour_map,
        vmin=shading.low,
        vmax=shading.high,
        extent=(0, len(columns.positions), len(rows.positions), 0),
        interpolation="nearest",
        aspect="auto",
    )
    if shading.bar_title is not None:
        axes.figure.colorbar(image, ax=axes, shrink=0.7, label=shading.bar_title)
    outline = Rectangle((0, 0), columns.members, rows.members, fill=False, color=RED, linewidth=2)
    axes.add_patch(outline)
    _label(axes.yaxis, rows.labels, rotation=0)
    _label(axes.xaxis, columns.labels, rotation=90)


def _sides_to_draw(network: Network, block: Block) -> tuple[_Side, _Side]:
    """The rows and the columns.

    After the members come half as many outsiders, those most strongly linked to the block. In a
    table they are as many as the members, and are a random sample.
    """
    members = np.array(block.rows)
    if network.is_table:
        priority = np.random.default_rng(0).random(network.n) + _varies(network.matrix)
        outsiders_per_member = 1.0
    else:
        priority = network.matrix[members].astype(float).sum(0)
        outsiders_per_member = 0.5

    if not network.sides:
        side = _side(members, priority, network.labels, outsiders_per_member)
        return side, side
    split = network.split
    member_rows = members[members < split]
    member_columns = members[members >= split] - split
    rows = _side(member_rows, priority[:split], network.sides.rows, outsiders_per_member)
    columns = _side(member_columns, priority[split:], network.sides.columns, outsiders_per_member)
    return rows, columns


def _varies(table: np.ndarray) -> np.ndarray:
    """For each row and then each column. Those that are constant took no part in the search."""
    spans = [np.fmax.reduce(table, axis) - np.fmin.reduce(table, axis) for axis in (1, 0)]
    return np.concatenate(spans) > 0


def _side(
    members: np.ndarray, priority: np.ndarray, labels: np.ndarray, outsiders_per_member: float
) -> _Side:
    ranked = np.argsort(-priority, kind="stable")
    outsiders = ranked[~np.isin(ranked, members)]
    drawn_members = _thinned(members)
    room = max(_FEWEST_OUTSIDERS, int(outsiders_per_member * len(drawn_members)))
    positions = np.append(drawn_members, outsiders[:room])
    return _Side(positions, members=len(drawn_members), labels=labels[positions])


def _thinned(members: np.ndarray) -> np.ndarray:
    """Evenly spaced ones, from the best connected to the worst."""
    if len(members) <= _MOST_MEMBERS:
        return members
    return members[np.linspace(0, len(members) - 1, _MOST_MEMBERS).astype(int)]


def _entries(network: Network, rows: _Side, columns: _Side) -> np.ndarray:
    part = network.rectangle[rows.positions][:, columns.positions]
    if sparse.issparse(part):
        part = part.toarray()
    entries = part.astype(float)
    if network.missing is not None:
        entries[network.missing[np.ix_(rows.positions, columns.positions)]] = np.nan
    if not network.sides:
        np.fill_diagonal(entries, np.nan)  # A vertex and itself are no pair, so it stays blank.
    return entries


def _against_levels(counts: np.ndarray, table: np.ndarray, rows: _Side, columns: _Side) -> _Shading:
    """A half is added to each side of the ratio, so that a zero has a logarithm."""
    row_sums = np.nansum(table[rows.positions], 1)
    column_sums = np.nansum(table[:, columns.positions], 0)
    expected = np.outer(row_sums, column_sums) / np.nansum(table)
    ratios = np.log2((counts + 0.5) / (expected + 0.5))
    reach = np.nanquantile(np.abs(ratios), _COLOURED_QUANTILES[1])
    return _Shading(ratios, "RdBu_r", -reach, reach, "log₂ of count over what its margins give")


def _shading(found: Findings, entries: np.ndarray) -> _Shading:
    network = found.network
    if network.edges is not None:
        bar_title = None if network.kind == "graph" else "entry"
        return _Shading(entries, "Greys", low=0, high=None, bar_title=bar_title)
    if network.is_table and found.rows_centred:  # Show it as the search saw it.
        return _standardised(entries)
    low, high = np.nanquantile(entries, _COLOURED_QUANTILES)
    return _Shading(entries, "viridis", low=low, high=high, bar_title="entry")


def _standardised(entries: np.ndarray) -> _Shading:
    """By row or by column, whichever differ more in level."""
    known = np.ma.masked_invalid(entries)
    line = max(TableAxis, key=lambda line: known.mean(line.axis).std())
    means = known.mean(line.axis, keepdims=True)
    deviations = known.std(line.axis, keepdims=True).clip(_LEAST_DEVIATION)
    return _Shading(
        ((known - means) / deviations).filled(np.nan),
        "RdBu_r",
        low=-_COLOURED_DEVIATIONS,
        high=_COLOURED_DEVIATIONS,
        bar_title=f"entry, standardised by {line.noun}",
    )


def _label(axis: Axis, labels: np.ndarray, rotation: int) -> None:
    stride = math.ceil(len(labels) / _MOST_LABELS)
    shown = np.arange(0, len(labels), stride)
    texts = [printable(label)[:_LABEL_LENGTH] for label in labels[shown]]
    font_size = 8 if len(shown) < _CROWDED_LABELS else 4.5
    cell_centres = shown + 0.5
    axis.set_ticks(cell_centres, texts, fontsize=font_size, rotation=rotation)
