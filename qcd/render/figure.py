"""A picture as a matplotlib figure, copied from its `Sheet`. No global state of pyplot is touched."""

import base64
import io
import re
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch, Polygon
from matplotlib.patheffects import Normal
from matplotlib.text import Text

from qcd.render.scene import Picture, printable
from qcd.render.sheet import HEAD_LENGTH, Line, Sheet, set_on_sheet

_LINE_WIDTH = 0.8  # in points
_SCREEN_ZOOM = 1.5  # text of 7 points suits paper, and is too small on a screen


class _GraphFigure(Figure):
    """A figure that a notebook shows by itself, and that is saved without Type 3 fonts, which journals refuse."""

    def _repr_png_(self) -> bytes:
        """The figure as a PNG image, which is what a notebook asks for."""
        return to_bytes(self, "png")

    def savefig(self, fname: Any, **options: Any) -> None:  # noqa: ANN401 (whatever matplotlib takes)
        """Save the figure with TrueType fonts.

        A `PdfPages` embeds its fonts only when it is closed, by the user's settings. So it gets the letters' outlines.
        """
        outlined = self.findobj(Text) if isinstance(fname, PdfPages) else []
        effects = [text.get_path_effects() for text in outlined]
        try:
            for text in outlined:
                text.set_path_effects([Normal()])
            with matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
                super().savefig(fname, **options)
        finally:
            for text, before in zip(outlined, effects):
                text.set_path_effects(before)


def to_figure(picture: Picture) -> Figure:
    """Draw a picture at the size at which it is printed."""
    return figure_of(set_on_sheet(picture))


def figure_of(sheet: Sheet) -> Figure:
    """Draw a sheet's lines, boxes and labels."""
    figure = _GraphFigure(figsize=(sheet.width, sheet.height))
    figure.set_layout_engine("none")
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, sheet.width), ylim=(-sheet.height, 0))
    axes.set_axis_off()
    for line in sheet.lines:
        _draw_line(axes, line)
    for box in sheet.boxes:
        style = f"round,pad=0,rounding_size={box.radius}"
        patch = FancyBboxPatch(
            tuple(box.centre - box.half_size), 2 * box.half_size[0], 2 * box.half_size[1], style, zorder=2.5
        )
        patch.set(edgecolor=box.colour, facecolor=box.fill or "none", linestyle=box.line, linewidth=_LINE_WIDTH)
        axes.add_patch(patch)
    for label in sheet.labels:
        text = axes.text(label.place[0], label.place[1], label.text, size=label.font.size, color=label.colour)
        text.set(ha="left" if label.is_flush_left else "center", va="center_baseline")
        text.set(parse_math=label.font.has_math, usetex=False)
        if label.hides_line:
            text.set_bbox({"facecolor": "white", "edgecolor": "none", "pad": 1})
    return figure


def to_bytes(figure: Figure, kind: str, dpi: float = 150) -> bytes:
    """The contents of the figure's file, where `kind` is "png", "svg" or "pdf". Equal figures give equal bytes."""
    buffer = io.BytesIO()
    for text in figure.findobj(Text):  # such as an algorithm's name in a legend
        text.set_text(printable(text.get_text()))
    metadata = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}.get(kind)
    with matplotlib.rc_context({"svg.hashsalt": "qcd", "svg.fonttype": "none", "savefig.bbox": "standard"}):
        figure.savefig(buffer, format=kind, dpi=min(dpi, 8000 / max(figure.get_size_inches())), metadata=metadata)
    return buffer.getvalue()


def to_data_address(figure: Figure) -> str:
    """The figure as an SVG inside a `data:` address, for an HTML page. A graph is enlarged for the screen."""
    svg = to_bytes(figure, "svg")
    if isinstance(figure, _GraphFigure):
        width, height = 72 * _SCREEN_ZOOM * figure.get_size_inches()
        svg = re.sub(rb'width="[\d.]+pt" height="[\d.]+pt"', b'width="%.1fpt" height="%.1fpt"' % (width, height), svg)
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


def _draw_line(axes: Axes, line: Line) -> None:
    """Draw a line. If it is an arrow, a triangle takes the place of its last step."""
    shaft = line.points
    if line.is_arrow:
        tip, step = shaft[-1], shaft[-1] - shaft[-2]
        head = HEAD_LENGTH * step / np.linalg.norm(step)
        barb = 0.36 * np.array([-head[1], head[0]])
        axes.add_patch(Polygon([tip, tip - head + barb, tip - head - barb], color=line.colour, linewidth=0, zorder=2))
        shaft = np.vstack([shaft[:-1], tip - 0.9 * head])
    axes.plot(*shaft.T, color=line.colour, linestyle=line.line, linewidth=_LINE_WIDTH, marker="")
