"""The squared norm of every sector of a matrix, in one pass that stays in the cache.

A *sector* is the part of the matrix that is traceless on a given set of systems, which it is said to *touch*, and the
identity on the others. Its *weight* is its squared Frobenius norm. See `qcd.algebra.sectors`.

Take one system of dimension d. Write its operator's entries as W[r, r + x], with addition modulo d. The entries with
x ≠ 0 are off the diagonal, and so traceless. Those with x = 0 are the diagonal. The *Helmert transform* r → z
multiplies the vector of entries over r by an orthogonal d×d matrix whose first row is uniform; for a qubit it takes
(a, b) to (a + b, a - b)/√2. So it splits the diagonal into the identity's part (z = 0) and a traceless rest. Applying
it for every x changes no norm. Afterwards the entry (x, z) = (0, 0) is the identity's part, and every other entry
touches the system.

A system of dimension 6 is treated as a qubit and a qutrit, so that its index has two *digits*, of bases 2 and 3. In
general there is one digit for each prime factor of each system's dimension, and r, x and z are taken digit by digit. A
system is touched if any of its digits is. So the weight of a sector is the sum of the squares of those transformed
entries whose non-zero digits, of x or of z, belong to just that sector's systems.

For speed, the last few digits index the entries within a *tile*, a submatrix of up to 32×32, and the other digits say
which tile it is. The pass takes a few values of the other digits' x at a time, gathers their tiles, and transforms
first within the tiles and then across them, all by matrix products.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qcd.algebra.sectors import helmert
from qcd.support.arrays import Array

# Tiles and Helmert transforms are at most 32×32, unless one prime digit is larger. That keeps each product cheap.
_TILE_DIMENSION = 32
_ENTRIES_PER_BLOCK = 2**16  # entries handled at a time, so that the work stays in the cache


class _PrimeDigit(NamedTuple):
    """One prime factor of a system's dimension, as a digit of the matrix index. Dimension 6 has digits of base 2, 3."""

    base: int  # the prime
    bit: int  # 1 << k, if the digit belongs to system k


class _WeightTables(NamedTuple):
    """The index tables and transforms that `sector_weights` needs. They depend on the dimensions, not the entries.

    The *outer* digits are those that say which tile an entry lies in. The first three fields concern them, and the
    other four concern the digits within a tile.
    """

    shifts: Array  # [r, x] → r + x, added digit by digit, for indices r and x made of the outer digits
    touched: Array  # an index made of the outer digits → the bit mask of the systems in which it has a non-zero digit
    transforms: list[Array]  # the Helmert transforms of the outer digits, one matrix for each group of digits
    gather: Array  # reorders a tile's floats as (real or imaginary, x, r)
    tile_transform: Array  # the Helmert transform of the digits within a tile
    tile_sectors: Array  # the sectors that occur inside a tile
    tile_members: Array  # [entry of a transformed tile, position in tile_sectors] → 1 if it belongs there, else 0


def sector_weights(matrix: Array, sizes: Sequence[int]) -> Array:
    """The squared Frobenius norm of every sector of a matrix on systems of these dimensions.

    Entry s of the result belongs to the sector that touches system k if bit k of s is set. In the example, 1 ⊗ diag(3,
    1) = 2 · 1 ⊗ 1 + 1 ⊗ Z has weight 16 in sector 0 and weight 4 in sector 0b10.

    >>> sector_weights(np.kron(np.eye(2), np.diag([3.0, 1.0])), [2, 2]).round(9)
    array([16.,  0.,  4.,  0.])
    """
    if matrix.flags.f_contiguous:
        matrix = matrix.T  # which has the same weights
    tables = _weight_tables(tuple(sizes), 2 if np.iscomplexobj(matrix) else 1)
    count, tile, floats = len(tables.shifts), len(tables.tile_transform), len(tables.gather)
    # A segment is one row of one tile, as floats.
    segments = np.ascontiguousarray(matrix, np.result_type(matrix, float)).view(float).reshape(-1, floats // tile)
    row_starts = count * np.arange(count * tile).reshape(count, 1, tile)
    weights = np.zeros(1 << len(sizes))
    step = min(count, max(1, _ENTRIES_PER_BLOCK // (count * tile * tile)))
    buffers = np.empty((2, count * step * floats))  # reused, since fresh memory costs more than the sums
    for start in range(0, count, step):
        shifts = slice(start, start + step)
        chosen = (row_starts + tables.shifts[:, shifts, None]).ravel()
        block, spare = buffers[:, : len(chosen) * segments.shape[1]]
        segments.take(chosen, axis=0, out=block.reshape(len(chosen), -1), mode="clip")
        block = _helmert_transformed(tables, block, spare)
        sums = np.square(block, out=block).reshape(-1, floats) @ tables.tile_members
        sectors = (tables.touched[:, None] | tables.touched[shifts])[:, :, None] | tables.tile_sectors
        weights += np.bincount(sectors.ravel(), sums.ravel(), len(weights))
    return weights


def _helmert_transformed(tables: _WeightTables, block: Array, spare: Array) -> Array:
    """The gathered tiles in `block`, with the Helmert transform r → z applied to every digit.

    `spare` is a buffer of the same size. Each step reads one buffer and writes the other, so both are overwritten.
    """
    tile, floats = len(tables.tile_transform), len(tables.gather)
    block.reshape(-1, floats).take(tables.gather, axis=1, out=spare.reshape(-1, floats), mode="clip")
    np.matmul(spare.reshape(-1, tile), tables.tile_transform.T, out=block.reshape(-1, tile))
    done = 1
    for transform in tables.transforms:
        shape = (done, len(transform), -1)
        np.matmul(transform, block.reshape(shape), out=spare.reshape(shape))
        block, spare = spare, block
        done *= len(transform)
    return block


@functools.lru_cache(maxsize=512)
def _weight_tables(sizes: tuple[int, ...], floats_per_entry: int) -> _WeightTables:
    """The tables for systems of these dimensions. `floats_per_entry` is 1 for a real matrix and 2 for a complex one."""
    *outer, inner = _digit_groups(sizes)
    shifts, touched = _digit_tables([digit for group in outer for digit in group])
    tile_shifts, tile_touched = _digit_tables(inner)
    tile = len(tile_shifts)
    entries = (np.arange(tile)[:, None] * tile + tile_shifts).T.ravel()  # the place of W[r, r + x], by x and then r
    sectors = np.tile((tile_touched[:, None] | tile_touched).ravel(), floats_per_entry)
    distinct = np.unique(sectors)
    return _WeightTables(
        shifts=shifts,
        touched=touched,
        transforms=[_helmert_of(group) for group in outer],
        gather=np.concatenate([entries * floats_per_entry + part for part in range(floats_per_entry)]),
        tile_transform=_helmert_of(inner),
        tile_sectors=distinct,
        tile_members=(sectors[:, None] == distinct).astype(float),
    )


def _digit_groups(sizes: Sequence[int]) -> list[list[_PrimeDigit]]:
    """The prime digits of all systems in order, grouped from the end so that each group's bases multiply to 32 or less.

    A prime above 32 is a group by itself. The last group indexes the entries within a tile.
    """
    digits = [_PrimeDigit(base, 1 << k) for k, size in enumerate(sizes) for base in _prime_factors(size)]
    groups: list[list[_PrimeDigit]] = [[]]
    for digit in reversed(digits):
        if groups[0] and math.prod(each.base for each in groups[0]) * digit.base > _TILE_DIMENSION:
            groups.insert(0, [])
        groups[0].insert(0, digit)
    return groups


def _helmert_of(digits: Sequence[_PrimeDigit]) -> Array:
    """The tensor product of the Helmert matrices of these digits."""
    return functools.reduce(np.kron, [helmert(digit.base) for digit in digits], helmert(1))


def _digit_tables(digits: Sequence[_PrimeDigit]) -> tuple[Array, Array]:
    """Two tables for the indices that are written with these digits.

    `shifts[r, x]` is r + x, added digit by digit without carries. `touched[x]` is the bit mask of the systems in which
    x has a digit other than 0.
    """
    shifts = np.zeros((1, 1), dtype=np.intp)
    touched = np.zeros(1, dtype=np.intp)
    for base, bit in digits:
        values = np.arange(base)
        added = (values[:, None] + values) % base
        shifts = (shifts[:, None, :, None] * base + added[:, None, :]).reshape(len(shifts) * base, -1)
        touched = (touched[:, None] | np.where(values > 0, bit, 0)).ravel()
    return shifts, touched


def _prime_factors(number: int) -> list[int]:
    """The prime factors of a number in ascending order, with repetition: [2, 2, 3] for 12."""
    if number == 1:
        return []
    first = next(factor for factor in range(2, number + 1) if number % factor == 0)
    return [first, *_prime_factors(number // first)]
