"""Where a graph's nodes, arrows and labels go: the layered method of Sugiyama, Tagawa and Toda, as Graphviz uses it.

A `Scene` is the graph to be drawn. Its nodes are sorted into *layers*, from causes on the left to effects on the right.
Layer k is drawn in *column* 2k. The odd columns are the *gaps* between the layers, and hold no nodes. For example, an
arrow from layer 0 to layer 2 starts in column 0, has a *waypoint* in each of the columns 1, 2 and 3, and ends in column
4. Its *links* are the four pairs of consecutive points on that way.

1. Each node gets a column. An arrow that closes a cycle is laid out backwards.
2. An arrow gets a waypoint in each column that it passes. Its label goes at its first waypoint, which is in a gap.
3. The waypoints and nodes of each column are ordered so that few arrows cross.
4. Each is moved towards the height of its neighbours along the links, as far as the others leave room.

A label has a place of its own. Arrows run level across the width of a gap's labels, and bend only to the left and right
of them. So no label meets another label or another arrow that passes. Graphviz itself is not used, as pip cannot
install it. All lengths are in inches.

A graph that runs downwards is laid out in the same way, with the widths and heights of its nodes and labels exchanged,
and is then mirrored in the diagonal.
"""

import itertools
from collections import defaultdict
from statistics import fmean
from typing import NamedTuple

import networkx
import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import isotonic_regression

from qcd.algebra.graph import depths, layers_of
from qcd.render.lettering import Font
from qcd.render.scene import Edge, Scene
from qcd.support.arrays import Array

NODE_RADIUS = 0.135  # half the height of a node
NAME_FONT, LABEL_FONT = Font(9), Font(7)

_LABEL_HEIGHT = 0.11
_NODE_GAP, _LABEL_GAP, _LINE_ROOM = 0.14, 0.04, 0.07  # the free height around a node or label, and that of a line
_CLEARANCE, _STEEPEST = 0.17, 1.8  # the least room between columns for arrows to bend in, and their largest mean slope
_CURVE_STEP = 0.004  # between the points of a curve, from left to right
_SWEEPS = 12  # how often the columns are passed over, to and fro


class Route(NamedTuple):
    """The curve that an edge follows, and the place of its label."""

    curve: Array  # closely spaced points, from the source's centre to the target's
    label_at: Array


class Placement(NamedTuple):
    """Where everything in one scene goes: each node's centre and half-width, and each edge's route."""

    centres: dict[int, Array]
    half_widths: dict[int, float]
    routes: list[Route]  # one for each edge
    size: Array  # the width and height of the rectangle around all of it, whose centre is the origin


class _Waypoint(NamedTuple):
    """The place where the edge with this number passes through a column."""

    edge: int
    column: int


_Item = int | _Waypoint  # a node, or a waypoint of an edge


def lay_out(scene: Scene, names: Font = NAME_FONT, downwards: bool = False) -> Placement:
    """Place the nodes, edges and labels of a graph. The nodes have room for their names in the font `names`."""
    half_widths = {n: max(NODE_RADIUS, 0.06 + names.width(node.label) / 2) for n, node in scene.nodes.items()}
    node_sizes = {n: 2 * np.array([half_width, NODE_RADIUS]) for n, half_width in half_widths.items()}
    label_sizes = [np.array([LABEL_FONT.width(e.label) + 0.04, _LABEL_HEIGHT]) * bool(e.label) for e in scene.edges]
    mirror = np.array([[0, -1], [-1, 0]]) if downwards else np.eye(2)
    centres, routes = _from_left_to_right(
        scene, {n: abs(size @ mirror) for n, size in node_sizes.items()}, [abs(size @ mirror) for size in label_sizes]
    )
    boxes = [(centres[n] @ mirror, size) for n, size in node_sizes.items()]
    boxes += [(route.label_at @ mirror, size) for route, size in zip(routes, label_sizes)]
    corners = [centre + sign * size / 2 for centre, size in boxes for sign in (-1, 1)]
    points = np.vstack([*corners, *(route.curve @ mirror for route in routes)])
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    return Placement(
        {node: centre @ mirror - middle for node, centre in centres.items()},
        half_widths,
        [Route(route.curve @ mirror - middle, route.label_at @ mirror - middle) for route in routes],
        np.ptp(points, axis=0),
    )


def _from_left_to_right(
    scene: Scene, node_sizes: dict[int, Array], label_sizes: list[Array]
) -> tuple[dict[int, Array], list[Route]]:
    """The nodes' centres and the edges' routes, by the four steps at the top of this module."""
    column_of = {node: 2 * depth for node, depth in _layer_numbers(scene).items()}  # the odd columns are the gaps
    columns: dict[int, list[_Item]] = defaultdict(list)
    room: dict[_Item, float] = {node: size[1] + _NODE_GAP for node, size in node_sizes.items()}
    widths: dict[int, float] = defaultdict(float)
    for node, column in column_of.items():
        columns[column].append(node)
        widths[column] = max(widths[column], node_sizes[node][0])
    chains: list[list[_Item]] = []
    for number, edge in enumerate(scene.edges):
        waypoints = _waypoints(number, edge, column_of)
        for waypoint in waypoints:
            columns[waypoint.column].append(waypoint)
            room[waypoint] = _LINE_ROOM
        if edge.label:
            room[waypoints[0]] = label_sizes[number][1] + _LABEL_GAP
            widths[waypoints[0].column] = max(widths[waypoints[0].column], label_sizes[number][0])
        chains.append([edge.source, *waypoints, edge.target])

    ordered = [columns[k] for k in sorted(columns)]
    links = [pair for chain in chains for pair in itertools.pairwise(chain)]
    heights = _heights(_ordered_for_few_crossings(ordered, links), links, room)
    rises: dict[int, float] = defaultdict(float)  # the largest, from each column to the next
    number_of = {item: k for k in columns for item in columns[k]}
    for one, other in links:
        k = min(number_of[one], number_of[other])
        rises[k] = max(rises[k], abs(heights[one] - heights[other]))
    lefts = np.cumsum([0, *(widths[k] + max(_CLEARANCE, rises[k] / _STEEPEST) for k in range(max(columns) + 1))])
    place = {item: np.array([lefts[k] + widths[k] / 2, -heights[item]]) for item, k in number_of.items()}

    def route(edge: Edge, chain: list[_Item]) -> Route:
        """The route of an edge along its waypoints. It runs level across each gap, where the labels are."""
        direction, points = np.sign(number_of[chain[-1]] - number_of[chain[0]]), []
        for item in chain:
            half_gap = np.array([widths[number_of[item]] / 2 if number_of[item] % 2 else 0, 0])
            if direction and half_gap.any():
                points += [place[item] - direction * half_gap, place[item] + direction * half_gap]
            else:  # an arrow that turns round does so before the labels, unless it has one
                points.append(place[item] if edge.label else place[item] - half_gap)
        return Route(_curve(np.array(points)), place[chain[1]])

    return {node: place[node] for node in scene.nodes}, list(map(route, scene.edges, chains))


def _curve(points: Array) -> Array:
    """Closely spaced points on a smooth curve through the given ones.

    Between columns the curve is a monotone cubic, which never overshoots a point. An edge that starts and ends in the
    same column is a Bézier curve that goes out to the side and comes back.
    """
    if length := abs(points[-1, 0] - points[0, 0]):
        x = np.linspace(points[0, 0], points[-1, 0], min(int(length / _CURVE_STEP), 150 * len(points)))
        return np.column_stack([x, PchipInterpolator(*points[points[:, 0].argsort()].T)(x)])
    t = np.linspace(0, 1, 300)[:, None]
    spread = np.array([0, 0.2 if points[0, 1] == points[-1, 1] else 0])
    apex = (8 * points[1] - points[0] - points[-1]) / 6  # the curve then passes through the middle point
    return (1 - t) ** 3 * points[0] + 3 * (1 - t) * t * (apex + (1 - 2 * t) * spread) + t**3 * points[-1]


def _layer_numbers(scene: Scene) -> dict[int, int]:
    """The number of each node's layer, from left to right.

    These are the scene's causal layers if it has them. Otherwise they follow from the arrows, with the nodes of each
    cycle put one after another in the order of their numbers.
    """
    if scene.layers is not None:
        return depths(scene.layers)
    pairs = [(edge.source, edge.target) for edge in scene.edges if edge.source != edge.target]
    graph = networkx.DiGraph(pairs)
    cycle_of = {node: k for k, nodes in enumerate(networkx.strongly_connected_components(graph)) for node in nodes}
    forward = [(min(pair), max(pair)) if cycle_of[pair[0]] == cycle_of[pair[1]] else pair for pair in pairs]
    return depths(layers_of(scene.nodes, forward) or ())


def _waypoints(number: int, edge: Edge, column_of: dict[int, int]) -> list[_Waypoint]:
    """The waypoints of an edge: one in each column strictly between its ends.

    An edge between two nodes of the same column gets one waypoint, in the gap to their right.
    """
    start, end = column_of[edge.source], column_of[edge.target]
    step = 1 if start <= end else -1
    return [_Waypoint(number, column) for column in range(start + step, end, step) or [start + 1]]


def _ordered_for_few_crossings(columns: list[list[_Item]], links: list[tuple[_Item, _Item]]) -> list[list[_Item]]:
    """The columns, each reordered from top to bottom so that few edges cross.

    Each column is sorted by the mean place of its items' neighbours in the column before. This is repeated from the
    left and from the right in turn, and the arrangement with the fewest crossings is kept.
    """
    number = {item: k for k, column in enumerate(columns) for item in column}
    beside: dict[tuple[_Item, int], list[_Item]] = defaultdict(list)
    for one, other in links:
        beside[one, number[other]].append(other)
        beside[other, number[one]].append(one)
    place = {item: (row + 0.5) / len(column) for column in columns for row, item in enumerate(column)}

    def crossings() -> int:
        total = 0
        for k, column in enumerate(columns[:-1]):
            ends = np.array([(place[item], place[other]) for item in column for other in beside[item, k + 1]])
            if len(ends):
                total += int(np.sum((ends[:, None, 0] < ends[:, 0]) & (ends[:, None, 1] > ends[:, 1])))
        return total

    best = (crossings(), [list(column) for column in columns])
    for sweep in range(2 * _SWEEPS):
        step = -1 if sweep % 2 else 1
        for k in range(len(columns))[::step]:
            column = columns[k]
            means = {item: fmean(place[other] for other in beside[item, k - step] or [item]) for item in column}
            column.sort(key=means.__getitem__)
            place |= {item: (row + 0.5) / len(column) for row, item in enumerate(column)}
        if (count := crossings()) < best[0]:
            best = (count, [list(column) for column in columns])
    return best[1]


def _heights(
    columns: list[list[_Item]], links: list[tuple[_Item, _Item]], room: dict[_Item, float]
) -> dict[_Item, float]:
    """The height of each node and waypoint, chosen so that edges run as level as they can.

    Column by column, each item moves towards the mean height of its neighbours. The nearest heights that keep the
    column's order, and give each item its `room`, are found by isotonic regression.
    """
    neighbours: dict[_Item, list[_Item]] = defaultdict(list)
    for one, other in links:
        weight = (
            4 if isinstance(one, _Waypoint) and isinstance(other, _Waypoint) else 1
        )  # long arrows should run straight
        neighbours[one] += [other] * weight
        neighbours[other] += [one] * weight
    packed = [np.cumsum([room[item] for item in column]) - [room[item] / 2 for item in column] for column in columns]
    heights = {item: y - stacked.mean() for column, stacked in zip(columns, packed) for item, y in zip(column, stacked)}
    for sweep in range(4 * _SWEEPS):
        for column, stacked in list(zip(columns, packed))[:: -1 if sweep % 2 else 1]:
            wanted = np.array([fmean(heights[other] for other in neighbours[item] or [item]) for item in column])
            weights = [len(neighbours[item]) or 1e-3 for item in column]
            heights |= zip(column, isotonic_regression(wanted - stacked, weights=weights).x + stacked)
    return heights
