"""Douglas-Rachford splitting for the standard form.

The solution lies in two sets: the positive blocks, and the plane M z = b. One step projects onto the first, reflects,
and projects onto the second, after a move against the objective. The first projection is an eigendecomposition of
each block. The second is exact and cheap, since M Mᵀ is diagonal.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from qcd.sdp.clock import Clock
from qcd.sdp.model import Iterate, Model, Problem, pack, unpack
from qcd.support.arrays import Array, positive_part
from qcd.support.fixed_point import accelerate

MAX_STEPS = 20_000
_GAIN = 4  # an iterate is offered for checking once the step has shrunk by this factor
_ROUND = 100  # or after this many steps, which is also when the step size is reconsidered
_CONVERGED = 1e-14


def iterate(problem: Problem, clock: Clock, max_steps: int = MAX_STEPS) -> Iterator[Iterate]:
    """Yield ever better iterates, until the time or the steps run out or nothing moves any more."""
    splitting = _Splitting(problem)
    steps, offered = accelerate(splitting.step, np.zeros(len(problem.objective))), np.inf
    for count in range(1, max_steps + 1):
        point, size = next(steps)
        last = count == max_steps or size < _CONVERGED or clock.expired
        if last or count % _ROUND == 0 or (count >= 5 and size < offered / _GAIN):
            offered = size
            yield splitting.latest
        if last:
            return
        if count % _ROUND == 0 and (restart := splitting.rebalance(point)) is not None:
            steps = accelerate(splitting.step, restart)


class _Splitting:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.model = problem, problem.model
        self.transposed = self.model.matrix.T.tocsr()
        self.set_scale(0.3 if problem.objective.any() else 1.0)

    def set_scale(self, scale: float) -> None:
        self.scale = scale
        self.gradient = scale * self.problem.objective
        divisors = self.model.counts + self.problem.softness / scale
        self.weights = 1 / np.where(divisors > 0, divisors, np.inf)
        if (seen := self.problem.seen) is not None:
            rows = slice(1, len(seen) + 1)
            self.seen_inverse = np.linalg.pinv(seen.T @ (divisors[rows, None] * seen), hermitian=True)

    def weigh(self, misfit: Array) -> Array:
        """The multipliers that a misfit of the rows calls for: (M Mᵀ + softness / scale)⁻¹ misfit."""
        multipliers = self.weights * misfit
        if (seen := self.problem.seen) is not None:
            rows = slice(1, len(seen) + 1)
            multipliers[rows] = seen @ (self.seen_inverse @ (seen.T @ misfit[rows]))
        return multipliers

    def step(self, point: Array) -> Array:
        positive = _positive_blocks(self.model, point)
        reflected = 2 * positive - point - self.gradient
        multipliers = self.weigh(self.model.matrix @ reflected - self.problem.target)
        self.latest = Iterate(positive, multipliers / self.scale)
        return positive - self.gradient - self.transposed @ multipliers

    def rebalance(self, point: Array) -> Array | None:
        """Change the step size if one of the primal and dual errors lags far behind; then give the new start."""
        if not self.problem.objective.any():
            return None
        move = self.step(point) - point
        positive = self.latest.point
        misfit = self.model.matrix @ move
        primal = np.sqrt(max(misfit @ self.weigh(misfit), 0))  # the part of the move that is across the plane
        dual = np.sqrt(max(move @ move - primal**2, 0))  # and the part along it
        relative_primal = primal / np.linalg.norm(positive) + 1e-16
        relative_dual = dual / (np.linalg.norm(positive - point) + 1e-300) + 1e-16
        factor = np.sqrt(relative_dual / relative_primal)
        if 0.5 < factor < 2:
            return None
        factor = np.clip(self.scale * np.clip(factor, 0.2, 5), 1e-4, 1e3) / self.scale
        self.set_scale(self.scale * factor)
        return positive + factor * (point - positive)


def _positive_blocks(model: Model, point: Array) -> Array:
    parts, start = [], 0
    for side, run in itertools.groupby(model.sides):
        end = start + len(list(run)) * side * side
        parts.append(pack(positive_part(unpack(point[start:end].reshape(-1, side, side), model.is_complex))))
        start = end
    return np.concatenate(parts)
