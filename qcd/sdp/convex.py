"""The convex problems behind `decompose`: the nearest member of a cone, and the range of each order's weight."""

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from qcd.processes.process import Process
from qcd.sdp.certificates import nearby_member, shown_distance
from qcd.sdp.conditions import Order
from qcd.sdp.cones import Cone, conditions_of
from qcd.sdp.model import Iterate, Model, Problem
from qcd.sdp.solving.clock import Clock
from qcd.sdp.solving.solvers import DEFAULT_SOLVER, least_squares_stages, solve
from qcd.sdp.witness import Witness
from qcd.support.arrays import Array, hermitian_part, relative_distance, without_zero_imaginary

Range: TypeAlias = tuple[float, float]

_RANGE_ACCURACY = 1e-5
_RANGE_STEPS = 1500
_BOUND_STEPS = 100


@dataclass(frozen=True, eq=False)
class Nearest:
    """The distance of a process from a cone lies between `distance`, by the witness, and `residual`."""

    cone: Cone
    terms: Array | None  # None if the solver gave no guess
    residual: float
    witness: Witness | None
    distance: float

    def upper_bound(self, process: Process) -> float:
        """The distance from the sum of the terms once that is normalised. White noise is never farther than 1."""
        if self.terms is None:
            return 1.0
        total = conditions_of(self.cone).total(self.terms)
        return min(1.0, relative_distance(total * process.dims.trace / total.trace().real, process.matrix))


def nearest_member(
    process: Process, cone: Cone, tol: float, solver: str, clock: Clock, trial_steps: int | None = None
) -> Nearest:
    """Least squares over the cone, until the terms are within `tol` or a witness shows that none are.

    A trial takes at most `trial_steps` steps of the splitting, and stops at its first good witness.
    """
    best = _Best(process, cone)
    for stage in least_squares_stages(best.problem, solver, clock, trial_steps, lambda: best.distance > 0):
        for guess in stage.guesses:
            before = best.residual
            best.consider_point(guess)
            has_stalled = best.residual > before / 1.5
            if best.residual <= tol / 10 or (best.residual <= tol and has_stalled):
                return best.verified(tol)
            if best.residual > tol:
                best.consider_multipliers(guess)
            clock.report(f"distance from the {cone.description} between {best.distance:.2g} and {best.residual:.2g}")
            is_tight = best.distance > 0.9 * best.residual
            if best.distance > tol and (is_tight or trial_steps is not None):
                return best.verified(tol)
        if best.residual <= tol or (best.distance > tol and not stage.is_exact):
            break
    return best.verified(tol)


def distance_from_a_member(process: Process, cone: Cone, clock: Clock) -> float:
    """An upper bound on the distance from the cone, from a few steps of the same least squares."""
    best = _Best(process, cone)
    for guess in solve(best.problem, DEFAULT_SOLVER, clock, _BOUND_STEPS):
        best.consider_point(guess)
    return best.verified(0.0).upper_bound(process)


class _Best:
    """The guesses that give the nearest terms and the best witness so far, judged on the reduced blocks."""

    def __init__(self, process: Process, cone: Cone) -> None:
        self._process = process
        self._matrix = without_zero_imaginary(hermitian_part(process.matrix))
        self._skew = relative_distance(self._matrix, process.matrix)  # no terms can make up for this part
        self.problem = Problem.least_squares(Model(cone, np.iscomplexobj(self._matrix)), self._matrix)
        self.residual, self.distance = math.inf, 0.0
        self._point: Array | None = None
        self._multipliers: Array | None = None

    def consider_point(self, guess: Iterate) -> None:
        point, misfit = nearby_member(self.problem, guess.point)
        if (residual := math.hypot(misfit * math.sqrt(1 - self._skew**2), self._skew)) < self.residual:
            self.residual, self._point = residual, point

    def consider_multipliers(self, guess: Iterate) -> None:
        distance = shown_distance(self.problem, guess.multipliers) * math.sqrt(1 - self._skew**2)
        if distance > self.distance:
            self.distance, self._multipliers = distance, guess.multipliers

    def verified(self, tol: float) -> Nearest:
        """The same as full-size matrices, from which the figures are taken again."""
        model, cone = self.problem.model, self.problem.model.cone
        terms, residual = None, math.inf
        if self._point is not None:
            terms = np.linalg.norm(self._matrix) * model.terms(self._point)
            residual = relative_distance(conditions_of(cone).total(terms), self._process.matrix)
        if self._multipliers is None or residual <= tol:
            return Nearest(cone, terms, residual, None, 0.0)
        witness = Witness.certify(*model.dual(self._multipliers), cone)
        witness = witness.scaled(1 / float(np.linalg.norm(witness.matrix)))
        return Nearest(cone, terms, residual, witness, witness.distance(self._process))


def weight_ranges(matrix: Array, cone: Cone, solver: str, clock: Clock) -> tuple[dict[Order, Range], float]:
    """Verified outer bounds on each order's weight over all decompositions, and by how much they may be too wide."""
    matrix = without_zero_imaginary(matrix)
    model = Model(cone, np.iscomplexobj(matrix))
    target = model.target(matrix / np.linalg.norm(matrix))
    ranges = {}
    slack = 0.0
    for k, order in enumerate(cone.orders):
        clock.report(f"range of the weight of order {k + 1} of {len(cone.orders)}")
        least, gap_below = _least_weight(model, target, k, 1, solver, clock)
        minus_most, gap_above = _least_weight(model, target, k, -1, solver, clock)
        low, high = sorted([abs(least), abs(minus_most)])
        ranges[order] = (low, high)
        slack = max(slack, gap_below, gap_above)
    return ranges, slack


def _least_weight(model: Model, target: Array, k: int, sign: int, solver: str, clock: Clock) -> tuple[float, float]:
    """A lower bound on sign · (the weight of order k), and how nearly some decomposition attains it."""
    problem = Problem(model, sign * model.trace_objective(k), target, np.zeros(len(target)))
    bound, gap = min(0.0, sign), 1.0
    if clock.expired:
        return bound, gap
    for guess in solve(problem, solver, clock, _RANGE_STEPS):
        # On any decomposition z, c·z = (c + Mᵀy)·z - y·b. The first part is at least -(its largest deficit) · b₀.
        deficits = model.blocks.deficits(problem.objective + model.matrix.T @ guess.multipliers)
        bound = max(bound, -float(deficits.max() + guess.multipliers @ target / target[0]))
        point, residual = nearby_member(problem, guess.point)
        gap = min(gap, max(residual, abs(problem.objective @ point / target[0] - bound)))
        if gap <= _RANGE_ACCURACY:
            break
    return bound, gap
