"""Lower and upper bounds on the robustness of a matrix, each with its certificate."""

import math
from typing import NamedTuple

import numpy as np

from qcd.sdp.certificates import witness_shift
from qcd.sdp.cones import Cone, conditions_of
from qcd.sdp.model import Goal, Iterate, Model, Plane, Problem
from qcd.sdp.solving.clock import Clock
from qcd.sdp.solving.solvers import solve
from qcd.sdp.witness import ROUNDING, Witness
from qcd.support.arrays import Array

NEGLIGIBLE = 1e-5  # an upper bound that counts as membership of the cone


class Lower(NamedTuple):
    value: float
    witness: Witness


class Upper(NamedTuple):
    value: float
    terms: Array
    instruments: tuple[Array, ...] | None = None  # of a classical memory
    with_error: float = math.inf  # the bound that allows for the matrix's error too


class Question(NamedTuple):
    """The arguments of `robustness`, checked."""

    cone: Cone
    noise: str
    seen: Array | None  # the operators that the settings measure, if they are not all
    accuracy: float
    solver: str
    clock: Clock


def verified_bounds(matrix: Array, asked: Question) -> tuple[Lower, Upper]:
    """The best of the solver's guesses, repaired and checked once more as full-size matrices."""
    cone, noise, seen, accuracy, solver, clock = asked
    if seen is not None and np.iscomplexobj(seen):
        matrix = matrix.astype(complex)
    model = Model(cone, np.iscomplexobj(matrix), slack=noise == "general")
    best = _Best(Problem.robustness(model, matrix, seen))
    for guess in solve(best.problem, solver, clock, goal=Goal(accuracy, best.gap)):
        best.consider(guess)
        clock.report(f"robustness between {best.lower:.7f} and {best.upper:.7f}")
        if best.gap() <= 0.99 * accuracy:
            break
    witness = Witness.certify(*model.dual(best.multipliers), cone)
    terms = np.linalg.norm(matrix) * model.terms(best.point)
    if seen is not None:
        matrix_reached = _completed(matrix, conditions_of(cone).total(terms), seen)
    else:
        matrix_reached = matrix
    return lower_from(witness, matrix, noise), _upper(terms, cone, matrix_reached, noise)


class _Best:
    """The guesses that give the best bounds so far, judged on the reduced blocks."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._plane = problem, Plane(problem)
        self.lower, self.upper = 0.0, math.inf
        self.point, self.multipliers = np.zeros_like(problem.objective), np.zeros_like(problem.target)
        self.multipliers[0] = 1
        self._consider_point(self.point)

    def gap(self) -> float:
        return self.upper - self.lower

    def consider(self, guess: Iterate) -> None:
        self._consider_point(guess.point)
        self._consider_multipliers(guess.multipliers)

    def _consider_point(self, guess: Array) -> None:
        """Put it on the plane, and add the white noise that makes its terms and its slack positive."""
        model = self.problem.model
        point = self._plane.project(guess)
        deficits = model.blocks.deficits(point)
        lifts = model.conditions.lifts(deficits[: model.term_count])
        added = max([model.conditions.total(lifts), *deficits[model.term_count :]])
        upper = max(0.0, float(self.problem.objective @ point + added) / self.problem.target[0] - 1)
        if upper < self.upper:
            self.upper, self.point = upper, point

    def _consider_multipliers(self, guess: Array) -> None:
        """As `lower_from` does. The slack's proof is minus the witness, so its deficit is the largest eigenvalue."""
        model, target = self.problem.model, self.problem.target
        multipliers = guess.copy()
        multipliers[0] += 1  # the objective is the first row
        deficits = model.blocks.deficits(model.matrix.T @ multipliers)
        shift = witness_shift(model, deficits)
        most = (deficits[-1] if model.slack else multipliers[0]) + shift
        if most > 0 and (lower := -float(multipliers @ target / target[0] + shift) / most) > self.lower:
            self.lower, self.multipliers = lower, multipliers


def _completed(matrix: Array, guess: Array, seen: Array) -> Array:
    """The matrix with the trace and the seen part of `matrix`, and the rest of `guess`."""
    difference = matrix - guess
    shares = np.tensordot(seen.conj(), difference, 2).real
    return guess + np.tensordot(shares, seen, 1) + np.eye(len(guess)) * difference.trace().real / len(guess)


def lower_from(witness: Witness, matrix: Array, noise: str) -> Lower:
    """0 ≤ Tr[S (W + r·Ω)], so r ≥ -Tr[S W] / max Tr[S Ω]."""
    witness = witness.scaled(normalisation(witness, matrix.trace().real, noise))
    return Lower(max(0.0, -float(np.vdot(witness.matrix, matrix).real)), witness)


def normalisation(witness: Witness, trace: float, noise: str) -> float:
    """1 / max Tr[S Ω]."""
    values = np.linalg.eigvalsh(witness.matrix)
    most = trace * (values.mean() if noise == "white" else values[-1])
    return 1 / most if most > 0 else 0


def _upper(guess: Array, cone: Cone, matrix: Array, noise: str) -> Upper:
    """Repair the terms with multiples of the identity, and read the noise off their trace."""
    conditions, identity = conditions_of(cone), np.eye(len(matrix))
    if noise == "white":
        white = (conditions.total(guess) - matrix).trace().real / len(matrix)
        terms = cone.project(guess, matrix + white * identity)
    else:
        terms = cone.project(guess)
    terms += np.multiply.outer(conditions.lifts(-np.linalg.eigvalsh(terms)[:, 0]), identity)
    shortfall = max(0, -np.linalg.eigvalsh(conditions.total(terms) - matrix)[0])
    terms += np.multiply.outer(shortfall * conditions.even_shares, identity)
    return Upper(max(0.0, float(conditions.total(terms).trace().real / matrix.trace().real) - 1 + ROUNDING), terms)
