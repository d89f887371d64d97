"""A list of Hermitian matrices, the *blocks*, as one real vector, and what the solvers ask about their eigenvalues.

A Hermitian block is first *packed* into the real matrix Re + Im. Its symmetric part is Re and its antisymmetric part is
Im, so nothing is lost and the norm is the same.

A block acts on a tensor product of *systems*, such as the parties' inputs and outputs. The *coordinates* of the block
are the coefficients of the packed matrix in an orthonormal product basis. For a qubit the basis is 1/√2, σ_z/√2, |0⟩⟨1|
and |1⟩⟨0|. In general it has the normalised identity, traceless diagonal matrices (the rows of a Helmert matrix), and
the |i⟩⟨j| with i ≠ j. So on each system, a basis element is either traceless or a multiple of the identity.

The vector, called a *point*, is the coordinates of all the blocks, one after another. The first coordinate of a d×d
block B is its *identity coordinate*, Tr B / √d.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qcd.algebra.basis import paired_axes
from qcd.algebra.sectors import helmert
from qcd.support.arrays import Array, positive_part
from qcd.support.threads import in_parallel

_BATCH_ENTRIES = 2**15  # blocks are handled in batches of about this many entries, which stay in the cache
_THREADED_ENTRIES = 2**15  # on a shorter vector, threads cost more time than they save
_MERGED_SIZE = 16  # neighbouring systems are transformed together, up to this many coordinates


class BlockBatch(NamedTuple):
    """Consecutive blocks on systems of the same dimensions, which NumPy handles as one stack."""

    sizes: tuple[int, ...]  # the dimensions of the systems of each of its blocks
    span: slice  # its place in the vector


class Blocks:
    """The place of each block in a point, and the operations on all the blocks of a point.

    `sizes` gives the dimensions of each block's systems. Block k is a square matrix with `sides[k]` rows, and its
    coordinates start at `offsets[k]`.
    """

    def __init__(self, sizes: Sequence[tuple[int, ...]], is_complex: bool) -> None:
        self.sizes = list(sizes)
        self.is_complex = is_complex
        self.sides = [math.prod(each) for each in sizes]
        self.offsets = np.cumsum([0, *(side * side for side in self.sides)])
        self.length = int(self.offsets[-1])
        self.batches = []
        for alike, run in itertools.groupby(range(len(sizes)), self.sizes.__getitem__):
            numbers = list(run)
            first, end = numbers[0], numbers[-1] + 1
            step = max(1, _BATCH_ENTRIES // math.prod(alike) ** 2)
            for start in range(first, end, step):
                self.batches.append(BlockBatch(alike, slice(self.offsets[start], self.offsets[min(start + step, end)])))

    def matrix(self, point: Array, k: int) -> Array:
        """Block k of a point, as a Hermitian matrix."""
        return to_matrices(point[self.offsets[k] : self.offsets[k + 1]], self.sizes[k], self.is_complex)[0]

    def matrices(self, point: Array, batch: BlockBatch) -> Array:
        """The blocks of one batch of a point, as a stack of Hermitian matrices."""
        return to_matrices(point[batch.span], batch.sizes, self.is_complex)

    def positive_part(self, point: Array) -> Array:
        """The nearest point whose blocks are all positive."""
        return self.map(lambda batch: to_vector(positive_part(self.matrices(point, batch)), batch.sizes))

    def deficits(self, point: Array) -> Array:
        """For each block, how much its identity coordinate must grow to make the block just positive.

        For a d×d block that is -√d times the lowest eigenvalue, so it is negative if the block is positive definite.
        """
        return -self.map(lambda batch: np.linalg.eigvalsh(self.matrices(point, batch))[:, 0]) * np.sqrt(self.sides)

    def with_identity_added(self, point: Array, amounts: Array) -> Array:
        """A copy of the point, with these amounts added to the identity coordinates of its first blocks."""
        result = point.copy()
        result[self.offsets[: len(amounts)]] += amounts
        return result

    def map(self, function: Callable[[BlockBatch], Array]) -> Array:
        """The results of a function on every batch, concatenated. The batches of a long point run in parallel."""
        return np.concatenate(in_parallel(function, self.batches, self.length >= _THREADED_ENTRIES))


def to_vector(matrices: Array, sizes: tuple[int, ...]) -> Array:
    """The coordinates of a Hermitian matrix, or of each of a stack in turn, on systems of the dimensions `sizes`.

    A real array is read as the packed matrix Re + Im, so it need not be symmetric.
    """
    packed = matrices.real + matrices.imag if np.iscomplexobj(matrices) else matrices
    tensor = packed.reshape(-1, math.prod(sizes) ** 2).take(_paired_entries(sizes), axis=1)
    return _transformed(tensor, [factor.T for factor in _factors(sizes)]).ravel()


def to_packed(vector: Array, sizes: tuple[int, ...]) -> Array:
    """The stack of matrices Re + Im that has these coordinates."""
    side = math.prod(sizes)
    tensor = _transformed(vector.reshape(-1, side * side), _factors(sizes))
    return tensor.take(_unpaired_entries(sizes), axis=1).reshape(-1, side, side)


def to_matrices(vector: Array, sizes: tuple[int, ...], is_complex: bool) -> Array:
    """The stack of Hermitian matrices that has these coordinates."""
    packed = to_packed(vector, sizes)
    packed /= 2
    transposed = packed.swapaxes(1, 2).copy()
    if not is_complex:
        return packed + transposed
    matrices = np.empty(packed.shape, np.result_type(packed, np.complex64))
    np.add(packed, transposed, out=matrices.real)
    np.subtract(packed, transposed, out=matrices.imag)
    return matrices


def _transformed(rows: Array, factors: Sequence[Array]) -> Array:
    """Each row times the Kronecker product of the factors."""
    for factor in factors:  # each product moves the axis that it has transformed to the end
        rows = rows.reshape(len(rows), len(factor), -1).swapaxes(1, 2) @ factor.astype(rows.dtype, order="C")
    return rows.reshape(len(rows), -1)


def sparse_transform(sizes: tuple[int, ...]) -> sp.csr_array:
    """The map from the entries of Re + Im to the coordinates, as a sparse matrix."""
    transform = sp.eye_array(1, format="csr")
    for factor in _factors(sizes):
        transform = sp.kron(transform, sp.csr_array(factor), format="csr")
    return transform[:, _unpaired_entries(sizes)]


@functools.lru_cache(maxsize=32)
def _factors(sizes: tuple[int, ...]) -> list[Array]:
    """The orthogonal matrices whose Kronecker product maps entries to coordinates.

    There is one for each system, or for a few small neighbouring systems together.
    """
    factors: list[Array] = [np.ones((1, 1))]
    for size in sizes:
        single = np.eye(size * size)
        single[:: size + 1, :: size + 1] = helmert(size)
        if len(factors[-1]) == 1 or len(factors[-1]) * len(single) <= _MERGED_SIZE:
            factors[-1] = np.kron(factors[-1], single)
        else:
            factors.append(single)
    return factors


@functools.lru_cache(maxsize=32)
def _paired_entries(sizes: tuple[int, ...]) -> Array:
    """The permutation of a flattened matrix that puts each system's row index next to its column index."""
    return np.arange(math.prod(sizes) ** 2).reshape(2 * sizes).transpose(paired_axes(len(sizes))).ravel()


@functools.lru_cache(maxsize=32)
def _unpaired_entries(sizes: tuple[int, ...]) -> Array:
    """The inverse of the permutation `_paired_entries`."""
    return np.argsort(_paired_entries(sizes))
