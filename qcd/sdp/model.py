"""The order SDPs in one reduced standard form: minimise c·z, with M z = b and every block of z positive.

Three reductions keep it small. The last party's output is factored out of each term. A Hermitian block is stored as
the real matrix Re + Im, which has the same norm. And in a basis adapted to the sectors, each row of M just adds up
one coordinate over some of the orders, so that M is sparse and M Mᵀ is diagonal.
"""

import functools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from qcd.algebra.basis import coordinate_sectors, paired_axes
from qcd.algebra.operator import Operator
from qcd.algebra.sectors import helmert
from qcd.sdp.cones import Cone
from qcd.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Model:
    """Row k < side² of M is coordinate k of the sum of the terms. The other rows are sums that must vanish.

    With `slack`, a last block of full size is subtracted from the sum.
    """

    cone: Cone
    is_complex: bool
    slack: bool = False

    @cached_property
    def block_systems(self) -> list[dict]:
        dims = self.cone.dims
        terms = [
            {w: d for w, d in dims.sizes.items() if w not in dims.outputs_of(order[-1])} for order in self.cone.orders
        ]
        return terms + [dims.sizes] * self.slack

    @cached_property
    def sides(self) -> list[int]:
        return [math.prod(systems.values()) for systems in self.block_systems]

    @cached_property
    def offsets(self) -> Array:
        return np.cumsum([0, *(side * side for side in self.sides)])

    @cached_property
    def _rows(self) -> tuple[Array, Array]:
        """The row of M that each block coordinate adds to, and the coordinate that each row concerns."""
        cone, count = self.cone, self.cone.dims.side**2
        grid = np.arange(count).reshape([size * size for size in cone.sizes])
        groups = np.vstack([cone.groups, np.full_like(cone.groups[:1], -1)])
        keys = []
        for systems, group in zip(self.block_systems, groups):
            slots = np.ravel(grid[tuple(slice(None) if wire in systems else 0 for wire in cone.dims.sizes)])
            keys.append((group[coordinate_sectors(cone.sizes)[slots]] + 1) * count + slots)
        distinct, rows = np.unique(np.concatenate([np.arange(count), *keys]), return_inverse=True)
        return rows[count:], distinct % count

    @cached_property
    def matrix(self) -> sp.csr_array:
        rows, coordinates = self._rows
        signs = np.where(np.arange(len(rows)) < self.offsets[len(self.cone.orders)], 1.0, -1.0)
        adding = sp.csr_array((signs, (rows, np.arange(len(rows)))), shape=(len(coordinates), len(rows)))
        return adding @ sp.block_diag([_transform(tuple(each.values())) for each in self.block_systems], format="csr")

    @cached_property
    def counts(self) -> Array:
        """The diagonal of M Mᵀ."""
        return np.bincount(self._rows[0], minlength=len(self._rows[1]))

    @cached_property
    def independent(self) -> Array:
        """Which rows are not repeats. For real symmetric blocks a coordinate equals its transpose."""
        sizes = self.cone.sizes
        grid = np.arange(self.cone.dims.side**2).reshape([size for size in sizes for _ in range(2)])
        transposed = grid.transpose([axis ^ 1 for axis in range(grid.ndim)]).ravel()
        return (transposed[self._rows[1]] >= self._rows[1]) | self.is_complex

    def target(self, matrix: Array) -> Array:
        """The b for which the terms sum to `matrix`."""
        coordinates = _transform(self.cone.sizes) @ pack(matrix)
        return np.concatenate([coordinates, np.zeros(len(self.counts) - len(coordinates))])

    def directions(self, matrices: Array) -> Array:
        """Traceless matrices as the columns of a `Problem.seen`."""
        return np.stack([(_transform(self.cone.sizes) @ pack(matrix))[1:] for matrix in matrices], axis=1)

    def trace_objective(self, chosen: range) -> Array:
        """The c that gives the total trace of the chosen terms, over √side."""
        return np.concatenate(
            [np.eye(side).ravel() * (k in chosen) / math.sqrt(side) for k, side in enumerate(self.sides)]
        )

    def terms(self, point: Array) -> Array:
        """One full-size matrix per order."""
        dims, terms = self.cone.dims, []
        for k, (systems, side) in enumerate(zip(self.block_systems[: len(self.cone.orders)], self.sides)):
            block = unpack(point[self.offsets[k] : self.offsets[k + 1]].reshape(side, side), self.is_complex)
            terms.append(Operator(block * math.sqrt(side / dims.side), systems).on(dims.sizes).matrix)
        return np.array(terms)

    def dual(self, multipliers: Array) -> tuple[Array, Array]:
        """The witness that these multipliers of the rows stand for, and its proof for each order."""
        side = self.cone.dims.side
        witness = (_transform(self.cone.sizes).T @ multipliers[: side * side]).reshape(side, side)
        return unpack(witness, self.is_complex), self.terms(self.matrix.T @ multipliers)


def pack(matrices: Array) -> Array:
    return (matrices.real + matrices.imag if np.iscomplexobj(matrices) else matrices).ravel()


def unpack(packed: Array, is_complex: bool) -> Array:
    transposed = packed.swapaxes(-1, -2)
    return (0.5 + 0.5j) * packed + (0.5 - 0.5j) * transposed if is_complex else (packed + transposed) / 2


@functools.lru_cache(maxsize=8)
def _transform(sizes: tuple[int, ...]) -> sp.csr_array:
    """The orthogonal map from entries to coordinates. On each system it mixes the diagonal alone."""
    transform = sp.eye_array(1, format="csr")
    for size in sizes:
        diagonal = sp.eye_array(size * size, format="csr")[:: size + 1]
        single = sp.eye_array(size * size) + diagonal.T @ sp.csr_array(helmert(size) - np.eye(size)) @ diagonal
        transform = sp.kron(transform, single, format="csr")
    entries = np.arange(transform.shape[0]).reshape(2 * sizes).transpose(paired_axes(len(sizes))).ravel()
    transform.eliminate_zeros()
    return sp.csr_array((transform.data, entries[transform.indices], transform.indptr), shape=transform.shape)


@dataclass(frozen=True)
class Problem:
    """Minimise objective·z + Σ (M z - target)² / (2 · softness), row by row. Softness 0 is exact, and ∞ is free.

    With `seen`, only some combinations of the coordinates of the sum are compared with the target: those in its
    orthonormal columns, which have one entry for each of the rows 1 to side² - 1. They all have row 1's softness.
    """

    model: Model
    objective: Array
    target: Array
    softness: Array
    seen: Array | None = None


@dataclass(frozen=True)
class Iterate:
    """A solver's guess, trusted no further than its certificates. objective + Mᵀ multipliers is nearly positive."""

    point: Array
    multipliers: Array
