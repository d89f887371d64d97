"""A process as a vector of real coefficients in a product basis of Hermitian operators.

The basis is orthonormal, and is made of tensor products of generalised Gell-Mann matrices: Pauli strings, for qubits.
The coefficients are the *coordinates*. A *sector* holds the basis elements that act non-trivially on the same set of
systems. The *free* coordinates are those, besides the identity's, that a valid process may have.

The class `Coordinates` scales them so that the first, the identity's, is 1. The coordinates of a tensor product are
then the products of the factors' coordinates.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qcd.algebra.basis import coordinate_sectors, from_coordinates, to_coordinates
from qcd.algebra.dims import Dims
from qcd.algebra.sectors import valid_sectors
from qcd.support.arrays import Array

# A coordinate up to this fraction of the norm is floating-point error, and counts as zero.
_NEGLIGIBLE_COORDINATE = 1e-15


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The coordinates (`values`) of a matrix on the systems of `dims`, scaled so that the identity's is 1."""

    dims: Dims
    values: Array

    @classmethod
    def of(cls, matrix: Array, dims: Dims) -> "Coordinates":
        """The coordinates of the Hermitian part of a matrix."""
        values = to_coordinates(matrix, tuple(dims.sizes.values()))
        return cls(dims, values / values[0])

    def only(self, allowed: Array) -> "Coordinates":
        """A copy in which every coordinate is 0 unless its sector is `allowed`, a boolean array over the sectors."""
        return Coordinates(self.dims, self.values * allowed[self.sectors])

    @property
    def sectors(self) -> Array:
        """The sector of each coordinate, as an integer whose bit k is set if it acts non-trivially on system k."""
        return coordinate_sectors(tuple(self.dims.sizes.values()))

    @cached_property
    def norm(self) -> float:
        """The Euclidean norm of the coordinates, which is ‖W‖ √n / Tr W for a Hermitian n×n matrix W."""
        return float(np.linalg.norm(self.values))

    @cached_property
    def weights(self) -> Array:
        """For each sector, the sum of the squares of its coordinates."""
        return np.bincount(self.sectors, self.values**2)

    @cached_property
    def nonzero(self) -> Array:
        """For each coordinate, whether it exceeds 1e-15 of the norm.

        A noisy matrix that is real or diagonal still has many coordinates that are exactly zero. So only the
        coordinates that are marked here are counted as noisy.
        """
        return np.abs(self.values) > _NEGLIGIBLE_COORDINATE * self.norm

    @cached_property
    def counts(self) -> Array:
        """For each sector, the number of its coordinates that are not zero."""
        return np.bincount(self.sectors, self.nonzero)


def coordinate_counts(dims: Dims, real: bool) -> Array:
    """The number of coordinates of each sector: Π (d² - 1) over the systems on which it acts non-trivially.

    A `real` matrix has only the coordinates of the symmetric basis elements. These outnumber the antisymmetric ones by
    Π (d - 1). So the sector on two qubits has 9 coordinates, of which a real matrix has 5.
    """
    total, surplus = np.ones(1), np.ones(1)
    for size in dims.sizes.values():
        total = np.concatenate([total, total * (size * size - 1)])
        surplus = np.concatenate([surplus, surplus * (size - 1)])
    return (total + surplus) / 2 if real else total


def free_coordinates(dims: Dims) -> Array:
    """The indices of the coordinates that a valid process may have, without the identity's."""
    return np.flatnonzero(valid_sectors(dims)[coordinate_sectors(tuple(dims.sizes.values()))])[1:]


def identity_coordinate(dims: Dims) -> float:
    """The unscaled coordinate of the identity in every n×n process matrix: Tr W / √n.

    Multiplying scaled coordinates by this number gives the coefficients in the orthonormal basis.
    """
    return dims.trace / math.sqrt(dims.side)


def white_noise_matrix(dims: Dims) -> Array:
    """The white-noise process (Tr W / n) · 1, an n×n matrix that sends every party the maximally mixed state."""
    return np.eye(dims.side) * (dims.trace / dims.side)


def traceless_matrix(dims: Dims, free: Array, values: Array) -> Array:
    """The Hermitian matrix Σ values[k] · B[free[k]], for the orthonormal basis B. It is real if it can be.

    `free` holds indices of basis elements, as from `free_coordinates`. The `values` are used as they are, so they must
    not be the scaled ones of `Coordinates`.
    """
    coordinates = np.zeros(dims.side**2)
    coordinates[free] = values
    matrix = from_coordinates(coordinates, tuple(dims.sizes.values()))
    return matrix if np.abs(matrix.imag).max() > 1e-14 * np.abs(matrix).max() else matrix.real


def measured_operators(dims: Dims, free: Array, directions: Array | None) -> Array | None:
    """The operators whose expectation values an experiment determines, if its settings do not determine all of W.

    For example, if one qubit is measured only along X and Z, these operators span X and Z, and not Y. Each column of
    `directions` holds the coefficients of one operator on the basis elements with the indices `free`. The result is the
    stack of their matrices. If `directions` is None, the experiment determines all of W, and the result is None too.
    """
    return None if directions is None else np.array([traceless_matrix(dims, free, column) for column in directions.T])
