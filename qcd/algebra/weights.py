"""The squared norm of every sector of a matrix, in one pass that stays in the cache.

Take one system of dimension d. Write its operator's entries as W[r, r + x], with addition modulo d. The entries with
x ≠ 0 are off the diagonal, and so traceless. Those with x = 0 are the diagonal, which a Helmert transform r → z splits
into its mean (z = 0) and a traceless rest. Applying that transform for every x changes no norm. Afterwards the entry
(x, z) = (0, 0) is the identity's part, and every other entry touches the system.

A dimension that is not prime is split into prime digits, and the system is touched if any of its digits is. For many
systems the same holds digit by digit. So the weight of a sector is the sum of the squares of those transformed entries
whose non-zero digits, of x or of z, belong to just that sector's systems.

For speed, the last few digits form tiles of side up to 32. The pass takes a few values of the other digits' x at a
time, gathers their tiles, and transforms first within the tiles and then across them, all by matrix products.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qcd.algebra.sectors import helmert
from qcd.support.arrays import Array

_TILE = 32  # side of the tiles that are gathered, and of the transforms applied by one matrix product
_BLOCK = 2**16  # entries handled at a time, so that the work stays in the cache


class _Digit(NamedTuple):
    base: int
    bit: int  # of its system, in a sector


class _Plan(NamedTuple):
    shifts: Array  # [r, x] → r + x, over the tiles
    touched: Array  # tile index → the systems whose digits are not zero
    transforms: list[Array]  # Helmert transforms over the tiles, a few digits each
    gather: Array  # reorders a tile's floats as (real or imaginary, x, r)
    tile_transform: Array
    tile_sectors: Array  # the sectors that occur inside a tile
    tile_members: Array  # [entry of a transformed tile, one of those sectors] → 0 or 1


def sector_weights(matrix: Array, sizes: Sequence[int]) -> Array:
    """The squared Frobenius norm of every sector of a matrix on systems of these sizes.

    >>> sector_weights(np.kron(np.eye(2), np.diag([3.0, 1.0])), [2, 2]).round(9)
    array([16.,  0.,  4.,  0.])
    """
    if matrix.flags.f_contiguous:
        matrix = matrix.T  # which has the same weights
    plan = _plan(tuple(sizes), 2 if np.iscomplexobj(matrix) else 1)
    count, tile, floats = len(plan.shifts), len(plan.tile_transform), len(plan.gather)
    # A segment is one row of one tile, as floats.
    segments = np.ascontiguousarray(matrix, np.result_type(matrix, float)).view(float).reshape(-1, floats // tile)
    row_starts = count * np.arange(count * tile).reshape(count, 1, tile)
    weights = np.zeros(1 << len(sizes))
    step = min(count, max(1, _BLOCK // (count * tile * tile)))
    buffers = np.empty((2, count * step * floats))  # reused, since fresh memory costs more than the sums
    for start in range(0, count, step):
        shifts = slice(start, start + step)
        chosen = (row_starts + plan.shifts[:, shifts, None]).ravel()
        block, spare = buffers[:, : len(chosen) * segments.shape[1]]
        segments.take(chosen, axis=0, out=block.reshape(len(chosen), -1), mode="clip")
        block = _transformed(plan, block, spare)
        sums = np.square(block, out=block).reshape(-1, floats) @ plan.tile_members
        sectors = (plan.touched[:, None] | plan.touched[shifts])[:, :, None] | plan.tile_sectors
        weights += np.bincount(sectors.ravel(), sums.ravel(), len(weights))
    return weights


def _transformed(plan: _Plan, block: Array, spare: Array) -> Array:
    """Apply r → z to every digit of the gathered tiles. Each step writes into the other of the two buffers."""
    tile, floats = len(plan.tile_transform), len(plan.gather)
    block.reshape(-1, floats).take(plan.gather, axis=1, out=spare.reshape(-1, floats), mode="clip")
    np.matmul(spare.reshape(-1, tile), plan.tile_transform.T, out=block.reshape(-1, tile))
    done = 1
    for transform in plan.transforms:
        shape = (done, len(transform), -1)
        np.matmul(transform, block.reshape(shape), out=spare.reshape(shape))
        block, spare = spare, block
        done *= len(transform)
    return block


@functools.lru_cache(maxsize=512)
def _plan(sizes: tuple[int, ...], floats_per_entry: int) -> _Plan:
    *outer, inner = _digit_groups(sizes)
    shifts, touched = _tables([digit for group in outer for digit in group])
    tile_shifts, tile_touched = _tables(inner)
    tile = len(tile_shifts)
    entries = (np.arange(tile)[:, None] * tile + tile_shifts).T.ravel()  # the place of W[r, r + x], by x and then r
    sectors = np.tile((tile_touched[:, None] | tile_touched).ravel(), floats_per_entry)
    distinct = np.unique(sectors)
    return _Plan(
        shifts=shifts,
        touched=touched,
        transforms=[_helmert_of(group) for group in outer],
        gather=np.concatenate([entries * floats_per_entry + part for part in range(floats_per_entry)]),
        tile_transform=_helmert_of(inner),
        tile_sectors=distinct,
        tile_members=(sectors[:, None] == distinct).astype(float),
    )


def _digit_groups(sizes: Sequence[int]) -> list[list[_Digit]]:
    """The prime digits of all systems in order, grouped from the end so that each group fits a tile."""
    digits = [_Digit(base, 1 << k) for k, size in enumerate(sizes) for base in _primes(size)]
    groups: list[list[_Digit]] = [[]]
    for digit in reversed(digits):
        if groups[0] and math.prod(each.base for each in groups[0]) * digit.base > _TILE:
            groups.insert(0, [])
        groups[0].insert(0, digit)
    return groups


def _helmert_of(digits: Sequence[_Digit]) -> Array:
    return functools.reduce(np.kron, [helmert(digit.base) for digit in digits], helmert(1))


def _tables(digits: Sequence[_Digit]) -> tuple[Array, Array]:
    """For numbers with these digits: the table of r + x without carries, and the systems of each one's digits ≠ 0."""
    shifts = np.zeros((1, 1), dtype=np.intp)
    touched = np.zeros(1, dtype=np.intp)
    for base, bit in digits:
        values = np.arange(base)
        added = (values[:, None] + values) % base
        shifts = (shifts[:, None, :, None] * base + added[:, None, :]).reshape(len(shifts) * base, -1)
        touched = (touched[:, None] | np.where(values > 0, bit, 0)).ravel()
    return shifts, touched


def _primes(number: int) -> list[int]:
    if number == 1:
        return []
    first = next(factor for factor in range(2, number + 1) if number % factor == 0)
    return [first, *_primes(number // first)]
