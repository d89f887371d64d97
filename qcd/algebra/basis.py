"""Real coordinates of Hermitian operators, in a product basis of generalised Gell-Mann matrices.

For qubits the coordinates are the coefficients of the normalised Pauli strings. Each basis element is the identity on
some systems and traceless on the others. The set of systems on which it is traceless is its *sector*, written as an
integer whose bit k is set if system k is in the set, counting from 0. So Z ⊗ 1 ⊗ 1 has sector 0b001, and 1 ⊗ X ⊗ Y has
sector 0b110. Throughout, `sizes` lists the dimensions of the systems in the order of the tensor product.
"""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from qcd.algebra.sectors import helmert
from qcd.support.arrays import Array


@functools.cache
def hermitian_basis(size: int) -> Array:
    """The d² generalised Gell-Mann matrices of dimension d = `size`, each of Frobenius norm 1 and flattened to a row.

    Row 0 is 1/√d, and rows 1 to d - 1 are diagonal and traceless. Then each pair of levels has one real and one
    imaginary off-diagonal matrix. For a qubit the rows are 1, Z, X and Y, each divided by √2.
    """
    elements = [np.diag(row).astype(complex) for row in helmert(size)]
    for (i, j), phase in itertools.product(itertools.combinations(range(size), 2), (1, -1j)):
        element = np.zeros((size, size), dtype=complex)
        element[i, j], element[j, i] = phase, np.conj(phase)
        elements.append(element / math.sqrt(2))
    return np.reshape(elements, (size * size, size * size))


@functools.lru_cache(maxsize=64)
def coordinate_sectors(sizes: tuple[int, ...]) -> Array:
    """The sector of each coordinate: a bit mask of the systems on which its basis element is traceless."""
    sectors = np.zeros(1, dtype=np.intp)
    for k, size in enumerate(sizes):
        sectors = (sectors[:, None] | np.where(np.arange(size * size) > 0, 1 << k, 0)).ravel()
    return sectors


def paired_axes(count: int) -> list[int]:
    """The permutation of axes that takes a tensor on `count` systems from (rows…, columns…) to (row, column) pairs.

    For two systems it is [0, 2, 1, 3].
    """
    return [axis for k in range(count) for axis in (k, count + k)]


def unpaired(entries: Array, sizes: Sequence[int]) -> Array:
    """The matrix whose `entries` are indexed by (row 1, column 1, row 2, column 2, …). This undoes `paired_axes`."""
    tensor = entries.reshape([size for size in sizes for _ in range(2)])
    return tensor.transpose(np.argsort(paired_axes(len(sizes))).tolist()).reshape(math.prod(sizes), -1)


def to_coordinates(matrix: Array, sizes: Sequence[int]) -> Array:
    """The coordinates Tr[σ_k H] of the Hermitian part H of a matrix, as a flat real vector with the norm of H."""
    tensor = matrix.reshape((*sizes, *sizes)).transpose(paired_axes(len(sizes)))
    for size in sizes:
        tensor = tensor.reshape(size * size, -1).T @ hermitian_basis(size).conj().T
    return tensor.real.ravel()


def from_coordinates(coordinates: Array, sizes: Sequence[int]) -> Array:
    """The Hermitian matrix Σ_k x_k σ_k that has the coordinates x. This is the inverse of `to_coordinates`."""
    tensor = coordinates
    for size in sizes:
        tensor = tensor.reshape(size * size, -1).T @ hermitian_basis(size)
    return unpaired(tensor, sizes)


def keep_sectors(matrix: Array, sizes: Sequence[int], allowed: Array) -> Array:
    """The orthogonal projection of a matrix onto the Hermitian operators that have only the allowed sectors.

    A coordinate of sector s is kept if `allowed[s]` is true, and is otherwise set to 0. For example,
    `qcd.algebra.sectors.valid_sectors` allows the sectors that a process matrix may have. With it the result meets the
    linear conditions on a process matrix, apart from the trace. A real matrix gives a real result.
    """
    projected = from_coordinates(to_coordinates(matrix, sizes) * allowed[coordinate_sectors(tuple(sizes))], sizes)
    return projected if np.iscomplexobj(matrix) else projected.real
