"""Sectors: the orthogonal parts of an operator, one for each set of systems that it touches.

A sector is an integer whose bit k is set if system k is touched, that is, carries a traceless operator. Every linear
condition on a process says that some sectors vanish, so the squared norms of the sectors answer all of them at once,
by sums of non-negative numbers that lose no digits.
"""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from qcd.algebra.dims import Dims, Wire
from qcd.support.arrays import Array

_TILE = 32  # side of the tiles that are gathered, and of the transforms applied by one matrix product
_BLOCK = 2**16  # entries handled at a time, so that the work stays in the cache


def bits(dims: Dims, wires: Iterable[Wire]) -> int:
    """The sector that touches exactly these wires."""
    chosen = set(wires)
    return sum(1 << k for k, wire in enumerate(dims.sizes) if wire in chosen)


def party_bits(dims: Dims, parties: Iterable[int]) -> int:
    chosen = set(parties)
    return bits(dims, (wire for wire in dims.sizes if wire.party in chosen))


def all_sectors(dims: Dims) -> Array:
    return np.arange(1 << len(dims.sizes))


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


def sector_weights(matrix: Array, sizes: Sequence[int]) -> Array:
    """The squared Frobenius norm of every sector, in one blocked pass.

    Write an entry as W[r, r + x], adding digit by digit, and apply a Helmert transform r → z to each digit. That is
    an orthogonal change of basis, after which a system is touched exactly if its digit of x or of z is not zero.

    >>> sector_weights(np.kron(np.eye(2), np.diag([3.0, 1.0])), [2, 2]).round(9)
    array([16.,  0.,  4.,  0.])
    """
    if matrix.flags.f_contiguous:
        matrix = matrix.T
    plan = _plan(tuple(sizes), 2 if np.iscomplexobj(matrix) else 1)
    count, tile = len(plan.shifts), len(plan.tile_transform)
    segments = (
        np.ascontiguousarray(matrix, np.result_type(matrix, float)).view(float).reshape(-1, len(plan.gather) // tile)
    )
    firsts = count * np.arange(count * tile).reshape(count, 1, tile)  # of the segments of each tile's rows
    weights = np.zeros(1 << len(sizes))
    step = min(count, max(1, _BLOCK // (count * tile * tile)))
    buffers = np.empty((2, count * step * len(plan.gather)))  # reused, since fresh memory costs more than the sums
    for start in range(0, count, step):
        shifts = slice(start, start + step)
        chosen = (firsts + plan.shifts[:, shifts, None]).ravel()
        block, spare = buffers[:, : len(chosen) * segments.shape[1]]
        segments.take(chosen, axis=0, out=block.reshape(len(chosen), -1), mode="clip")
        block.reshape(-1, len(plan.gather)).take(
            plan.gather, axis=1, out=spare.reshape(-1, len(plan.gather)), mode="clip"
        )
        np.matmul(spare.reshape(-1, tile), plan.tile_transform.T, out=block.reshape(-1, tile))
        done = 1
        for transform in plan.transforms:
            shape = (done, len(transform), -1)
            np.matmul(transform, block.reshape(shape), out=spare.reshape(shape))
            block, spare, done = spare, block, done * len(transform)
        sums = np.square(block, out=block).reshape(-1, len(plan.gather)) @ plan.tile_members
        sectors = (plan.touched[:, None] | plan.touched[shifts])[:, :, None] | plan.tile_sectors
        weights += np.bincount(sectors.ravel(), sums.ravel(), len(weights))
    return weights


class _Digit(NamedTuple):
    base: int
    bit: int


class _Plan(NamedTuple):
    shifts: Array  # [r, x] → r + x, over the tiles
    touched: Array  # tile index → the systems whose digits are not zero
    transforms: list[Array]  # Helmert transforms over the tiles, a few digits each
    gather: Array  # reorders a tile's floats as (real or imaginary, x, r)
    tile_transform: Array
    tile_sectors: Array  # the sectors that occur inside a tile
    tile_members: Array  # [entry of a transformed tile, one of those sectors] → 0 or 1


@functools.lru_cache(maxsize=512)
def _plan(sizes: tuple[int, ...], parts: int) -> _Plan:
    groups: list[list[_Digit]] = [[]]
    for digit in reversed([_Digit(base, 1 << k) for k, size in enumerate(sizes) for base in _primes(size)]):
        if groups[0] and math.prod(each.base for each in groups[0]) * digit.base > _TILE:
            groups.insert(0, [])
        groups[0].insert(0, digit)
    *outer, inner = groups
    shifts, touched = _tables([digit for group in outer for digit in group])
    tile_shifts, tile_touched = _tables(inner)
    tile = len(tile_shifts)
    entries = (np.arange(tile)[:, None] * tile + tile_shifts).T.ravel()
    sectors = np.tile((tile_touched[:, None] | tile_touched).ravel(), parts)
    distinct = np.unique(sectors)
    *transforms, tile_transform = (
        functools.reduce(np.kron, [helmert(digit.base) for digit in group], helmert(1)) for group in groups
    )
    gather = np.concatenate([entries * parts + part for part in range(parts)])
    return _Plan(shifts, touched, transforms, gather, tile_transform, distinct, (sectors[:, None] == distinct) * 1.0)


def _tables(digits: Sequence[_Digit]) -> tuple[Array, Array]:
    shifts, touched = np.zeros((1, 1), dtype=np.intp), np.zeros(1, dtype=np.intp)
    for base, bit in digits:
        values = np.arange(base)
        added = (values[:, None] + values) % base
        shifts = (shifts[:, None, :, None] * base + added[:, None, :]).reshape(len(shifts) * base, -1)
        touched = (touched[:, None] | bit * (values > 0)).ravel()
    return shifts, touched


def _primes(number: int) -> list[int]:
    if number == 1:
        return []
    first = next(factor for factor in range(2, number + 1) if number % factor == 0)
    return [first, *_primes(number // first)]
