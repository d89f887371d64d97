"""The convex problems behind `decompose`: the nearest mixture, and the range of each order's weight."""

import math
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from qcd.algebra.weights import sector_weights
from qcd.processes.process import Process
from qcd.sdp.certificates import nearby_mixture, without_zero_imaginary
from qcd.sdp.clock import Clock
from qcd.sdp.cones import Cone, Order
from qcd.sdp.model import Iterate, Model, Problem
from qcd.sdp.solvers import DEFAULT_SOLVER, least_squares_stages, solve
from qcd.sdp.witness import Witness
from qcd.support.arrays import Array

Range: TypeAlias = tuple[float, float]

TRIAL_STEPS = 200
_RANGE_ACCURACY = 1e-5
_RANGE_STEPS = 1500


@dataclass(frozen=True, eq=False)
class Nearest:
    """The distance of a process from the mixtures lies between `distance`, by the witness, and `residual`."""

    terms: dict[Order, Array]
    residual: float
    witness: Witness | None
    distance: float


def nearest_mixture(process: Process, cone: Cone, tol: float, solver: str, clock: Clock) -> Nearest:
    """Least squares over the cone, until the terms are within `tol` or a witness shows that none are.

    A solver spreads the weight over all the orders it is given, so the few that the sectors call for are tried first.
    """
    needed = _needed_orders(process, cone, tol)
    if 0 < len(needed) < len(cone.orders):
        trial = _least_squares(process, replace(cone, orders=needed, complete=False), tol, solver, clock, TRIAL_STEPS)
        if trial.residual <= tol:
            return trial
    return _least_squares(process, cone, tol, solver, clock, trial_steps=None)


def soon_ruled_out(process: Process, cone: Cone, tol: float, clock: Clock) -> bool:
    """Whether a few steps already give a witness."""
    return _least_squares(process, cone, tol, DEFAULT_SOLVER, clock, TRIAL_STEPS // 2).distance > tol


def weight_ranges(matrix: Array, cone: Cone, solver: str, clock: Clock) -> tuple[dict[Order, Range], float]:
    """Verified outer bounds on each order's weight over all decompositions, and by how much they may be too wide."""
    matrix = without_zero_imaginary(matrix)
    model = Model(cone, np.iscomplexobj(matrix))
    ranges = {}
    slack = 0.0
    for k, order in enumerate(cone.orders):
        clock.report(f"range of the weight of order {k + 1} of {len(cone.orders)}")
        least, gap_below = _least_weight(model, matrix, k, 1, solver, clock)
        minus_most, gap_above = _least_weight(model, matrix, k, -1, solver, clock)
        low, high = sorted([abs(least), abs(minus_most)])
        ranges[order] = (low, high)
        slack = max(slack, gap_below, gap_above)
    return ranges, slack


def _least_weight(model: Model, matrix: Array, k: int, sign: int, solver: str, clock: Clock) -> tuple[float, float]:
    """A lower bound on sign · (the weight of order k), and how nearly some decomposition attains it."""
    cone, scale, trace = model.cone, float(np.linalg.norm(matrix)), matrix.trace().real
    unit, target = 1 / math.sqrt(len(matrix)), model.target(matrix / scale)
    problem = Problem(model, sign * model.trace_objective(range(k, k + 1)), target, np.zeros(len(target)))
    bound, gap = min(0.0, sign), 1.0
    for guess in solve(problem, solver, clock, _RANGE_STEPS):
        # Σ Tr[(S + C_π) W_π] ≥ λ Tr W, where C is the objective and λ the least eigenvalue of the proofs.
        witness, proofs = model.dual(guess.multipliers)
        proofs += cone.project(witness - proofs)
        proofs[k] += sign * unit * np.eye(len(matrix))
        bound = max(bound, float(np.linalg.eigvalsh(proofs).min() - np.vdot(witness, matrix).real / trace) / unit)
        terms, residual = nearby_mixture(scale * model.terms(guess.point), cone, matrix)
        gap = min(gap, max(residual, abs(sign * terms[k].trace().real / trace - bound)))
        if gap <= _RANGE_ACCURACY:
            break
    return bound, gap


def _least_squares(
    process: Process, cone: Cone, tol: float, solver: str, clock: Clock, trial_steps: int | None
) -> Nearest:
    """The best terms and the best witness that the solver's guesses give. A trial stops at its first good witness."""
    matrix = without_zero_imaginary(process.matrix)
    problem = Problem.least_squares(Model(cone, np.iscomplexobj(matrix)), matrix)
    best = Nearest({}, math.inf, None, 0.0)

    def is_outside() -> bool:
        return best.distance > 0

    for stage in least_squares_stages(problem, solver, clock, trial_steps, is_outside):
        for guess in stage.guesses:
            before = best.residual
            best = _with_terms(best, problem.model, guess, matrix)
            has_stalled = best.residual > before / 1.5
            if best.residual <= tol / 10 or (best.residual <= tol and has_stalled):
                return best
            if best.residual > tol:
                best = _with_witness(best, problem.model, guess, process)
            clock.report(f"distance from the mixtures between {best.distance:.2g} and {best.residual:.2g}")
            is_tight = best.distance > 0.9 * best.residual
            if best.distance > tol and (is_tight or trial_steps is not None):
                return best
        if best.residual <= tol or (best.distance > tol and not stage.is_exact):
            break
    return best


def _with_terms(best: Nearest, model: Model, guess: Iterate, matrix: Array) -> Nearest:
    """Take the guess's terms if they are nearer."""
    terms, residual = nearby_mixture(np.linalg.norm(matrix) * model.terms(guess.point), model.cone, matrix)
    if residual >= best.residual:
        return best
    return replace(best, terms=dict(zip(model.cone.orders, terms)), residual=residual)


def _with_witness(best: Nearest, model: Model, guess: Iterate, process: Process) -> Nearest:
    """Take the guess's witness if it shows a larger distance."""
    witness = Witness.certify(*model.dual(guess.multipliers), model.cone)
    distance = witness.distance(process)
    if distance <= best.distance:
        return best
    return replace(best, witness=witness.scaled(1 / float(np.linalg.norm(witness.matrix))), distance=distance)


def _needed_orders(process: Process, cone: Cone, tol: float) -> tuple[Order, ...]:
    """A small set of orders that between them allow all of the process's sectors, chosen greedily."""
    weights, allowed = sector_weights(process.matrix, cone.sizes), cone.groups < 0
    bound, chosen = tol**2 * weights.sum(), []
    while weights.sum() > bound:
        gains = allowed @ (weights / np.maximum(allowed.sum(axis=0), 1) ** 4)  # sectors that few orders allow decide
        if gains.max() == 0:
            return ()
        chosen.append(int(gains.argmax()))
        weights = weights * ~allowed[chosen[-1]]
    return tuple(cone.orders[k] for k in sorted(chosen))
