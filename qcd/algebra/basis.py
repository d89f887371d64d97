"""Real coordinates of Hermitian operators, in a product basis whose elements each lie in one sector."""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from qcd.algebra.sectors import helmert
from qcd.support.arrays import Array


@functools.cache
def hermitian_basis(size: int) -> Array:
    """The generalised Gell-Mann matrices, of norm 1, as rows. The first is the identity."""
    elements = [np.diag(row).astype(complex) for row in helmert(size)]
    for (i, j), phase in itertools.product(itertools.combinations(range(size), 2), (1, -1j)):
        element = np.zeros((size, size), dtype=complex)
        element[i, j], element[j, i] = phase, np.conj(phase)
        elements.append(element / math.sqrt(2))
    return np.reshape(elements, (size * size, size * size))


@functools.lru_cache(maxsize=64)
def coordinate_sectors(sizes: tuple[int, ...]) -> Array:
    """The sector of each coordinate."""
    sectors = np.zeros(1, dtype=np.intp)
    for k, size in enumerate(sizes):
        sectors = (sectors[:, None] | np.where(np.arange(size * size) > 0, 1 << k, 0)).ravel()
    return sectors


def paired_axes(count: int) -> list[int]:
    """The transposition from (rows…, columns…) to (row, column) pairs, system by system."""
    return [axis for k in range(count) for axis in (k, count + k)]


def unpaired(entries: Array, sizes: Sequence[int]) -> Array:
    """The matrix whose entries are given in the order of (row, column) pairs."""
    tensor = entries.reshape([size for size in sizes for _ in range(2)])
    return tensor.transpose(np.argsort(paired_axes(len(sizes))).tolist()).reshape(math.prod(sizes), -1)


def to_coordinates(matrix: Array, sizes: Sequence[int]) -> Array:
    """The coordinates of the Hermitian part of a matrix, as a flat vector with the same norm."""
    tensor = matrix.reshape((*sizes, *sizes)).transpose(paired_axes(len(sizes)))
    for size in sizes:
        tensor = tensor.reshape(size * size, -1).T @ hermitian_basis(size).conj().T
    return tensor.real.ravel()


def from_coordinates(coordinates: Array, sizes: Sequence[int]) -> Array:
    tensor = coordinates
    for size in sizes:
        tensor = tensor.reshape(size * size, -1).T @ hermitian_basis(size)
    return unpaired(tensor, sizes)


def keep_sectors(matrix: Array, sizes: Sequence[int], allowed: Array) -> Array:
    """The orthogonal projection onto the Hermitian operators that have only the allowed sectors."""
    projected = from_coordinates(to_coordinates(matrix, sizes) * allowed[coordinate_sectors(tuple(sizes))], sizes)
    return projected if np.iscomplexobj(matrix) else projected.real
