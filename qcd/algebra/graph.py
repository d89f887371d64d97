"""Layers and components of small graphs. These sit on the hot path, where importing networkx would dominate."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence
from typing import TypeAlias

from qcd.algebra.dims import Arrow, Wire

Layers: TypeAlias = tuple[tuple[int, ...], ...]


def edges_of(arrows: Iterable[Arrow]) -> list[tuple[int, int]]:
    """The source and target of each arrow. Parallel arrows repeat a pair."""
    return [(arrow.source, arrow.target) for arrow in arrows]


def layers_of(nodes: Iterable[int], edges: Iterable[tuple[int, int]]) -> Layers | None:
    """Peel off the sinks repeatedly. Gives the layers, earliest first, or None if there is a cycle.

    >>> layers_of([1, 2, 3], [(1, 2)])
    ((1,), (2, 3))
    """
    children = dict.fromkeys(nodes, 0)
    parents = defaultdict(list)
    for source, target in edges:
        children[source] += 1
        parents[target].append(source)
    layers, layer = [], [node for node, count in children.items() if count == 0]
    while layer:
        layers.append(tuple(sorted(layer)))
        layer = []
        for parent in (parent for node in layers[-1] for parent in parents[node]):
            children[parent] -= 1
            if children[parent] == 0:
                layer.append(parent)
    return tuple(reversed(layers)) if sum(map(len, layers)) == len(children) else None


def layers_of_sectors(parties: Iterable[int], sectors: Iterable[Collection[Wire]]) -> Layers | None:
    """The layers of a process that has these sectors, or None if it has no order.

    A party can be last if no sector touches its output. Tracing it out removes every sector that touches it.
    """
    layers: list[tuple[int, ...]] = []
    left, remaining = set(parties), list(sectors)
    while left:
        remaining = [sector for sector in remaining if all(wire.party in left for wire in sector)]
        senders = {wire.party for sector in remaining for wire in sector if not wire.is_input}
        if senders == left:
            return None
        layers.insert(0, tuple(sorted(left - senders)))
        left = senders
    return tuple(layers)


def depths(layers: Iterable[Iterable[int]]) -> dict[int, int]:
    """The number of each node's layer, from 0."""
    return {node: k for k, layer in enumerate(layers) for node in layer}


def respects(layers: Iterable[Iterable[int]], edges: Iterable[tuple[int, int]]) -> bool:
    """Whether every edge leads to a later layer."""
    depth = depths(layers)
    return all(depth[source] < depth[target] for source, target in edges)


def overlapping(sets: Sequence[Iterable[Hashable]]) -> list[list[int]]:
    """Group the positions of the sets that are joined by shared members."""
    leader = list(range(len(sets)))

    def find(k: int) -> int:
        while leader[k] != k:
            leader[k] = leader[leader[k]]
            k = leader[k]
        return k

    first: dict[Hashable, int] = {}
    for k, members in enumerate(sets):
        for member in members:
            leader[find(k)] = find(first.setdefault(member, k))
    groups = defaultdict(list)
    for k in range(len(sets)):
        groups[find(k)].append(k)
    return list(groups.values())
