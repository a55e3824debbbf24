"""The look of every figure, and how one is saved. Nothing here touches pyplot's global state."""

import io
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from nlap_torch.files import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Matplotlib's first import announces its font cache, at a level that Hydra's logging shows.
logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)
# So does fontTools each glyph that it puts into a PDF.
logging.getLogger("fontTools").setLevel(logging.ERROR)

# Okabe and Ito's palette, which survives colour blindness.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"

GREY = "#555555"

FORMATS = ("png", "pdf", "svg")
DOTS_PER_INCH = 200


@contextmanager
def styled(
    width: float, height: float, layout: Literal["constrained"] | None = "constrained"
) -> Iterator["Figure"]:
    """A figure of this size in inches. Draw and save it inside the block."""
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context(_style()), warnings.catch_warnings():
        # Users' labels may be in a script that the font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield Figure(figsize=(width, height), layout=layout)


def save(figure: "Figure", path: Path) -> None:
    """Write the figure atomically, in the format that the suffix names."""
    content = io.BytesIO()
    file_format = path.suffix.removeprefix(".") or "png"
    figure.savefig(content, format=file_format, dpi=DOTS_PER_INCH)
    write_atomically(path, content.getvalue())


def save_copies(figure: "Figure", png: Path, figure_format: str) -> None:
    """Beside a PNG: one in the format that is asked for, and any that would otherwise go stale."""
    for other in FORMATS[1:]:
        path = png.with_suffix(f".{other}")
        if other == figure_format or path.exists():
            save(figure, path)


def _style() -> dict[Any, Any]:
    """Matplotlib's rcParams, whose keys are typed differently from one release to the next."""
    from cycler import cycler

    return {
        # Labels come from users' files, and a $ in one is a dollar sign.
        "text.parse_math": False,
        "text.usetex": False,
        "svg.fonttype": "none",
        "pdf.fonttype": 42,
        "font.size": 9,
        "axes.titlesize": 10,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY]),
        "legend.frameon": False,
        "legend.fontsize": 8,
        "lines.markersize": 3.5,
        "errorbar.capsize": 2,
    }
