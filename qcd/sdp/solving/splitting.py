"""Douglas-Rachford splitting for the standard form.

The solution lies in two sets: the positive blocks, and the plane M z = b. One step projects onto the first, reflects,
and projects onto the second, after a move against the objective. The first projection is an eigendecomposition of
each block. The second is exact and cheap, since M Mᵀ is diagonal.
"""

from collections.abc import Callable, Iterator

import numpy as np

from qcd.sdp.model import Iterate, Plane, Problem
from qcd.sdp.solving.clock import Clock
from qcd.support.arrays import Array
from qcd.support.fixed_point import accelerate

MAX_STEPS = 20_000
_GAIN = 4  # an iterate is offered for checking once the step has shrunk by this factor
_ROUND = 100  # or after this many steps, which is also when the step size is reconsidered
_CONVERGED = 1e-14


def iterate(problem: Problem, clock: Clock, max_steps: int = MAX_STEPS) -> Iterator[Iterate]:
    """Yield ever better iterates, until the time or the steps run out or nothing moves any more."""
    splitting = Splitting(problem, problem.model.blocks.positive_part, 0.3 if problem.objective.any() else 1.0)
    steps, offered = accelerate(splitting.step, np.zeros(len(problem.objective))), np.inf
    for count in range(1, max_steps + 1):
        point, size = next(steps)
        last = count == max_steps or size < _CONVERGED or clock.expired
        if last or count % _ROUND == 0 or (count >= 5 and size < offered / _GAIN):
            offered = size
            yield splitting.latest
        if last:
            return
        if count % _ROUND == 0 and (restart := _rebalance(splitting, point)) is not None:
            steps = accelerate(splitting.step, restart)


class Splitting:
    """The step. Its point is X - scale · Z, where X is the solution and Z the dual one, and both are positive."""

    def __init__(self, problem: Problem, positive_part: Callable[[Array], Array], scale: float) -> None:
        self.problem, self.positive_part = problem, positive_part
        self._matrix = problem.model.matrix
        self._transposed = self._matrix.T.tocsr()
        self._set_scale(scale)

    def step(self, point: Array) -> Array:
        positive = self.positive_part(point)
        moved = positive - self._gradient
        multipliers = self.plane.multipliers(moved + positive - point)
        self.latest = Iterate(positive, multipliers / self.scale)
        moved -= self._transposed @ multipliers
        return moved

    def rescaled(self, point: Array, scale: float) -> Array:
        """Change the step size. Gives the point that has the same X and Z as the one of the latest step."""
        positive, factor = self.latest.point, scale / self.scale
        self._set_scale(scale)
        return positive + factor * (point - positive)

    def _set_scale(self, scale: float) -> None:
        self.scale = scale
        self.plane = Plane(self.problem, scale)
        self._gradient = scale * self.problem.objective


def _rebalance(splitting: Splitting, point: Array) -> Array | None:
    """Change the step size if one of the primal and dual errors lags far behind; then give the new start."""
    if not splitting.problem.objective.any():
        return None
    move = splitting.step(point) - point
    positive = splitting.latest.point
    misfit = splitting.problem.model.matrix @ move
    primal = np.sqrt(max(misfit @ splitting.plane.weigh(misfit), 0))  # the part of the move that is across the plane
    dual = np.sqrt(max(move @ move - primal**2, 0))  # and the part along it
    relative_primal = primal / np.linalg.norm(positive) + 1e-16
    relative_dual = dual / (np.linalg.norm(positive - point) + 1e-300) + 1e-16
    factor = np.sqrt(relative_dual / relative_primal)
    if 0.5 < factor < 2:
        return None
    return splitting.rescaled(point, np.clip(splitting.scale * np.clip(factor, 0.2, 5), 1e-4, 1e3))
