"""A picture as a matplotlib figure. No global state of pyplot is touched. All lengths are in inches.

A *scene* is one graph of nodes and edges, and a *picture* is one or more scenes under a title (see `scene.py`).
`layout.py` gives each scene a `Placement`. That puts the nodes in columns, and gives each edge a *route*: the points
that it must pass through.
"""

import base64
import io
import math

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch, Rectangle
from matplotlib.path import Path
from matplotlib.text import Text
from scipy.interpolate import PchipInterpolator

from qcd.render.layout import NODE_RADIUS, Placement, Route, lay_out
from qcd.render.scene import EDGE_STYLES, DrawnNode, Edge, Picture, Scene, printable
from qcd.support.arrays import Array

_MARGIN = 0.25  # around each scene
_TITLE, _SUBTITLE, _LINE = 0.4, 0.3, 0.17  # the heights of a line of each kind of text
_WIDEST_ROW = 12.0  # scenes that would make a wider row go on to the next
_LEGEND_COLUMNS = 2


class _NotebookFigure(Figure):
    """A figure that a notebook shows by itself. A plain Figure is shown only once pyplot has been set up."""

    def _repr_png_(self) -> bytes:
        """The figure as a PNG image, which is what a notebook asks for."""
        return to_bytes(self, "png")


def to_figure(picture: Picture) -> Figure:
    """Draw a picture: its scenes in a grid of equal cells, with the title above, and the legend and caption below."""
    layouts = [lay_out(scene) for scene in picture.scenes]
    boxes = [_bounding_box(layout) for layout in layouts]
    header = _SUBTITLE if any(scene.title for scene in picture.scenes) else 0
    cell = np.max([high - low for low, high in boxes], axis=0) + 2 * _MARGIN + np.array([0, header])
    cell[0] = max(cell[0], *(0.085 * len(scene.title) + _MARGIN for scene in picture.scenes))
    rows = math.ceil(len(layouts) / max(1, int(_WIDEST_ROW / cell[0]), min(2, len(layouts))))
    across = math.ceil(len(layouts) / rows)

    top = bottom = least_width = 0.0
    if picture.title:
        top, least_width = _TITLE, max(4.2, 0.1 * len(picture.title) + _MARGIN)
        bottom = _LINE * (math.ceil(len(picture.edge_styles) / _LEGEND_COLUMNS) + len(picture.key.splitlines())) + 0.15
    width, height = max(across * cell[0], least_width), rows * cell[1] + top + bottom
    figure = _NotebookFigure(figsize=(width, height))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(0, height))
    axes.set_axis_off()
    for k, (scene, layout, (low, high)) in enumerate(zip(picture.scenes, layouts, boxes)):
        row, column = divmod(k, across)
        middle = np.array([width / 2 + (column - (across - 1) / 2) * cell[0], height - top - (row + 0.5) * cell[1]])
        _draw_scene(axes, scene, layout, middle - (low + high) / 2 - np.array([0, header / 2]))
        _write(axes, middle + np.array([0, cell[1] / 2 - _SUBTITLE / 2 - 0.05]), scene.title, size=10)
        if len(layouts) > 1:
            axes.add_patch(Rectangle(tuple(middle - cell / 2 + 0.05), *(cell - 0.1), fill=False, edgecolor="#d5d5d5"))
    if picture.title:
        _write(axes, np.array([width / 2, height - _TITLE / 2 - 0.03]), picture.title, size=12)
        _draw_legend_and_caption(axes, picture, width)
    return figure


def to_bytes(figure: Figure, kind: str) -> bytes:
    """The contents of the figure's file, where `kind` is "png", "svg" or "pdf". Equal figures give equal bytes."""
    buffer = io.BytesIO()
    for text in figure.findobj(Text):  # such as an algorithm's name in a legend
        text.set_text(printable(text.get_text()))
    metadata = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}.get(kind)
    with matplotlib.rc_context({"svg.hashsalt": "qcd", "svg.fonttype": "none"}):
        figure.savefig(buffer, format=kind, dpi=min(150, 8000 / max(figure.get_size_inches())), metadata=metadata)
    return buffer.getvalue()


def to_data_address(figure: Figure) -> str:
    """The figure as an SVG inside a `data:` address, so that an HTML page can hold it without a separate file."""
    return "data:image/svg+xml;base64," + base64.b64encode(to_bytes(figure, "svg")).decode()


def _bounding_box(layout: Placement) -> tuple[Array, Array]:
    """The lower left and upper right corners of the rectangle that holds a scene's nodes, edges and labels."""
    half_sizes = np.array([(layout.half_widths[node], NODE_RADIUS) for node in layout.centres])
    centres, labels = np.array(list(layout.centres.values())), [route.label_at for route in layout.routes]
    points = np.vstack([centres - half_sizes, centres + half_sizes, *(route.points for route in layout.routes)])
    points = np.vstack([points, *(label + sign * np.array([0.15, 0.05]) for label in labels for sign in (-1, 1))])
    return points.min(axis=0), points.max(axis=0)


def _draw_scene(axes: Axes, scene: Scene, layout: Placement, shift: Array) -> None:
    """Draw one graph's edges, labels and nodes, all moved by the vector `shift`."""
    for edge, route in zip(scene.edges, layout.routes):
        _draw_edge(axes, edge, _curve(route) + shift, layout.half_widths)
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        _write(axes, route.label_at + shift, edge.label, size=8, color=EDGE_STYLES[edge.kind].colour, bbox=box)
    for number, node in scene.nodes.items():
        _draw_node(axes, node, layout.centres[number] + shift, layout.half_widths[number])


def _curve(route: Route) -> Array:
    """Closely spaced points on a smooth curve through the points of an edge's route.

    Between columns the curve is a monotone cubic, which never overshoots a point. An edge that starts and ends in the
    same column is a Bézier curve that goes out to the side and comes back.
    """
    points = route.points
    if points[0, 0] != points[-1, 0]:
        x = np.linspace(points[0, 0], points[-1, 0], 60 * len(points))
        return np.column_stack([x, PchipInterpolator(*points[points[:, 0].argsort()].T)(x)])
    t = np.linspace(0, 1, 180)[:, None]
    spread = np.array([0, 0.3 if points[0, 1] == points[-1, 1] else 0])
    apex = (8 * points[1] - points[0] - points[-1]) / 6  # the curve then passes through the stop
    return (1 - t) ** 3 * points[0] + 3 * (1 - t) * t * (apex + (1 - 2 * t) * spread) + t**3 * points[-1]


def _draw_edge(axes: Axes, edge: Edge, points: Array, half_widths: dict[int, float]) -> None:
    """Draw an edge along a curve from centre to centre, leaving out the parts inside the two nodes."""

    def distance(node: int, centre: Array) -> Array:
        """The distance of each point of the curve from a node's outline, a rectangle with round ends."""
        offset = np.abs(points - centre) - (half_widths[node] - NODE_RADIUS, 0)
        return np.asarray(np.linalg.norm(np.maximum(offset, 0), axis=1) - NODE_RADIUS)

    to_target = distance(edge.target, points[-1])
    is_outside = (distance(edge.source, points[0]) > 0) & (to_target > 0.005)
    style, is_directed = EDGE_STYLES[edge.kind], edge.kind != "correlation"
    shaft = points[is_outside & (to_target > (0.07 if is_directed else 0))]
    axes.plot(*shaft.T, color=style.colour, linestyle=style.line, linewidth=1.2)
    if is_directed:
        head = Path([shaft[-2], points[is_outside][-1]])
        axes.add_patch(FancyArrowPatch(path=head, arrowstyle="-|>", mutation_scale=11, color=style.colour, zorder=2))


def _draw_node(axes: Axes, node: DrawnNode, centre: Array, half_width: float) -> None:
    """Draw a node with its name: a party as a blue oval, a latent node as a dashed box."""
    corner = centre - (half_width, NODE_RADIUS)
    style = f"round,pad=0,rounding_size={0.08 if node.latent else NODE_RADIUS}"
    outline = FancyBboxPatch(tuple(corner), 2 * half_width, 2 * NODE_RADIUS, style, linewidth=1.3, zorder=2.5)
    if node.latent:
        outline.set(facecolor="white", edgecolor=EDGE_STYLES["latent"].colour, linestyle="dashed")
    else:
        outline.set(facecolor="#e3eef8", edgecolor=EDGE_STYLES["primal"].colour)
    axes.add_patch(outline)
    _write(axes, centre, node.label, size=11)


def _draw_legend_and_caption(axes: Axes, picture: Picture, width: float) -> None:
    """Draw the legend of the kinds of edge, and below it the caption, at the foot of the figure."""
    key = picture.key
    lines = len(key.splitlines())
    _write(axes, np.array([width / 2, 0.1 + _LINE * lines / 2]), key, size=8, color="#555555", linespacing=1.4)
    handles = [
        Line2D([], [], color=style.colour, linestyle=style.line, label=style.meaning) for style in picture.edge_styles
    ]
    if handles:
        place = (width / 2, _LINE * lines)
        options = {"ncols": _LEGEND_COLUMNS, "frameon": False, "fontsize": 8}
        axes.legend(handles=handles, loc="lower center", bbox_to_anchor=place, bbox_transform=axes.transData, **options)


def _write(axes: Axes, place: Array, text: str, **font: object) -> None:
    """Write text centred on a place. Dollar signs in it stay text, and are not read as mathematics."""
    if text:
        axes.text(place[0], place[1], printable(text), ha="center", va="center_baseline", parse_math=False).set(**font)
