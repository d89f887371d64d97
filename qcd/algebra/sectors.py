"""Sectors: the orthogonal parts of an operator, one for each set of systems that it touches.

A sector is an integer whose bit k is set if system k is touched, that is, carries a traceless operator. Every linear
condition on a process says that some sectors vanish, so the squared norms of the sectors answer all of them at once,
by sums of non-negative numbers that lose no digits.
"""

import functools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from qcd.algebra.dims import Dims, Wire
from qcd.support.arrays import Array


def bits(dims: Dims, wires: Iterable[Wire]) -> int:
    """The sector that touches exactly these wires."""
    chosen = set(wires)
    return sum(1 << k for k, wire in enumerate(dims.sizes) if wire in chosen)


def party_bits(dims: Dims, parties: Iterable[int]) -> int:
    chosen = set(parties)
    return bits(dims, (wire for wire in dims.sizes if wire.party in chosen))


def all_sectors(dims: Dims) -> Array:
    return np.arange(1 << len(dims.sizes))


def wires_of(dims: Dims, sector: int) -> list[Wire]:
    """The systems that a sector touches. This is the inverse of `bits`."""
    return [wire for k, wire in enumerate(dims.sizes) if sector >> k & 1]


def touching(dims: Dims, wires: Iterable[Wire]) -> Array:
    """For each sector, whether it touches at least one of these systems X. Those sectors make up W - _X W."""
    return touches(all_sectors(dims), bits(dims, wires))


def within(dims: Dims, wires: Iterable[Wire]) -> Array:
    """For each sector, whether it touches no system but these. Those sectors make up the marginal on these systems."""
    return lies_within(all_sectors(dims), bits(dims, wires))


def touches(sectors: Array | int, systems: int) -> Array:
    """Whether a sector, or each of an array of sectors, touches at least one of the systems in a bit mask."""
    return np.not_equal(sectors & systems, 0)


def lies_within(sectors: Array | int, systems: int) -> Array:
    """Whether a sector, or each of an array of sectors, touches no system outside a bit mask."""
    return np.equal(sectors & ~systems, 0)


def valid_sectors(dims: Dims) -> Array:
    """Which sectors a process may have: the empty one, and those that touch some party on its input alone."""
    sectors = all_sectors(dims)
    allowed = sectors == 0
    for wire in dims.inputs:
        allowed |= sectors & party_bits(dims, [wire.party]) == bits(dims, [wire])
    return allowed


def comb_sectors(dims: Dims, order: Sequence[int]) -> Array:
    """Which sectors a comb may have: those whose latest party is touched on its input alone."""
    return layered_sectors(dims, [[party] for party in order])


def layered_sectors(dims: Dims, layers: Iterable[Iterable[int]]) -> Array:
    """The same for layers, within which no party signals to another."""
    sectors, outputs = all_sectors(dims), bits(dims, dims.outputs)
    allowed = sectors == 0
    for layer in layers:
        touched = sectors & party_bits(dims, layer)
        allowed = np.where(touched != 0, touched & outputs == 0, allowed)
    return allowed


def share(weights: Array, part: int, traced: int = 0) -> float:
    """The relative norm of what touches `part`, once the systems in `traced` are traced out."""
    sectors = np.arange(len(weights))
    left = weights * (sectors & traced == 0)
    return math.sqrt(left @ (sectors & part != 0) / left.sum())


@functools.cache
def helmert(size: int) -> Array:
    """An orthogonal matrix whose first row is uniform: it splits a diagonal into its mean and the rest."""
    steps = np.arange(size)
    matrix = np.tri(size, k=-1) - np.diag(steps)
    matrix[0] = 1
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)
