"""From a solver's guess to a point that is exactly in the cone, and to multipliers that are exactly a witness.

Both repairs add multiples of the identity. They work on the reduced blocks, which is quick enough to do often.
"""

from dataclasses import replace

import numpy as np

from qcd.algebra.basis import keep_sectors
from qcd.algebra.sectors import valid_sectors
from qcd.processes.process import Process
from qcd.sdp.model import Model, Plane, Problem
from qcd.support.arrays import Array, without_zero_imaginary


def valid_part(process: Process) -> Array:
    """The matrix without what noise has put into forbidden sectors; real if it has no imaginary part."""
    matrix = without_zero_imaginary(process.matrix)
    return keep_sectors(matrix, tuple(process.dims.sizes.values()), valid_sectors(process.dims))


def nearby_member(problem: Problem, point: Array) -> tuple[Array, float]:
    """A point in the cone that has the target's trace, and the distance of its process from the target."""
    model, count = problem.model, problem.model.cone.dims.side**2

    def repaired(softness_of_process: float) -> tuple[Array, float]:
        softness = np.zeros_like(problem.softness)
        softness[:count] = softness_of_process
        member = Plane(replace(problem, softness=softness)).project(point)
        member = model.blocks.lifted(member, model.conditions.lifts(np.maximum(model.blocks.deficits(member), 0)))
        process = (model.matrix @ member)[:count]
        factor = problem.target[0] / max(process[0], 1e-300)
        return factor * member, float(np.linalg.norm(factor * process - problem.target[:count]))

    # Forcing the process to be the target is exact inside the cone. Outside it, leaving the process free does better.
    forced, forced_residual = repaired(0)
    if forced_residual < 1e-13:
        return forced, forced_residual
    free, free_residual = repaired(np.inf)
    return (free, free_residual) if free_residual < forced_residual else (forced, forced_residual)


def witness_shift(model: Model, deficits: Array) -> float:
    """What the first multiplier, that of the identity, needs so that proofs with these deficits become positive."""
    return float(deficits[: model.term_count].max()) * model.conditions.terms_per_order


def shown_distance(problem: Problem, multipliers: Array) -> float:
    """The distance of the target from the cone, as far as the witness of these multipliers shows it."""
    model = problem.model
    shift = witness_shift(model, model.blocks.deficits(model.matrix.T @ multipliers))
    value = multipliers @ problem.target + shift * problem.target[0]
    return max(0.0, -float(value)) / (float(np.linalg.norm(multipliers[1 : model.cone.dims.side**2])) or np.inf)
