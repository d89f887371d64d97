"""The order SDPs in one reduced standard form: minimise c·z, with M z = b and every block of z positive.

The plain problem asks for positive matrices W_π, one for each order π, each without the sectors that its order
forbids, and with Σ W_π = W. Two steps make it small.

1. A term is the identity on the output of its last party: W_π = B_π ⊗ 1/√d. Only the block B_π is kept, and z holds
   the coordinates of all the blocks (`blocks.py`).
2. Every condition then concerns a single coordinate (`conditions.py`), and the rows of M are orthogonal. So M Mᵀ is
   diagonal, and projecting onto M z = b takes no solve.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from qcd.algebra.operator import Operator
from qcd.sdp.conditions import Conditions
from qcd.sdp.cones import Cone, conditions_of
from qcd.sdp.solving.blocks import Blocks, to_matrices, to_vector
from qcd.support.arrays import Array

_SOFTNESS = 0.1  # it does not change the minimiser, only how fast the splitting gets there


@dataclass(frozen=True, eq=False)
class Model:
    """Row k < side² of M is coordinate k of the process. The other rows must give 0.

    With `slack`, a last block of full size is subtracted from the process.
    """

    cone: Cone
    is_complex: bool
    slack: bool = False

    @property
    def conditions(self) -> Conditions:
        return conditions_of(self.cone)

    @property
    def term_count(self) -> int:
        return len(self.cone.steps)

    @cached_property
    def blocks(self) -> Blocks:
        sizes = [tuple(systems.values()) for systems in self.conditions.systems]
        return Blocks([*sizes, self.cone.sizes] if self.slack else sizes, self.is_complex)

    @cached_property
    def matrix(self) -> sp.csr_array:
        matrix = self.conditions.equations.matrix
        if not self.slack:
            return matrix
        return sp.hstack([matrix, -sp.eye_array(matrix.shape[0], self.cone.dims.side**2)], format="csr")

    @cached_property
    def norms(self) -> Array:
        """The diagonal of M Mᵀ."""
        return self.matrix.power(2).sum(axis=1)

    def target(self, matrix: Array) -> Array:
        """The b for which the terms make up `matrix`."""
        coordinates = to_vector(matrix, self.cone.sizes)
        return np.concatenate([coordinates, np.zeros(len(self.norms) - len(coordinates))])

    def directions(self, matrices: Array) -> Array:
        """Traceless matrices as the columns of a `Problem.seen`."""
        return to_vector(matrices, self.cone.sizes).reshape(len(matrices), -1)[:, 1:].T

    def trace_objective(self, term: int | None = None) -> Array:
        """The c that gives the trace of the process, or of one term, over √side."""
        objective = np.zeros(self.blocks.length)
        if term is None:
            first_row = self.conditions.equations.matrix[[0]].toarray()[0]
            objective[: len(first_row)] = first_row
        else:
            objective[self.blocks.offsets[term]] = 1
        return objective

    def terms(self, point: Array) -> Array:
        """One full-size matrix for each term."""
        dims, terms = self.cone.dims, []
        for k, systems in enumerate(self.conditions.systems):
            block = self.blocks.matrix(point, k)
            terms.append(Operator(block * math.sqrt(len(block) / dims.side), systems).on(dims.sizes).matrix)
        return np.array(terms)

    def dual(self, multipliers: Array) -> tuple[Array, Array]:
        """The witness that these multipliers of the rows stand for, and its proof for each term."""
        (witness,) = to_matrices(multipliers[: self.cone.dims.side**2], self.cone.sizes, self.is_complex)
        return witness, self.terms(self.matrix.T @ multipliers)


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
        softness = np.zeros(len(model.norms))
        softness[1 : matrix.size] = _SOFTNESS
        target = model.target(matrix / np.linalg.norm(matrix))
        directions = None if seen is None else model.directions(seen)
        return cls(model, np.zeros(model.blocks.length), target, softness, directions)

    @classmethod
    def robustness(cls, model: Model, matrix: Array, seen: Array | None = None) -> "Problem":
        """The least trace of a member that is matrix / ‖matrix‖ plus the slack, or without slack plus white noise."""
        softness = np.zeros(len(model.norms))
        if not model.slack:
            softness[0] = np.inf  # white noise is the first coordinate
        target = model.target(matrix / np.linalg.norm(matrix))
        return cls(model, model.trace_objective(), target, softness, None if seen is None else model.directions(seen))


class Plane:
    """The projection onto the rows of a problem. Soft rows are met only in part, the more so the larger `scale` is."""

    def __init__(self, problem: Problem, scale: float = 1.0) -> None:
        self.problem = problem
        divisors = problem.model.norms + problem.softness / scale
        self._weights = 1 / np.where(divisors > 0, divisors, np.inf)
        if (seen := problem.seen) is not None:
            self._seen_inverse = np.linalg.pinv(seen.T @ (divisors[1 : len(seen) + 1, None] * seen), hermitian=True)

    def weigh(self, misfit: Array) -> Array:
        """The multipliers that a misfit of the rows calls for: (M Mᵀ + softness / scale)⁻¹ misfit."""
        multipliers = self._weights * misfit
        if (seen := self.problem.seen) is not None:
            rows = slice(1, len(seen) + 1)
            multipliers[rows] = seen @ (self._seen_inverse @ (seen.T @ misfit[rows]))
        return multipliers

    def multipliers(self, point: Array) -> Array:
        return self.weigh(self.problem.model.matrix @ point - self.problem.target)

    def project(self, point: Array) -> Array:
        return point - self.problem.model.matrix.T @ self.multipliers(point)


@dataclass(frozen=True)
class Iterate:
    """A solver's guess, trusted no further than its certificates. objective + Mᵀ multipliers is nearly positive."""

    point: Array
    multipliers: Array


@dataclass(frozen=True)
class Goal:
    """How near each other the bounds on the objective are to come, and a function that says how near they are."""

    accuracy: float
    gap: Callable[[], float]
