"""Set a picture on a sheet that fits a journal's page, as plain boxes, lines and labels. All lengths are in inches.

`figure.py` and `tikz.py` only copy a `Sheet`, so they draw the same. Text is never shrunk. A picture is made to fit by
the number of its graphs in a row, by wrapping its words, and by running a long graph downwards.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from qcd.render.layout import LABEL_FONT, NAME_FONT, NODE_RADIUS, Placement, lay_out
from qcd.render.lettering import Font, one_line
from qcd.render.scene import BLACK, BLUE, EDGE_STYLES, GREY, PURPLE, RED, Picture, Scene
from qcd.support.arrays import Array

ONE_COLUMN, TWO_COLUMNS, PAGE_HEIGHT = 8.6 / 2.54, 17.8 / 2.54, 23 / 2.54
HEAD_LENGTH = 0.075  # of an arrow

_MARGIN = 0.08  # around each graph
_SAMPLE = 0.3  # the room for a line in the legend
_TITLE_SIZE, _HEADING_SIZE, _LEGEND_SIZE = 9, 8, 7  # in points
_PARTY_FILL, _WHITE, _FRAME = "#e3eef8", "#ffffff", "#d5d5d5"


class Box(NamedTuple):
    """A rectangle whose corners are rounded with this `radius`: a node, or the frame around a graph."""

    centre: Array
    half_size: Array
    radius: float
    colour: str
    fill: str | None = None
    line: str = "solid"


class Line(NamedTuple):
    """A line through many points. The last step of an arrow is as long as its head."""

    points: Array
    colour: str
    line: str
    is_arrow: bool


class PlacedText(NamedTuple):
    """One line of text. Its `place` is its centre, or the middle of its left end if it `is_flush_left`."""

    place: Array
    text: str
    font: Font
    colour: str = BLACK
    is_flush_left: bool = False
    hides_line: bool = False  # whether it has a white ground


@dataclass
class Sheet:
    """Everything that is drawn. x runs from 0 to `width`, and y from 0 at the top down to -`height`."""

    width: float
    height: float = 0.0
    boxes: list[Box] = field(default_factory=list)
    lines: list[Line] = field(default_factory=list)
    labels: list[PlacedText] = field(default_factory=list)

    @property
    def fits_page(self) -> bool:
        """Whether the sheet is at most 17.8 cm wide and 23 cm high."""
        return self.width <= TWO_COLUMNS + 1e-9 and self.height <= PAGE_HEIGHT


def set_on_sheet(picture: Picture, is_tex: bool = False) -> Sheet:
    """The picture with its graphs from left to right, or from top to bottom if only that fits a page."""
    names = Font(NAME_FONT.size, picture.has_math, is_tex)
    sideways = _sheet(picture, names, downwards=False)
    if sideways.fits_page:
        return sideways
    downwards = _sheet(picture, names, downwards=True)
    return downwards if downwards.fits_page else sideways


def _sheet(picture: Picture, names: Font, downwards: bool) -> Sheet:
    """The title, then the graphs in rows, then the legend and the caption. The graphs of a row share its width."""
    graphs = [(scene, lay_out(scene, names, downwards)) for scene in picture.scenes]
    heading = names.at(_HEADING_SIZE)
    sizes = np.array([placement.size for _, placement in graphs]) + 2 * _MARGIN
    words = [text for scene in picture.scenes for text in (scene.title, scene.difference) if text]
    # Long words above a graph widen its cell to a third of a page at most, and are then wrapped.
    for_words = min(TWO_COLUMNS / 3, max(map(heading.width, words), default=0) + 2 * _MARGIN)
    cell_width = max([for_words, *sizes[:, 0]])
    across = _graphs_in_a_row(len(graphs), cell_width, sizes[:, 1].sum() + heading.line_height * len(words))
    sheet = Sheet(max(across * cell_width, ONE_COLUMN if picture.title else 0))
    if picture.title:
        font = names.at(_TITLE_SIZE)
        sheet.height = _write(sheet, picture.title, font, BLACK, sheet.width / 2, _MARGIN / 2, sheet.width) + _MARGIN
    for first in range(0, len(graphs), across):
        _add_row(sheet, graphs[first : first + across], heading, is_framed=len(graphs) > 1)
    if picture.title:
        _add_legend_and_caption(sheet, picture)
    return sheet


def _graphs_in_a_row(count: int, cell_width: float, stacked_height: float) -> int:
    """How many graphs stand side by side.

    They take one column of a journal if they fit it side by side, or stacked and no higher than wide. Otherwise they
    take as few rows of two columns as they can.
    """
    if count * cell_width > ONE_COLUMN >= max(cell_width, stacked_height):
        return 1
    rows = math.ceil(count / max(1, int(TWO_COLUMNS / cell_width + 1e-9)))
    return math.ceil(count / rows)


def _add_row(sheet: Sheet, graphs: list[tuple[Scene, Placement]], heading: Font, is_framed: bool) -> None:
    """Add graphs side by side at the foot of the sheet, each under its own words."""
    width, top = sheet.width / len(graphs), sheet.height
    middles = (np.arange(len(graphs)) + 0.5) * width
    below_words = top + _MARGIN
    for (scene, _), x in zip(graphs, middles):
        if scene.title or scene.difference:
            depth = _write(sheet, scene.title, heading, BLACK, x, top + _MARGIN, width)
            depth = _write(sheet, scene.difference, heading, RED, x, depth, width)
            below_words = max(below_words, depth + _MARGIN / 2)
    height = max(placement.size[1] for _, placement in graphs)
    sheet.height = below_words + height + _MARGIN
    for (scene, placement), x in zip(graphs, middles):
        if is_framed:
            half_size = np.array([width, sheet.height - top]) / 2 - 0.02
            sheet.boxes.append(Box(np.array([x, -(top + sheet.height) / 2]), half_size, 0, _FRAME))
        _add_graph(sheet, scene, placement, np.array([x, -below_words - height / 2]), heading.at(NAME_FONT.size))


def _add_graph(sheet: Sheet, scene: Scene, placement: Placement, centre: Array, names: Font) -> None:
    """Add one graph around a centre: a party as a blue oval, a latent node as a dashed box, and the edges."""
    for edge, route in zip(scene.edges, placement.routes):
        style = EDGE_STYLES[edge.kind]
        points = _between_nodes(route.curve, placement.half_widths[edge.source], placement.half_widths[edge.target])
        if style.is_arrow:
            is_shaft = np.linalg.norm(points - points[-1], axis=1) >= HEAD_LENGTH
            points = np.vstack([points[is_shaft], points[-1]])
        sheet.lines.append(Line(points + centre, style.colour, style.line, style.is_arrow))
        if edge.label:
            sheet.labels.append(
                PlacedText(route.label_at + centre, edge.label, LABEL_FONT, style.colour, hides_line=True)
            )
    for number, node in scene.nodes.items():
        place, half_size = placement.centres[number] + centre, np.array([placement.half_widths[number], NODE_RADIUS])
        if node.latent:
            sheet.boxes.append(Box(place, half_size, 0.05, RED if node.is_wrong else PURPLE, _WHITE, "dashed"))
        else:
            sheet.boxes.append(Box(place, half_size, NODE_RADIUS, BLUE, _PARTY_FILL))
        sheet.labels.append(PlacedText(place, one_line(node.label), names))


def _between_nodes(curve: Array, source_half_width: float, target_half_width: float) -> Array:
    """The points of a curve from centre to centre that lie outside its two nodes, rectangles with round ends."""
    is_outside = np.ones(len(curve), dtype=bool)
    for centre, half_width in ((curve[0], source_half_width), (curve[-1], target_half_width)):
        offset = np.abs(curve - centre) - (half_width - NODE_RADIUS, 0)
        is_outside &= np.linalg.norm(np.maximum(offset, 0), axis=1) > NODE_RADIUS
    return np.asarray(curve[is_outside])


def _add_legend_and_caption(sheet: Sheet, picture: Picture) -> None:
    """Add a sample of each kind of edge with its meaning, and then the caption, at the foot of the sheet."""
    font = Font(_LEGEND_SIZE)
    sheet.height += _MARGIN / 2

    def add(text: str, left: float, colour: str) -> None:
        """Add a paragraph that is flush left."""
        for line in font.wrapped(text, sheet.width - left - _MARGIN):
            place = np.array([left, -sheet.height - font.line_height / 2])
            sheet.labels.append(PlacedText(place, line, font, colour, is_flush_left=True))
            sheet.height += font.line_height

    for style in picture.edge_styles:
        xs = _MARGIN + np.array([0, _SAMPLE - HEAD_LENGTH, _SAMPLE])
        points = np.column_stack([xs, np.full(3, -sheet.height - font.line_height / 2)])
        sheet.lines.append(Line(points, style.colour, style.line, style.is_arrow))
        add(style.meaning, 2 * _MARGIN + _SAMPLE, BLACK)
    add(picture.caption, _MARGIN, GREY)
    sheet.height += _MARGIN / 2


def _write(sheet: Sheet, text: str, font: Font, colour: str, x: float, depth: float, room: float) -> float:
    """Add lines of text centred on x in a `room` of this width, from a depth below the top. Returns where they end."""
    for line in font.wrapped(text, room - 2 * _MARGIN + 1e-9):
        sheet.labels.append(PlacedText(np.array([x, -depth - font.line_height / 2]), line, font, colour))
        depth += font.line_height
    return depth
