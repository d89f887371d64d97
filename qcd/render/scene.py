"""What a drawing of a causal structure shows, and where, apart from how it is drawn."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

from qcd.algebra.dims import Arrow, Dims
from qcd.algebra.graph import depths, layers_of
from qcd.discovery.hidden import HiddenCauses
from qcd.discovery.result import HEADLINES, Discovery

COLOURS = {"primal": "#1f4e79", "secondary": "#b45f06", "influence": "#6b6b6b", "latent": "#7b3294", "wrong": "#c62828"}


class Node(NamedTuple):
    label: str
    latent: bool = False


class Edge(NamedTuple):
    source: int
    target: int
    kind: str  # a key of COLOURS
    label: str = ""


@dataclass(frozen=True)
class Scene:
    title: str
    nodes: dict[int, Node]
    edges: list[Edge]
    layers: Sequence[Sequence[int]] | None

    def positions(self) -> tuple[dict[int, tuple[float, float]], list[list[tuple[float, float]]]]:
        """A column for each layer, and a route for each edge that keeps clear of the nodes it passes."""
        assert self.layers is not None
        depth = depths(self.layers)
        columns: list[list[object]] = [list(layer) for layer in self.layers]
        routes: dict[tuple[int, int], list[object]] = {}
        before, after = defaultdict(list), defaultdict(list)
        for source, target in dict.fromkeys((edge.source, edge.target) for edge in self.edges):
            stops = [(source, target, k) for k in range(depth[source] + 1, depth[target])]
            for stop in stops:
                columns[stop[2]].append(stop)
            routes[source, target] = route = [source, *stops, target]
            for early, late in itertools.pairwise(route):
                before[late].append(early)
                after[early].append(late)
        place: dict[object, tuple[float, float]] = {}
        forwards, backwards = range(len(columns)), range(len(columns) - 1, -1, -1)
        for neighbours, sweep in ((before, forwards), (after, backwards), (before, forwards)):
            for k in sweep:  # each node moves towards the mean height of its neighbours
                column = columns[k]
                height = {n: fmean(place.get(m, (0, 0))[1] for m in neighbours[n] or [n]) for n in column}
                column.sort(key=height.__getitem__, reverse=True)
                place |= {node: (k, (len(column) - 1) / 2 - row) for row, node in enumerate(column)}
        paths = [[place[stop] for stop in routes[edge.source, edge.target]] for edge in self.edges]
        return {node: place[node] for node in self.nodes}, paths


def scene_of(result: Discovery | HiddenCauses) -> Scene:
    if isinstance(result, HiddenCauses):
        return _extended(result) if result.nodes else scene_of(result.discovery)
    dims, title = result.dims, HEADLINES[result.verdict]
    kinds = [each["kind"] for each in result.arrow_details()] or itertools.repeat("influence")
    # Influences on single inputs need not show the cycle of an unordered process, so they would mislead there.
    arrows = result.arrows or (result.influences if result.verdict == "ordered" else ())
    edges = [_edge(dims, arrow, kind, f"{result.influences[arrow]:.2g}") for arrow, kind in zip(arrows, kinds)]
    return Scene(title, _parties(dims), edges, result.layers)


def scene_of_arrows(dims: Dims, arrows: Iterable[Arrow], wrong: Iterable[Arrow]) -> Scene:
    """A bare graph, which may have cycles, with some arrows marked."""
    marked = set(wrong)
    edges = [_edge(dims, arrow, "wrong" if arrow in marked else "primal") for arrow in arrows]
    return Scene("", _parties(dims), edges, layers_of(dims.numbers, [(edge.source, edge.target) for edge in edges]))


def _extended(hidden: HiddenCauses) -> Scene:
    dims = hidden.discovery.dims
    nodes, edges = _parties(dims), []
    for channel in hidden.mechanisms:
        edges += [_edge(dims, wire.to(to.party), "primal") for wire in channel.sources for to in channel.targets]
    for number, node in enumerate(hidden.nodes, len(dims) + 1):
        nodes[number] = Node(node.name, latent=True)
        edges += [_edge(dims, wire.to(number), "latent") for wire in node.reads]
        edges.append(Edge(number, node.child, "latent"))
        if node.memory > 1:
            edges.append(Edge(number, number + 1, "latent", f"memory {node.memory}"))
    layers = layers_of(nodes, [(edge.source, edge.target) for edge in edges])
    return Scene(HEADLINES["ordered"], nodes, edges, layers)


def _parties(dims: Dims) -> dict[int, Node]:
    return {party: Node(dims.name(party)) for party in dims.numbers}


def _edge(dims: Dims, arrow: Arrow, kind: str, note: str = "") -> Edge:
    subsystem = f"o{arrow.subsystem}" if len(dims.party(arrow.source).outputs) > 1 else ""
    return Edge(arrow.source, arrow.target, kind, ": ".join(filter(None, [subsystem, note])))
