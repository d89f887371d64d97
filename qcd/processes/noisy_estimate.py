"""An unbiased estimate of a process with Gaussian errors: what error bars and tests of a witness are made from."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from qcd.algebra.basis import coordinate_sectors, from_coordinates, to_coordinates
from qcd.algebra.dims import Dims
from qcd.algebra.sectors import valid_sectors
from qcd.processes.measure_noise import noisy_coordinates
from qcd.processes.process import Process
from qcd.processes.uncertainty import Uncertainty
from qcd.support.arrays import Array


@dataclass(frozen=True, eq=False)
class NoisyEstimate:
    """The error of the `free` coordinates is `factor` times a vector of standard normal variables."""

    dims: Dims
    matrix: Array  # it has the valid sectors only, and need not be positive
    free: Array
    factor: Array | float
    uncertainty: Uncertainty
    seen: Array | None = None  # orthonormal columns: the combinations of them that are known, if not all are

    @classmethod
    def of(cls, process: Process, uncertainty: Uncertainty) -> "NoisyEstimate":
        """For an uncertainty of the kind "gaussian" or "counts"."""
        dims, sizes = process.dims, tuple(process.dims.sizes.values())
        coordinates = to_coordinates(process.matrix if uncertainty.estimate is None else uncertainty.estimate, sizes)
        coordinates *= identity_coordinate(dims) / coordinates[0]
        free = free_coordinates(dims)
        factor: Array | float
        if uncertainty.covariance is None:
            free = free[noisy_coordinates(coordinates)[free]]
            factor = uncertainty.unit * float(np.linalg.norm(coordinates))
        else:
            factor = identity_coordinate(dims) * square_root(uncertainty.covariance)
        return cls(dims, traceless_matrix(dims, free, coordinates[free]) + white(dims), free, factor, uncertainty)

    def draw(self, rng: np.random.Generator) -> Array:
        """One error matrix."""
        if isinstance(self.factor, float):
            return traceless_matrix(self.dims, self.free, self.factor * rng.standard_normal(len(self.free)))
        return traceless_matrix(self.dims, self.free, self.factor @ rng.standard_normal(self.factor.shape[1]))

    def split(self, error: Array) -> tuple[Array, Array]:
        """Two estimates, X + Z and X - Z, from a drawn error Z. They are like those from two halves of the shots.

        Their covariance is Cov(X) - Cov(Z) = 0, so they are independent: one can choose, and the other test.
        """
        return self.matrix + error, self.matrix - error

    def deviation(self, operator: Array) -> float:
        """The standard error of Tr[operator · estimate]."""
        return float(np.linalg.norm(np.dot(self.coordinates(operator), self.factor)))

    def coordinates(self, operator: Array) -> Array:
        return to_coordinates(operator, tuple(self.dims.sizes.values()))[self.free]

    def tail(self, score: float) -> float:
        """The chance of a deviation of at least `score` standard errors, in one direction."""
        return float(scipy.special.stdtr(self.uncertainty.freedom or 1e9, -score))

    def score(self, chance: float) -> float:
        """The inverse of `tail`."""
        return -float(scipy.special.stdtrit(self.uncertainty.freedom or 1e9, chance))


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


def square_root(covariance: Array) -> Array:
    """F with F Fᵀ = covariance."""
    levels, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(levels, 0))
