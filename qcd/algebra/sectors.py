"""Sectors: the orthogonal parts of an operator, one for each set of systems that it touches.

Expand W in products of Pauli or Gell-Mann matrices. A term *touches* a system if its factor there is traceless, and not
the identity. A *sector* collects the terms that touch the same systems, such as the terms on A_O B_I. It is written as
an integer whose bit k is set if system k of `dims.sizes` is touched. For "2:2,2:1" the systems are 1i, 1o and 2i, so
the terms on 1o and 2i form sector 0b110 = 6. The *weight* of a sector is its squared Frobenius norm.

Every linear condition on a process says that some sectors vanish, so the weights answer all of them at once, by sums of
non-negative numbers that lose no digits. Below, _X W = Tr_X W ⊗ 1/d_X.
"""

import functools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from qcd.algebra.dims import Dims, Wire
from qcd.support.arrays import Array


def bits(dims: Dims, wires: Iterable[Wire]) -> int:
    """The bit mask of these systems, which is also the sector that touches exactly them."""
    chosen = set(wires)
    return sum(1 << k for k, wire in enumerate(dims.sizes) if wire in chosen)


def party_bits(dims: Dims, parties: Iterable[int]) -> int:
    """The bit mask of all the systems of these parties, both inputs and outputs."""
    chosen = set(parties)
    return bits(dims, (wire for wire in dims.sizes if wire.party in chosen))


def all_sectors(dims: Dims) -> Array:
    """The sectors 0, 1, …, 2ⁿ - 1, where n is the number of systems above dimension 1."""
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
    """For each sector, whether a valid process matrix may have it.

    Allowed are the identity's sector 0, and every sector that touches some party's input but not that party's output.
    So terms on A_O B_I are allowed, and terms on A_I A_O are not.
    """
    sectors = all_sectors(dims)
    allowed = sectors == 0
    for wire in dims.inputs:
        touched_of_party = sectors & party_bits(dims, [wire.party])
        allowed |= touched_of_party == bits(dims, [wire])
    return allowed


def comb_sectors(dims: Dims, order: Sequence[int]) -> Array:
    """For each sector, whether a comb with this order of the parties may have it.

    Allowed are sector 0, and every sector in which the latest party that is touched is touched on its input alone.
    """
    return layered_sectors(dims, [[party] for party in order])


def layered_sectors(dims: Dims, layers: Iterable[Iterable[int]]) -> Array:
    """For each sector, whether a process may have it if each party signals only to parties of later layers.

    The layers are sets of parties, earliest first. Allowed are sector 0, and every sector in which the latest layer
    that is touched is touched on inputs alone.
    """
    sectors, outputs = all_sectors(dims), bits(dims, dims.outputs)
    allowed = sectors == 0
    for layer in layers:
        systems = party_bits(dims, layer)
        # For a sector that touches this layer, the earlier layers no longer matter.
        allowed = np.where(touches(sectors, systems), ~touches(sectors, systems & outputs), allowed)
    return allowed


def share(weights: Array, part: int, traced: int = 0) -> float:
    """How much a marginal M of W depends on some systems X: ‖M - _X M‖ / ‖M‖, from the weights of W's sectors.

    `part` is the bit mask of X, and `traced` is the bit mask of the systems that are traced out of W to give M.
    """
    sectors = np.arange(len(weights))
    in_marginal = np.where(touches(sectors, traced), 0.0, weights)
    dependent_weight = in_marginal @ touches(sectors, part)
    return math.sqrt(dependent_weight / in_marginal.sum())


@functools.cache
def helmert(size: int) -> Array:
    """The size × size Helmert matrix: an orthogonal matrix whose first row is uniform.

    Applied to the diagonal of an operator, it separates the identity's part (entry 0) from the traceless rest.
    """
    steps = np.arange(size)
    matrix = np.tri(size, k=-1) - np.diag(steps)
    matrix[0] = 1
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)
