"""A picture as TikZ code that a paper can \\input, copied from its `Sheet`. The text is set in the paper's font."""

import warnings

import numpy as np

from qcd.render.sheet import Box, Line, PlacedText, Sheet
from qcd.render.tex_text import FALLBACK_DEFINITION, to_tex, unspelt_letters
from qcd.support.arrays import Array
from qcd.support.errors import TooLargeError

_CM = 2.54  # in an inch
_LARGEST = 500  # centimetres; TeX has no length above 575 cm
_CURVE_ERROR = 0.001  # inches by which a curve may move when points are left out


def to_tikz(sheet: Sheet) -> str:
    """The text of a .tex file that holds one `tikzpicture`, under a comment on how to use it."""
    width, height = _CM * sheet.width, _CM * sheet.height
    if max(width, height) > _LARGEST:
        raise TooLargeError(f"The picture is {width:.0f} cm by {height:.0f} cm, too large for TeX. Write a .dot file.")
    marks: list[Line | Box | PlacedText] = [*sheet.lines, *sheet.boxes, *sheet.labels]
    colours = sorted({mark.colour for mark in marks} | {box.fill for box in sheet.boxes if box.fill})
    unspelt = [label.text for label in sheet.labels if unspelt_letters(label.text)]
    if unspelt:
        warnings.warn(
            f"pdfLaTeX lacks some characters of {unspelt[0]!r}, and will print their codes, such as [U+4E2D]. "
            "Use XeLaTeX or LuaLaTeX with a font that has them.",
            stacklevel=3,
        )
    packages = "tikz,amsmath,amssymb" if any(label.font.has_math for label in sheet.labels) else "tikz"
    body = [
        *([FALLBACK_DEFINITION] if unspelt else []),
        *(rf"\definecolor{{{_colour(colour)}}}{{HTML}}{{{colour[1:].upper()}}}" for colour in colours),
        rf"\useasboundingbox (0,0) rectangle {_point(np.array([sheet.width, -sheet.height]))};",
        *map(_line, sheet.lines),
        *map(_box, sheet.boxes),
        *map(_label, sheet.labels),
    ]
    return "\n".join(
        [
            f"% A causal structure drawn by qcd, {width:.1f} cm wide and {height:.1f} cm high.",
            rf"% Put \usepackage{{{packages}}} in the preamble, and \input this file inside a figure.",
            r"\begin{tikzpicture}[x=1cm, y=1cm, line width=0.8pt, line join=round, inner sep=0pt]",
            *(f"  {statement}" for statement in body),
            "\\end{tikzpicture}%\n",
        ]
    )


def _line(line: Line) -> str:
    """The statement that draws a line or an arrow."""
    points = [*_thinned(line.points[:-1]), line.points[-1]]
    tip = ", -latex" if line.is_arrow else ""
    return rf"\draw[{_colour(line.colour)}, {line.line}{tip}] {' -- '.join(map(_point, points))};"


def _box(box: Box) -> str:
    """The statement that draws a node's outline, or a frame."""
    options = f"draw={_colour(box.colour)}, fill={_colour(box.fill) if box.fill else 'none'}, {box.line}"
    corners = f"{_point(box.centre - box.half_size)} rectangle {_point(box.centre + box.half_size)}"
    return rf"\path[{options}, rounded corners={_CM * box.radius:.2f}cm] {corners};"


def _label(label: PlacedText) -> str:
    """The statement that writes one line of text."""
    options = rf"text={_colour(label.colour)}, anchor={'mid west' if label.is_flush_left else 'mid'}"
    options += rf", font=\fontsize{{{label.font.size}}}{{{label.font.size}}}\selectfont"
    if label.hides_line:
        options += ", fill=white, inner sep=1pt"
    return rf"\node[{options}] at {_point(label.place)} {{{to_tex(label.text, label.font.has_math)}}};"


def _thinned(points: Array) -> list[Array]:
    """Few points of a curve whose straight joins stay within 0.001 inches of it, by Douglas and Peucker's method."""
    if len(points) <= 2:
        return list(points)
    chord, offsets = points[-1] - points[0], points - points[0]
    nearest = np.clip(offsets @ chord / max(chord @ chord, 1e-12), 0, 1)[:, None] * chord
    distances = np.linalg.norm(offsets - nearest, axis=1)
    if distances[farthest := int(distances.argmax())] <= _CURVE_ERROR:
        return [points[0], points[-1]]
    return _thinned(points[: farthest + 1])[:-1] + _thinned(points[farthest:])


def _point(place: Array) -> str:
    """A place as a coordinate in centimetres."""
    return f"({_CM * place[0]:.3f},{_CM * place[1]:.3f})"


def _colour(code: str) -> str:
    """The name under which the picture defines the colour with a code such as "#1f4e79"."""
    return f"qcd{code[1:]}"
