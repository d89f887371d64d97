"""Blocks of wires, from which the tensor factors of a process are put together."""

from collections.abc import Callable, Iterable
from typing import TypeAlias

from qcd.algebra.dims import Wire
from qcd.algebra.graph import overlapping

Block: TypeAlias = frozenset[Wire]


def joined(sets: Iterable[Iterable[Wire]]) -> list[Block]:
    """The unions of the sets that share wires, sorted by their first wire."""
    blocks = [frozenset(each) for each in sets]
    return sorted((frozenset().union(*(blocks[k] for k in group)) for group in overlapping(blocks)), key=min)


def independent_unions(blocks: Iterable[Block], are_independent: Callable[[Block, Block], bool]) -> list[Block]:
    """The finest unions of these blocks that are independent, even if no pair of blocks shows a correlation.

    As in `finest_factors`, blocks are added one at a time. A factor so far either stays independent of all the rest, or
    joins the new block.
    """
    factors: list[Block] = []
    seen: Block = frozenset()
    for block in blocks:
        seen |= block
        factors = [factor for factor in factors if are_independent(factor, seen - factor)]
        factors.append(seen.difference(*factors))
    return factors
