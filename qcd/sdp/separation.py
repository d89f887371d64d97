"""Is it a mixture? A test for an estimate with random errors.

The estimate is split into two independent ones. The first chooses a witness: the direction in which it lies outside
the cone. The second gives that witness's value, with a standard error. Since the witness is at least 0 on every member
of the cone, the one-sided test keeps its level everywhere in the cone, on its boundary too.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qcd.algebra.basis import keep_sectors
from qcd.algebra.sectors import comb_sectors, valid_sectors
from qcd.processes.coordinates import seen_operators
from qcd.processes.nearest import project
from qcd.processes.noise.noisy_estimate import NoisyEstimate
from qcd.sdp.certificates import shown_distance
from qcd.sdp.classical.bounds import NOT_ON_SETTINGS, best_lower
from qcd.sdp.cones import Cone
from qcd.sdp.model import Model, Problem
from qcd.sdp.readout import Readout, tested_readout
from qcd.sdp.solving.clock import Clock
from qcd.sdp.solving.solvers import DEFAULT_SOLVER, solve
from qcd.sdp.witness import Witness
from qcd.support.arrays import Array
from qcd.support.errors import InputError

_STEPS = 300  # any witness keeps the level, so the solver need not converge


class Separation(NamedTuple):
    witness: Witness  # it is 1 on white noise, so minus its value is a lower bound on the white robustness
    readout: Readout


def separate(noisy: NoisyEstimate, cone: Cone, rng: np.random.Generator, clock: Clock) -> Separation | None:
    """The witness and its test, or None if the first estimate is in the cone and so offers no witness."""
    choosing, testing = noisy.split(noisy.draw(rng))
    if noisy.seen is None:  # otherwise the witness would mostly point at the noise's negative eigenvalues
        choosing = project(choosing, noisy.dims, valid_sectors(noisy.dims), accuracy=1e-5)
    witness = _best_witness(choosing, cone, seen_operators(noisy.dims, noisy.free, noisy.seen), clock)
    if witness is None:
        return None
    value = float(np.vdot(witness.matrix, testing).real)
    error = math.sqrt(2) * noisy.deviation(witness.matrix)  # half of the data has twice the variance
    readout = tested_readout(witness.matrix, cone, noisy, value, error, noisy.uncertainty.warnings)
    return Separation(replace(witness, fitted=True), readout)


def _best_witness(matrix: Array, cone: Cone, seen: Array | None, clock: Clock) -> Witness | None:
    """The multipliers of least squares over the cone point from the matrix to its nearest member."""
    if cone.kind == "classical":
        return _against_classical_memory(matrix, cone, seen, clock)
    model = Model(cone, np.iscomplexobj(matrix) or (seen is not None and np.iscomplexobj(seen)))
    problem = Problem.least_squares(model, matrix, seen)
    multipliers, farthest = None, 1e-9
    for guess in solve(problem, DEFAULT_SOLVER, clock, _STEPS):
        if (distance := shown_distance(problem, guess.multipliers)) > farthest:
            settled = distance < 1.001 * farthest
            multipliers, farthest = guess.multipliers, distance
            if settled:
                break
    if multipliers is None:
        return None
    best = Witness.certify(*model.dual(multipliers), cone)
    if not best.verify():
        return None
    return best.scaled(cone.dims.side / cone.dims.trace / best.matrix.trace().real)


def _against_classical_memory(matrix: Array, cone: Cone, seen: Array | None, clock: Clock) -> Witness | None:
    if seen is not None:
        raise InputError(NOT_ON_SETTINGS)
    comb = keep_sectors(matrix, cone.sizes, comb_sectors(cone.dims, cone.orders[0]))
    low = best_lower(comb, cone, "white", 0, clock)
    return low.witness if low.value > 0 else None
