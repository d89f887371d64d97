"""The order SDPs in one reduced standard form: minimise c·z, with M z = b and every block of z positive.

The plain problem asks for positive matrices W_π, one for each order π, each without the sectors that its order
forbids, and with Σ W_π = W. Three steps make it small.

1. A term is the identity on the output of its last party: W_π = B_π ⊗ 1/√d. Only the block B_π is kept.
2. A Hermitian block is stored as the real matrix Re + Im. Its symmetric part is Re and its antisymmetric part is Im,
   so nothing is lost and the norm is the same. z is all the blocks, one after another.
3. In a basis whose elements each lie in one sector, every condition concerns a single coordinate. A coordinate that
   an order allows enters the sum for W. One that it forbids must vanish, alone or summed over a group of orders.

So each coordinate of each block appears in exactly one row of M, with the coefficient ±1. The rows are therefore
orthogonal: M Mᵀ is diagonal, and projecting onto M z = b takes no solve.
"""

import functools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from qcd.algebra.basis import coordinate_sectors, paired_axes
from qcd.algebra.dims import Wire
from qcd.algebra.operator import Operator
from qcd.algebra.sectors import helmert
from qcd.sdp.cones import Cone
from qcd.support.arrays import Array

_SOFTNESS = 0.1  # it does not change the minimiser, only how fast the splitting gets there


@dataclass(frozen=True, eq=False)
class Model:
    """Row k < side² of M is coordinate k of the sum of the terms. The other rows are sums that must vanish.

    With `slack`, a last block of full size is subtracted from the sum.
    """

    cone: Cone
    is_complex: bool
    slack: bool = False

    @cached_property
    def block_systems(self) -> list[dict[Wire, int]]:
        dims = self.cone.dims
        blocks = []
        for order in self.cone.orders:
            last_output = dims.outputs_of(order[-1])
            blocks.append({wire: size for wire, size in dims.sizes.items() if wire not in last_output})
        if self.slack:
            blocks.append(dims.sizes)
        return blocks

    @cached_property
    def sides(self) -> list[int]:
        return [math.prod(systems.values()) for systems in self.block_systems]

    @cached_property
    def offsets(self) -> Array:
        return np.cumsum([0, *(side * side for side in self.sides)])

    @cached_property
    def _rows(self) -> tuple[Array, Array]:
        """The row of M that each block coordinate adds to, and the coordinate that each row concerns."""
        cone = self.cone
        count = cone.dims.side**2
        grid = np.arange(count).reshape([size * size for size in cone.sizes])
        groups = np.vstack([cone.groups, np.full_like(cone.groups[:1], -1)])  # the slack block allows every sector
        keys = []  # (group + 1) · count + coordinate, which is the coordinate itself where it is allowed
        for systems, group in zip(self.block_systems, groups):
            coordinates = np.ravel(grid[tuple(slice(None) if wire in systems else 0 for wire in cone.dims.sizes)])
            keys.append((group[coordinate_sectors(cone.sizes)[coordinates]] + 1) * count + coordinates)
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
        objective = np.zeros(self.offsets[-1])
        for k in chosen:
            objective[self.offsets[k] : self.offsets[k + 1]] = np.eye(self.sides[k]).ravel() / math.sqrt(self.sides[k])
        return objective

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

    @classmethod
    def least_squares(cls, model: Model, matrix: Array, seen: Array | None = None) -> "Problem":
        """The nearest sum of terms with the same trace to matrix / ‖matrix‖, perhaps in the `seen` matrices only."""
        softness = np.zeros(len(model.counts))
        softness[1 : matrix.size] = _SOFTNESS
        target = model.target(matrix / np.linalg.norm(matrix))
        return cls(
            model, np.zeros(model.offsets[-1]), target, softness, None if seen is None else model.directions(seen)
        )


@dataclass(frozen=True)
class Iterate:
    """A solver's guess, trusted no further than its certificates. objective + Mᵀ multipliers is nearly positive."""

    point: Array
    multipliers: Array
