"""From a run's figure to a PNG, and on to TensorBoard, in a small part of a quick run's time."""

import io
from collections.abc import Hashable
from typing import TYPE_CHECKING

from PIL import Image

if TYPE_CHECKING:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from torch.utils.tensorboard import SummaryWriter

TENSORBOARD_DPI = 100
# Each takes up to 3 MB.
_MOST_FRAMES_KEPT = 16
# The file is then a third larger than at zlib's usual level, and takes half the time.
_COMPRESSION = 1

_frames: dict[Hashable, object] = {}


def as_png(figure: "Figure", dpi: int) -> bytes:
    """Ticks and labels take most of the time to draw, so figures of curves share equal frames."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    figure.set_dpi(dpi)
    canvas = FigureCanvasAgg(figure)
    if len(figure.axes) == 1:
        _draw_over_frame(figure, canvas)
    else:
        canvas.draw()
    pixels = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba())
    return _encoded(pixels, dpi)


def _encoded(pixels: Image.Image, dpi: int) -> bytes:
    content = io.BytesIO()
    pixels.convert("RGB").save(content, "png", compress_level=_COMPRESSION, dpi=(dpi, dpi))
    return content.getvalue()


def _draw_over_frame(figure: "Figure", canvas: "FigureCanvasAgg") -> None:
    """For one panel of lines, with a legend. The frame is all but the lines and the title."""
    (axes,) = figure.axes
    contents = [*axes.lines, *figure.texts]
    labels = (axes.get_xlabel(), axes.get_ylabel(), *axes.get_legend_handles_labels()[1])
    key = (figure.bbox.bounds, axes.get_xlim(), axes.get_ylim(), labels)
    if key in _frames:
        canvas.restore_region(_frames[key])
    else:
        if len(_frames) == _MOST_FRAMES_KEPT:
            _frames.clear()
        for artist in contents:
            artist.set_visible(False)
        canvas.draw()
        _frames[key] = canvas.copy_from_bbox(figure.bbox)
    for artist in contents:
        artist.set_visible(True)
        figure.draw_artist(artist)


def add_picture(writer: "SummaryWriter", png: bytes, step: int) -> None:
    """As TensorBoard's image `sigma`. A finer one is reduced, or its thumbnail would lose text."""
    from tensorboard.compat.proto.summary_pb2 import Summary

    pixels: Image.Image = Image.open(io.BytesIO(png))
    factor = round(pixels.info["dpi"][0] / TENSORBOARD_DPI)
    if factor > 1:
        pixels = pixels.reduce(factor)
        png = _encoded(pixels, TENSORBOARD_DPI)
    width, height = pixels.size
    image = Summary.Image(height=height, width=width, colorspace=3, encoded_image_string=png)
    summary = Summary(value=[Summary.Value(tag="sigma", image=image)])
    writer._get_file_writer().add_summary(summary, step)
