"""The splitting along a central path, for the robustness of large processes.

On a generic process the eigenvalues of the solution crowd around 0, where the positive part max(λ, 0) has a kink, and
the plain splitting crawls. A barrier -μ log det rounds the kink off:

    f(λ) = (λ + √(λ² + 4μ)) / 2.

The bounds then lie about μ · (the sum of the blocks' sides) apart, so μ is lowered in stages. Since f is smooth, most
steps need no eigendecomposition. For a small change D of a block V diag(λ) V†, by the formula of Daleckii and Krein,

    f(V diag(λ) V† + D) ≈ V [diag(f(λ)) + Ω ∘ (V† D V)] V†,    Ω_ij = (f(λ_i) - f(λ_j)) / (λ_i - λ_j).

That takes four matrix products, and single precision is enough for the change.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qcd.sdp.blocks import Batch, Blocks, to_matrices, to_vector
from qcd.sdp.clock import Clock
from qcd.sdp.model import Goal, Iterate, Problem
from qcd.sdp.splitting import Splitting
from qcd.support.arrays import Array
from qcd.support.fixed_point import accelerate

_FIRST_AIM = 3e-3  # the gap between the bounds that the first barrier gives
_SHRINK = 5  # from one aim to the next, which starts once the bounds are within this many times the aim
_LAST_AIM = 0.6  # times the accuracy
_FIRST_SCALE, _SCALE_GROWTH, _BALANCE = 0.02, 3, 6  # the step size grows by stages, up to 6 ‖X‖ / ‖Z‖
_ROUND = 20  # steps between checks
_LONGEST_STAGE = 500  # steps, after which the step size is reconsidered in any case
_RELAXATION = 1.7
_REACH = 2  # a block is decomposed again once it has changed by this many times √(μ · side)


def iterate(problem: Problem, goal: Goal, clock: Clock, max_steps: int) -> Iterator[Iterate]:
    """Yield ever better iterates, until the time or the steps run out."""
    blocks = problem.model.blocks
    smooth = _SmoothPart(blocks)
    splitting = Splitting(problem, smooth, _FIRST_SCALE)

    def relaxed_step(point: Array) -> Array:
        return _RELAXATION * splitting.step(point) + (1 - _RELAXATION) * point

    point, aim, count = splitting.plane.project(np.zeros(blocks.length)), _FIRST_AIM, 0
    while True:
        smooth.set_barrier(aim * problem.target[0] * splitting.scale / sum(blocks.sides))
        next_aim = aim / _SHRINK if aim / _SHRINK > 2 * goal.accuracy else _LAST_AIM * goal.accuracy
        steps = accelerate(relaxed_step, point, rough=True)
        for _ in range(_LONGEST_STAGE):
            point, _ = next(steps)
            count += 1
            is_over = count >= max_steps or clock.expired
            if is_over or count % _ROUND == 0:
                yield splitting.latest
                if is_over:
                    return
                if count == _ROUND or (next_aim < aim and goal.gap() <= _SHRINK * aim):
                    aim = next_aim
                    break
        positive = splitting.latest.point
        balanced = _BALANCE * splitting.scale * np.linalg.norm(positive) / np.linalg.norm(positive - point)
        point = splitting.rescaled(point, min(float(balanced), _SCALE_GROWTH * splitting.scale))


class _Expansion(NamedTuple):
    """f around one point of a batch of blocks."""

    point: Array
    value: Array
    vectors: Array  # V, in single precision like the next two
    adjoints: Array
    slopes: Array  # Ω


class _SmoothPart:
    """f, applied to the eigenvalues of every block."""

    def __init__(self, blocks: Blocks) -> None:
        self._blocks = blocks
        self._barrier = 0.0
        self._expansions: dict[int, _Expansion] = {}

    def set_barrier(self, barrier: float) -> None:
        self._barrier = barrier
        self._expansions.clear()

    def __call__(self, point: Array) -> Array:
        return self._blocks.map(lambda batch: self._of_batch(point, batch))

    def _of_batch(self, point: Array, batch: Batch) -> Array:
        known = self._expansions.get(batch.span.start)
        if known is not None:
            change = np.subtract(point[batch.span], known.point).astype(np.float32)
            if change @ change <= _REACH**2 * self._barrier * len(change) / math.prod(batch.sizes):
                moved = known.adjoints @ to_matrices(change, batch.sizes, self._blocks.is_complex) @ known.vectors
                moved *= known.slopes
                return known.value + to_vector(known.vectors @ moved @ known.adjoints, batch.sizes)
        known = self._expansions[batch.span.start] = self._expand(point, batch)
        return known.value

    def _expand(self, point: Array, batch: Batch) -> _Expansion:
        levels, vectors = np.linalg.eigh(self._blocks.matrices(point, batch))
        roots = np.sqrt(levels**2 + 4 * self._barrier)
        values = (levels + roots) / 2
        slopes = (values[:, :, None] + values[:, None, :]) / (roots[:, :, None] + roots[:, None, :])  # which is Ω
        adjoints = vectors.conj().swapaxes(1, 2)
        single = np.complex64 if self._blocks.is_complex else np.float32
        return _Expansion(
            point=point[batch.span].copy(),
            value=to_vector((vectors * values[:, None, :]) @ adjoints, batch.sizes),
            vectors=vectors.astype(single),
            adjoints=adjoints.astype(single, order="C"),
            slopes=slopes.astype(np.float32),
        )
