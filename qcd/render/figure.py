"""A scene as a matplotlib figure. No global state of pyplot is touched."""

import io
import math
from collections import Counter
from typing import Literal

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from matplotlib.path import Path
from scipy.interpolate import make_interp_spline

from qcd.render.scene import COLOURS, Edge, Node, Scene
from qcd.support.arrays import Array

_STYLES: dict[str, Literal["--", ":", "-"]] = {"secondary": "--", "influence": ":"}
_LEGEND = {
    "primal": "primal arrow",
    "secondary": "secondary arrow",
    "influence": "influence (not a DAG)",
    "latent": "to or from a latent node",
}
_HALF_HEIGHT = 0.2  # of a node, in inches, as all lengths here


class _NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a plain Figure only once pyplot has been set up."""
        return to_bytes(self, "png")


def to_figure(scene: Scene) -> Figure:
    widths = {n: max(_HALF_HEIGHT, 0.12 + 0.05 * len(node.label)) for n, node in scene.nodes.items()}
    centres, routes = _place(scene, 2 * max(widths.values()) + (1.2 if scene.title else 0.6))
    figure = _NotebookFigure()
    axes = figure.add_axes((0, 0, 1, 1))
    pairs = Counter(frozenset((edge.source, edge.target)) for edge in scene.edges)
    seen: Counter[frozenset[int]] = Counter()
    points = [np.array(list(centres.values()))]
    for edge, route in zip(scene.edges, routes):
        pair = frozenset((edge.source, edge.target))
        bend = 0.36 * (seen[pair] - (pairs[pair] - 1) / 2) * (1 if edge.source < edge.target else -1)
        seen[pair] += 1
        points.append(_curve(route, bend))
        _draw_edge(axes, edge, points[-1], widths)
    for number, node in scene.nodes.items():
        _draw_node(axes, node, centres[number])
    pad = np.array([max(widths.values()) + 0.2, 0.75 if scene.title else 0.35])
    low, high = np.vstack(points).min(axis=0) - pad, np.vstack(points).max(axis=0) + pad
    grow = np.array([max(0, 4.2 - (high - low)[0]) / 2 if scene.title else 0, 0])
    axes.set(xlim=((low - grow)[0], (high + grow)[0]), ylim=(low[1], high[1]))
    axes.set_axis_off()
    figure.set_size_inches(*(high - low + 2 * grow))
    if scene.title:
        _add_title_and_legend(axes, scene)
    return figure


def to_bytes(figure: Figure, kind: str) -> bytes:
    """PNG, SVG or PDF. The same figure gives the same bytes."""
    buffer = io.BytesIO()
    metadata = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}.get(kind)
    with matplotlib.rc_context({"svg.hashsalt": "qcd", "svg.fonttype": "none"}):
        figure.savefig(buffer, format=kind, dpi=min(150, 8000 / max(figure.get_size_inches())), metadata=metadata)
    return buffer.getvalue()


def _place(scene: Scene, gap: float) -> tuple[dict[int, Array], list[Array]]:
    if scene.layers is not None and all(edge.source != edge.target for edge in scene.edges):
        centres, routes = scene.positions()
        scale = np.array([gap, 0.95 if scene.title else 0.65])
        return {node: scale * centre for node, centre in centres.items()}, [scale * np.array(r) for r in routes]
    step = 2 * math.pi / len(scene.nodes)
    radius = 0.65 * gap / max(math.sin(step / 2), 0.1)
    ring = {n: radius * np.array([-math.cos(k * step), math.sin(k * step)]) for k, n in enumerate(scene.nodes)}
    return ring, [np.array([ring[edge.source], ring[edge.target]]) for edge in scene.edges]


def _curve(route: Array, bend: float) -> Array:
    steps = np.linspace(0, 1, 60 * len(route))
    along = route[-1] - route[0]
    if not along.any():  # an arrow from a party to itself, as a faulty algorithm may give
        return route[0] + 0.22 * np.c_[np.sin(2 * np.pi * steps), 1 - np.cos(2 * np.pi * steps)]
    points = make_interp_spline(np.linspace(0, 1, len(route)), route, k=min(2, len(route) - 1))(steps)
    return points + np.outer(4 * steps * (1 - steps), bend * np.array([-along[1], along[0]]) / np.hypot(*along))


def _draw_node(axes: Axes, node: Node, centre: Array) -> None:
    if node.latent:
        box = {"boxstyle": "square,pad=0.4", "facecolor": "white", "edgecolor": COLOURS["latent"], "linestyle": "--"}
    else:
        shape = "circle,pad=0.45" if len(node.label) < 3 else "round,pad=0.55"
        box = {"boxstyle": shape, "facecolor": "#e3eef8", "edgecolor": COLOURS["primal"], "linestyle": "-"}
    x, y = centre
    axes.text(x, y, node.label, ha="center", va="center", fontsize=11, bbox={**box, "linewidth": 1.3}, parse_math=False)


def _add_title_and_legend(axes: Axes, scene: Scene) -> None:
    axes.annotate(scene.title, (0.5, 1), (0, -8), "axes fraction", "offset points", ha="center", va="top", size=12)
    kinds = [kind for kind in _LEGEND if any(edge.kind == kind for edge in scene.edges)]
    handles = [Line2D([], [], color=COLOURS[k], linestyle=_STYLES.get(k, "-"), label=_LEGEND[k]) for k in kinds]
    axes.legend(handles=handles, loc="lower center", ncols=3, frameon=False, fontsize=8)


def _draw_edge(axes: Axes, edge: Edge, points: Array, widths: dict[int, float]) -> None:
    outside = np.ones(len(points), dtype=bool)
    for centre, node in ((points[0], edge.source), (points[-1], edge.target)):
        outside &= (((points - centre) / (widths[node] + 0.03, _HALF_HEIGHT + 0.03)) ** 4).sum(axis=1) > 1
    points, colour = points[outside], COLOURS[edge.kind]
    axes.plot(*points[:-3].T, color=colour, linestyle=_STYLES.get(edge.kind, "-"), linewidth=1.3)
    axes.add_patch(FancyArrowPatch(path=Path(points[[-5, -1]]), arrowstyle="-|>", mutation_scale=13, color=colour))
    box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    x, y = points[int(0.38 * len(points))]
    axes.text(x, y, edge.label, ha="center", va="center", size=8, color=colour, bbox=box)
