"""Lower and upper bounds on the robustness of a matrix, each with its certificate."""

from typing import NamedTuple

import numpy as np

from qcd.sdp.certificates import lifted
from qcd.sdp.clock import Clock
from qcd.sdp.cones import Cone
from qcd.sdp.model import Iterate, Model, Problem
from qcd.sdp.solvers import solve
from qcd.sdp.witness import ROUNDING, Witness
from qcd.support.arrays import Array


class Lower(NamedTuple):
    value: float
    witness: Witness


class Upper(NamedTuple):
    value: float
    terms: Array


def verified_bounds(
    matrix: Array, cone: Cone, noise: str, seen: Array | None, accuracy: float, solver: str, clock: Clock
) -> tuple[Lower, Upper]:
    """The best verified bounds that the solver's guesses give."""
    if seen is not None and np.iscomplexobj(seen):
        matrix = matrix.astype(complex)
    model, scale = Model(cone, np.iscomplexobj(matrix), slack=noise == "general"), np.linalg.norm(matrix)
    softness = np.zeros(len(model.counts))
    softness[0] = np.inf if noise == "white" else 0  # white noise is the first coordinate, left free
    objective, target = model.trace_objective(range(len(cone.orders))), model.target(matrix / scale)
    problem = Problem(model, objective, target, softness, None if seen is None else model.directions(seen))

    def bounds(guess: Iterate) -> tuple[Lower, Upper]:
        multipliers = guess.multipliers.copy()
        multipliers[0] += 1  # the objective is the first row
        witness = Witness.certify(*model.dual(multipliers), cone)
        terms = scale * model.terms(guess.point)
        total = matrix if seen is None else _completed(matrix, cone.project(terms).sum(axis=0), seen)
        return _lower(witness, matrix, noise), _upper(terms, cone, total, noise)

    low, high = bounds(Iterate(np.zeros(len(objective)), np.zeros(len(softness))))
    for guess in solve(problem, solver, clock):
        below, above = bounds(guess)
        low = max(below, low, key=lambda bound: bound.value)
        high = min(above, high, key=lambda bound: bound.value)
        clock.report(f"robustness between {low.value:.7f} and {high.value:.7f}")
        if high.value - low.value <= accuracy:
            break
    return low, high


def _completed(matrix: Array, guess: Array, seen: Array) -> Array:
    """The matrix with the trace and the seen part of `matrix`, and the rest of `guess`."""
    difference = matrix - guess
    shares = np.tensordot(seen.conj(), difference, 2).real
    return guess + np.tensordot(shares, seen, 1) + np.eye(len(guess)) * difference.trace().real / len(guess)


def _lower(witness: Witness, matrix: Array, noise: str) -> Lower:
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
    terms = lifted(cone.project(guess, matrix), tight=True) if noise == "white" else lifted(cone.project(guess))
    terms[0] -= min(0, np.linalg.eigvalsh(terms.sum(axis=0) - matrix)[0]) * np.eye(len(matrix))
    return Upper(max(0.0, float(terms.sum(axis=0).trace().real / matrix.trace().real) - 1 + ROUNDING), terms)
