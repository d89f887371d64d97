"""A process as real coordinates in a product basis of operators, each element of which lies in one sector.

They are scaled so that the identity's coordinate, the first, is 1. Those of a tensor product are then products of the
factors' coordinates. The *free* coordinates are the others that a valid process may have.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qcd.algebra.basis import coordinate_sectors, from_coordinates, to_coordinates
from qcd.algebra.dims import Dims
from qcd.algebra.sectors import valid_sectors
from qcd.support.arrays import Array

_ZERO = 1e-15  # a relative size that is no more than floating-point error


@dataclass(frozen=True, eq=False)
class Coordinates:
    dims: Dims
    values: Array

    @classmethod
    def of(cls, matrix: Array, dims: Dims) -> "Coordinates":
        """Those of the Hermitian part."""
        values = to_coordinates(matrix, tuple(dims.sizes.values()))
        return cls(dims, values / values[0])

    def only(self, allowed: Array) -> "Coordinates":
        """The part in these sectors."""
        return Coordinates(self.dims, self.values * allowed[self.sectors])

    @property
    def sectors(self) -> Array:
        """The sector of each coordinate."""
        return coordinate_sectors(tuple(self.dims.sizes.values()))

    @cached_property
    def norm(self) -> float:
        return float(np.linalg.norm(self.values))

    @cached_property
    def weights(self) -> Array:
        """The squared norm of each sector."""
        return np.bincount(self.sectors, self.values**2)

    @cached_property
    def nonzero(self) -> Array:
        """Which coordinates are not zero. Noise on a real or a diagonal matrix leaves the others alone."""
        return np.abs(self.values) > _ZERO * self.norm

    @cached_property
    def counts(self) -> Array:
        """The number of those in each sector."""
        return np.bincount(self.sectors, self.nonzero)


def coordinate_counts(dims: Dims, real: bool) -> Array:
    """The number of coordinates of each sector: Π (d² - 1) over the systems that it touches.

    A real matrix has the symmetric ones only. They outnumber the antisymmetric ones by Π (d - 1).
    """
    total, surplus = np.ones(1), np.ones(1)
    for size in dims.sizes.values():
        total = np.concatenate([total, total * (size * size - 1)])
        surplus = np.concatenate([surplus, surplus * (size - 1)])
    return (total + surplus) / 2 if real else total


def free_coordinates(dims: Dims) -> Array:
    """The coordinates that a valid process may have, besides the identity's."""
    return np.flatnonzero(valid_sectors(dims)[coordinate_sectors(tuple(dims.sizes.values()))])[1:]


def identity_coordinate(dims: Dims) -> float:
    return dims.trace / math.sqrt(dims.side)


def white(dims: Dims) -> Array:
    """The process that sends maximally mixed states."""
    return np.eye(dims.side) * (dims.trace / dims.side)


def traceless_matrix(dims: Dims, free: Array, values: Array) -> Array:
    """The matrix that has these coordinates and no others. It is real if it can be."""
    coordinates = np.zeros(dims.side**2)
    coordinates[free] = values
    matrix = from_coordinates(coordinates, tuple(dims.sizes.values()))
    return matrix if np.abs(matrix.imag).max() > 1e-14 * np.abs(matrix).max() else matrix.real


def seen_operators(dims: Dims, free: Array, seen: Array | None) -> Array | None:
    """Combinations of the free coordinates, given as columns, as a stack of matrices."""
    return None if seen is None else np.array([traceless_matrix(dims, free, column) for column in seen.T])
