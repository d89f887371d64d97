"""Grouping systems into the tensor factors of a process.

A *block* is a set of systems (`Wire` objects) that are known to belong to the same tensor factor.
"""

from collections.abc import Callable, Iterable
from typing import TypeAlias

from qcd.algebra.dims import Wire
from qcd.algebra.graph import overlapping

# A set of systems that belong to the same tensor factor.
WireBlock: TypeAlias = frozenset[Wire]


def merge_overlapping(sets: Iterable[Iterable[Wire]]) -> list[WireBlock]:
    """Merge the sets that share a system, directly or through other sets, and sort the unions by their first system.

    For example, {1i, 2i}, {2i, 3i} and {4i} give {1i, 2i, 3i} and {4i}.
    """
    blocks = [frozenset(each) for each in sets]
    return sorted((frozenset().union(*(blocks[k] for k in group)) for group in overlapping(blocks)), key=min)


def independent_unions(
    blocks: Iterable[WireBlock], are_independent: Callable[[WireBlock, WireBlock], bool]
) -> list[WireBlock]:
    """Merge blocks into the finest groups that are independent of each other.

    `are_independent(a, b)` says whether the marginal on a and b together is the product of the marginals on each.
    Blocks are added one at a time. Each group so far either stays independent of all the other systems added, or is
    merged with the new block. This also finds correlations that no pair of blocks shows, as among three bits of even
    parity.
    """
    factors: list[WireBlock] = []
    added: WireBlock = frozenset()
    for block in blocks:
        added |= block
        factors = [factor for factor in factors if are_independent(factor, added - factor)]
        factors.append(added.difference(*factors))
    return factors
