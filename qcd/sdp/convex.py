"""The convex problems behind `decompose`: the nearest mixture, and the range of each order's weight."""

import math
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from qcd.algebra.sectors import sector_weights
from qcd.processes.process import Process
from qcd.sdp.certificates import nearby_mixture, without_zero_imaginary
from qcd.sdp.clock import Clock
from qcd.sdp.cones import Cone, Order
from qcd.sdp.model import Model, Problem
from qcd.sdp.solvers import DEFAULT_SOLVER, fallbacks, solve
from qcd.sdp.splitting import MAX_STEPS
from qcd.sdp.witness import Witness
from qcd.support.arrays import Array

Range: TypeAlias = tuple[float, float]

_SOFTNESS = 0.1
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
    return _least_squares(process, cone, tol, solver, clock, MAX_STEPS)


def soon_ruled_out(process: Process, cone: Cone, tol: float, clock: Clock) -> bool:
    """Whether a few steps already give a witness."""
    return _least_squares(process, cone, tol, DEFAULT_SOLVER, clock, TRIAL_STEPS // 2).distance > tol


def weight_ranges(matrix: Array, cone: Cone, solver: str, clock: Clock) -> tuple[dict[Order, Range], float]:
    """Verified outer bounds on each order's weight over all decompositions, and by how much they may be too wide."""
    matrix = without_zero_imaginary(matrix)
    model, ranges, slack = Model(cone, np.iscomplexobj(matrix)), {}, 0.0
    for k, order in enumerate(cone.orders):
        clock.report(f"range of the weight of order {k + 1} of {len(cone.orders)}")
        bounds, gaps = zip(*(_least_weight(model, matrix, k, sign, solver, clock) for sign in (1, -1)))
        low, high = sorted(map(abs, bounds))
        ranges[order], slack = (low, high), max(slack, *gaps)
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


def _least_squares(process: Process, cone: Cone, tol: float, solver: str, clock: Clock, max_steps: int) -> Nearest:
    """First ask for the exact sum, which converges faster where it exists; once a witness rules it out, the nearest."""
    matrix = without_zero_imaginary(process.matrix)
    model, scale = Model(cone, np.iscomplexobj(matrix)), np.linalg.norm(matrix)
    best = Nearest({}, math.inf, None, 0.0)
    rescue = fallbacks(model, solver) if max_steps == MAX_STEPS else []
    stages = [(solver, True)] * (solver == DEFAULT_SOLVER) + [(name, False) for name in (solver, *rescue)]
    for name, exact in stages:
        if rescue and name == solver and not exact and best.distance == 0:
            continue  # no sign that the process is outside the cone, so least squares would crawl too
        softness = np.zeros(len(model.counts))
        softness[1 : matrix.size] = 0 if exact else _SOFTNESS
        problem = Problem(model, np.zeros(model.offsets[-1]), model.target(matrix / scale), softness)
        for guess in solve(problem, name, clock, max_steps):
            before = best.residual
            terms, residual = nearby_mixture(scale * model.terms(guess.point), cone, matrix)
            if residual < before:
                best = replace(best, terms=dict(zip(cone.orders, terms)), residual=residual)
            if best.residual <= tol / 10 or before / 1.5 < best.residual <= tol:
                return best
            if best.residual > tol:
                witness = Witness.certify(*model.dual(guess.multipliers), cone)
                if (distance := witness.distance(process)) > best.distance:
                    unit = witness.scaled(1 / float(np.linalg.norm(witness.matrix)))
                    best = replace(best, witness=unit, distance=distance)
            clock.report(f"distance from the mixtures between {best.distance:.2g} and {best.residual:.2g}")
            if best.distance > max(tol, 0.9 * best.residual if max_steps == MAX_STEPS else 0):
                return best
            if exact and best.distance > 0:
                break
        if best.residual <= tol or (best.distance > tol and not exact):
            break
    return best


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
