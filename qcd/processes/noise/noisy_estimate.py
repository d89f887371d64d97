"""An unbiased estimate of a process with Gaussian errors: what error bars and tests of a witness are made from."""

from dataclasses import dataclass

import numpy as np
import scipy

from qcd.algebra.basis import coordinate_sectors, to_coordinates
from qcd.algebra.dims import Dims
from qcd.processes.coordinates import Coordinates, free_coordinates, identity_coordinate, traceless_matrix, white
from qcd.processes.interface import ProcessLike
from qcd.processes.noise.uncertainty import Uncertainty
from qcd.support.arrays import Array
from qcd.support.nulls import Fisher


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
    def of(cls, process: ProcessLike, uncertainty: Uncertainty) -> "NoisyEstimate":
        """For an uncertainty of the kind "gaussian" or "counts"."""
        dims, scale = process.dims, identity_coordinate(process.dims)
        coordinates, free = Coordinates.of(uncertainty.unprojected(process.matrix), dims), free_coordinates(dims)
        factor: Array | float
        if uncertainty.covariance is None:
            free, factor = free[coordinates.nonzero[free]], scale * uncertainty.unit * coordinates.norm
        else:
            factor = scale * square_root(uncertainty.covariance)
        matrix = white(dims) + traceless_matrix(dims, free, scale * coordinates.values[free])
        return cls(dims, matrix, free, factor, uncertainty)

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

    def is_explained_by(self, model: Array, level: float) -> bool:
        """Whether estimate - model passes for noise in F-tests: as a whole, and in each sector. For Gaussian noise."""
        squares = (self.coordinates(self.matrix - model) / self.factor) ** 2
        sectors = coordinate_sectors(tuple(self.dims.sizes.values()))[self.free]
        counts, sums, freedom = np.bincount(sectors), np.bincount(sectors, squares), self.uncertainty.freedom
        tails = [Fisher(1, count, freedom).tail(total) for count, total in zip(counts, sums) if count]
        return min(Fisher(1, len(squares), freedom).tail(squares.sum()), len(tails) * min(tails)) > level / 2

    def coordinates(self, operator: Array) -> Array:
        return to_coordinates(operator, tuple(self.dims.sizes.values()))[self.free]

    def tail(self, score: float) -> float:
        """The chance of a deviation of at least `score` standard errors, in one direction."""
        return float(scipy.special.stdtr(self.uncertainty.freedom or 1e9, -score))

    def score(self, chance: float) -> float:
        """The inverse of `tail`."""
        return -float(scipy.special.stdtrit(self.uncertainty.freedom or 1e9, chance))


def square_root(covariance: Array) -> Array:
    """F with F Fᵀ = covariance."""
    levels, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(levels, 0))
