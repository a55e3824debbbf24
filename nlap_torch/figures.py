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

# Okabe and Ito's palette, which survives colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = (
    "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9",
)  # fmt: skip
GREY = "#555555"

_STYLE: dict[Any, Any] = {
    # Labels come from users' files, and a $ in one is a dollar sign.
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.markersize": 3.5,
    "errorbar.capsize": 2,
}


@contextmanager
def styled(
    width: float, height: float, layout: Literal["constrained"] | None = "constrained"
) -> Iterator["Figure"]:
    """A figure of this size in inches. Draw and save it inside the block."""
    import matplotlib
    from cycler import cycler
    from matplotlib.figure import Figure

    colours: dict[Any, Any] = {
        "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY])
    }
    with matplotlib.rc_context(_STYLE | colours), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield Figure(figsize=(width, height), layout=layout)


def save(figure: "Figure", path: Path) -> None:
    """Write the figure atomically, in the format that the suffix names."""
    content = io.BytesIO()
    figure.savefig(content, format=path.suffix[1:] or "png", dpi=200)
    write_atomically(path, content.getvalue())
