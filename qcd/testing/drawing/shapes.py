"""Complete lists of small DAGs and of kinds of sector, without regard to how the parties are numbered."""

import functools
import itertools
from typing import NamedTuple, TypeAlias

from qcd.generators.dags import Edges

Touch: TypeAlias = tuple[bool, int]  # whether a party's input is touched, and how many of its output subsystems

_MOST_PARTIES = 5
_MOST_SYSTEMS = 5
_INPUT: Touch = (True, 0)
_OUTPUT: Touch = (False, 1)


class Shape(NamedTuple):
    parties: int
    edges: Edges
    is_basic: bool  # it is tried by default, whatever its side


@functools.cache
def dag_shapes() -> tuple[Shape, ...]:
    """Every DAG on up to five parties that has no lone party, and some deep or wide ones beyond.

    The basic ones are those on up to four parties, and those in which no arrow repeats what a path already orders.
    Between them they have every causal order of five parties.
    """
    shapes = []
    for count in range(2, _MOST_PARTIES + 1):
        pairs = list(itertools.combinations(range(1, count + 1), 2))
        seen: set[frozenset[tuple[int, int]]] = set()
        for size in range(1, len(pairs) + 1):
            for edges in itertools.combinations(pairs, size):
                if frozenset(edges) not in seen and len(set(itertools.chain(*edges))) == count:
                    shapes.append(Shape(count, edges, count < _MOST_PARTIES or not _has_shortcut(edges)))
                    for numbers in itertools.permutations(range(1, count + 1)):
                        seen.add(frozenset((numbers[a - 1], numbers[b - 1]) for a, b in edges))
    beyond = [
        (6, tuple(itertools.pairwise(range(1, 7)))),  # a path of five arrows
        (6, ((1, 2), (3, 4), (5, 6))),  # three pairs
        (6, ((1, 5), (2, 5), (3, 6), (4, 6))),  # two colliders
        (6, ((1, 4), (2, 4), (3, 5), (4, 6), (5, 6))),  # a tree
        (7, tuple((parent, 7) for parent in range(1, 7))),  # six parents
        (8, ((1, 2), (3, 4), (5, 6), (7, 8))),  # four pairs
        (12, ((1, 2), (2, 3), (4, 5))),  # parties whose numbers have two digits
    ]
    return (*shapes, *(Shape(count, edges, True) for count, edges in beyond))


@functools.cache
def sector_shapes() -> tuple[tuple[Touch, ...], ...]:
    """Every valid way to touch up to five systems, and the parities and shared secrets of six and seven.

    Each lists the parties that are touched. One of them is always touched on its input alone.
    """
    touches = [(has_input, outputs) for has_input in (True, False) for outputs in range(_MOST_SYSTEMS)]
    touches.remove((False, 0))
    shapes = []
    for count in range(_MOST_SYSTEMS):
        for others in itertools.combinations_with_replacement(touches, count):
            if sum(has_input + outputs for has_input, outputs in others) < _MOST_SYSTEMS:
                shapes.append((*others, _INPUT))
    for count in (5, 6):
        shapes += [(*[_OUTPUT] * count, _INPUT), (_OUTPUT, *[_INPUT] * count)]
    return tuple(shapes)


def _has_shortcut(edges: Edges) -> bool:
    """Whether some edge joins two parties that a longer path joins too. Edges lead to higher numbers."""
    below: dict[int, set[int]] = {}
    for party in sorted({party for edge in edges for party in edge}, reverse=True):
        children = {target for source, target in edges if source == party}
        further = set().union(*(below[child] for child in children))
        if children & further:
            return True
        below[party] = children | further
    return False
