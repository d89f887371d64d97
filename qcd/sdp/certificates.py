"""From a solver's guess to a point that is exactly in the cone, and to multipliers that are exactly a witness.

Both repairs add multiples of the identity. They work on the reduced blocks of `model.py`, which is quick enough to do
often. The *deficit* of a block is how much its identity coordinate must grow to make the block just positive.
"""

from dataclasses import replace

import numpy as np

from qcd.algebra.basis import keep_sectors
from qcd.algebra.sectors import valid_sectors
from qcd.processes.process import Process
from qcd.sdp.model import ConstraintProjection, Model, Problem
from qcd.support.arrays import Array, without_zero_imaginary


def valid_part(process: Process) -> Array:
    """The projection of the process matrix onto the valid subspace, as a real array if it has no imaginary part."""
    matrix = without_zero_imaginary(process.matrix)
    return keep_sectors(matrix, tuple(process.dims.sizes.values()), valid_sectors(process.dims))


def nearby_member(problem: Problem, point: Array) -> tuple[Array, float]:
    """A point in the cone near a solver's `point`, and the distance of its process from the problem's target.

    The point is projected onto the linear conditions, made positive with the identity, and scaled to the target's
    trace.
    """
    model, count = problem.model, problem.model.cone.dims.side**2

    def repaired(on_the_process: float) -> tuple[Array, float]:
        """The repaired point and its distance, with this inverse weight on the process: 0 forces it, ∞ frees it."""
        inverse_weights = np.zeros_like(problem.inverse_weights)
        inverse_weights[:count] = on_the_process
        member = ConstraintProjection(replace(problem, inverse_weights=inverse_weights)).project(point)
        needed = np.maximum(model.blocks.deficits(member), 0)
        member = model.blocks.with_identity_added(member, model.conditions.identity_shifts(needed))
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
    """How much a witness's identity coordinate, the first multiplier, must grow to make all its proofs positive.

    The `deficits` are those of the proofs. Each proof gets the largest deficit, and the witness gets that amount once
    for every term along an order.
    """
    return float(deficits[: model.term_count].max()) * model.conditions.terms_per_order


def shown_distance(problem: Problem, multipliers: Array) -> float:
    """A lower bound on the target's distance from the cone, from the witness S that these multipliers give.

    The bound is -Tr[S target] / ‖S₀‖, where S has been made an exact witness and S₀ is its traceless part; or else 0.
    """
    model = problem.model
    shift = witness_shift(model, model.blocks.deficits(model.matrix.T @ multipliers))
    value = multipliers @ problem.target + shift * problem.target[0]
    return max(0.0, -float(value)) / (float(np.linalg.norm(multipliers[1 : model.cone.dims.side**2])) or np.inf)
