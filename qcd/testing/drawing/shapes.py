"""Complete lists of small DAGs and of kinds of sector, up to the numbering of the parties.

A *sector* is the set of terms of W that are traceless on certain systems, which it is said to *touch*, and the identity
on the rest. For example, Z ⊗ Z on A's output and B's input lies in the sector that touches these two.

Two sectors are of one *kind* if they differ only in how the parties and their output subsystems are numbered. So a kind
says, for each party, only whether its input is touched and how many of its output subsystems are.
"""

import functools
import itertools
from typing import NamedTuple, TypeAlias

from qcd.generators.dags import Edges

# How a sector touches one party: whether it touches the input, and how many of the output subsystems.
PartyInSector: TypeAlias = tuple[bool, int]

# The lists are complete up to this many parties in a DAG, and this many systems in a sector. They grow fast beyond.
_MOST_PARTIES = 5
_MOST_SYSTEMS = 5
_INPUT_ONLY: PartyInSector = (True, 0)  # a party that is touched on its input alone
_ONE_OUTPUT: PartyInSector = (False, 1)  # a party that is touched on one output subsystem alone


class DagShape(NamedTuple):
    """One DAG that stands for all DAGs which differ from it only in the numbering of the parties."""

    parties: int  # how many there are
    edges: Edges  # pairs (source, target), each from a lower number to a higher one
    is_basic: bool  # whether a default run tries it even if its matrix is larger than 256×256


@functools.cache
def dag_shapes() -> tuple[DagShape, ...]:
    """Every DAG on two to five parties in which each party has an edge, and seven larger DAGs on up to twelve parties.

    The basic ones are the DAGs on up to four parties, the five-party DAGs in which no edge joins two parties that a
    longer path joins too, and the seven larger DAGs. So every partial order of five parties with no isolated party is
    basic.
    """
    shapes = []
    for count in range(2, _MOST_PARTIES + 1):
        pairs = list(itertools.combinations(range(1, count + 1), 2))
        already_listed: set[frozenset[tuple[int, int]]] = set()
        for size in range(1, len(pairs) + 1):
            for edges in itertools.combinations(pairs, size):
                if frozenset(edges) not in already_listed and len(set(itertools.chain(*edges))) == count:
                    shapes.append(DagShape(count, edges, count < _MOST_PARTIES or not _has_shortcut(edges)))
                    for numbers in itertools.permutations(range(1, count + 1)):
                        already_listed.add(frozenset((numbers[a - 1], numbers[b - 1]) for a, b in edges))
    beyond = [
        (6, tuple(itertools.pairwise(range(1, 7)))),  # a path of five arrows
        (6, ((1, 2), (3, 4), (5, 6))),  # three pairs
        (6, ((1, 5), (2, 5), (3, 6), (4, 6))),  # two colliders
        (6, ((1, 4), (2, 4), (3, 5), (4, 6), (5, 6))),  # a tree
        (7, tuple((parent, 7) for parent in range(1, 7))),  # six parents
        (8, ((1, 2), (3, 4), (5, 6), (7, 8))),  # four pairs
        (12, ((1, 2), (2, 3), (4, 5))),  # parties whose numbers have two digits
    ]
    return (*shapes, *(DagShape(count, edges, True) for count, edges in beyond))


@functools.cache
def sector_shapes() -> tuple[tuple[PartyInSector, ...], ...]:
    """Every kind of sector of a valid process that touches up to five systems, and four kinds that touch six or seven.

    Each kind is a tuple with one entry for each party that is touched. The last party is touched on its input alone, as
    validity demands of some party.

    Two of the larger kinds touch one input and the outputs of five or six other parties, as when that input gets the
    parity of their bits. The other two touch one output and the inputs of five or six other parties, as when the parity
    of their bits equals the bit that was sent.
    """
    touches = [(has_input, outputs) for has_input in (True, False) for outputs in range(_MOST_SYSTEMS)]
    touches.remove((False, 0))
    shapes = []
    for count in range(_MOST_SYSTEMS):
        for others in itertools.combinations_with_replacement(touches, count):
            if sum(has_input + outputs for has_input, outputs in others) < _MOST_SYSTEMS:
                shapes.append((*others, _INPUT_ONLY))
    for count in (5, 6):
        shapes += [(*[_ONE_OUTPUT] * count, _INPUT_ONLY), (_ONE_OUTPUT, *[_INPUT_ONLY] * count)]
    return tuple(shapes)


def _has_shortcut(edges: Edges) -> bool:
    """Whether some edge joins two parties that a longer path joins too, as 1 → 3 does beside 1 → 2 → 3.

    Every edge must lead from a lower number to a higher one.
    """
    descendants: dict[int, set[int]] = {}
    for party in sorted({party for edge in edges for party in edge}, reverse=True):
        children = {target for source, target in edges if source == party}
        further = set().union(*(descendants[child] for child in children))
        if children & further:
            return True
        descendants[party] = children | further
    return False
