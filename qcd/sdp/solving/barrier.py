"""The splitting along a central path, for the robustness of large processes.

On a generic process the eigenvalues of the solution crowd around 0, where the positive part max(λ, 0) has a kink, and
the plain splitting crawls. A barrier -μ log det rounds the kink off:

    f(λ) = (λ + √(λ² + 4μ)) / 2.

The bounds then lie about μ · (the sum of the blocks' sides) apart, so μ is lowered in stages.

One step size, with Anderson acceleration, finishes the structured processes. On a generic one it slows down, since no
one size suits the whole error: a long step moves the solution along the directions in which the objective is nearly
flat, and a short one restores the conditions. From then on, each stage goes down a ladder of step sizes.

Since f is smooth, most steps need no eigendecomposition. For a small change D of a block V diag(λ) V†, by the formula
of Daleckii and Krein,

    f(V diag(λ) V† + D) ≈ V [diag(f(λ)) + Ω ∘ (V† D V)] V†,    Ω_ij = (f(λ_i) - f(λ_j)) / (λ_i - λ_j).

That takes four matrix products, and single precision is enough for the change.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qcd.sdp.model import Goal, Iterate, Problem
from qcd.sdp.solving.blocks import BlockBatch, Blocks, to_packed, to_vector
from qcd.sdp.solving.clock import Clock
from qcd.sdp.solving.splitting import Splitting
from qcd.support.arrays import Array
from qcd.support.fixed_point import accelerate

_FIRST_AIM = 3e-3  # the gap between the bounds that the first barrier gives
_LAST_AIM = 0.5  # times the accuracy
_RELAXATION = 1.7

# With one step size. Sizes other than the first are in units of ‖X‖ / ‖Z‖.
_SHRINK = 5  # from one aim to the next, which starts once the bounds are within this many times the aim
_FIRST_SCALE, _SCALE_GROWTH, _BALANCE = 0.02, 3, 6  # the step size grows by stages, up to 6
_ROUND = 20  # steps between checks
_LONGEST_STAGE = 500  # steps, after which the step size is reconsidered in any case
_PATIENCE = 120  # steps in one stage, after which the ladders take over
_LADDER_GAP = 1e-3  # provided that the bounds are this near. Farther out, long steps do harm

# With ladders.
_LEAP = 30  # the aim is this many times less than the gap
_LONGEST, _SHORTEST, _RUNG = 4, 0.4, 10  # a ladder goes from 4 / √aim to 0.4, by factors of about 10
_RUNG_STEPS = 48
_LEAST_GAIN = 0.2  # a ladder that narrows the gap by less than this share is followed by one with twice the steps

_REACH = 2  # a block is decomposed again once it has changed by this many times √(μ · side)


def iterate(problem: Problem, goal: Goal, clock: Clock, max_steps: int) -> Iterator[Iterate]:
    """Yield ever better iterates, until the time or the steps run out."""
    path = _Path(problem, goal)
    for count, is_worth_checking in enumerate(itertools.chain(path.with_one_size(), path.with_ladders()), 1):
        is_over = count >= max_steps or clock.expired
        if is_worth_checking or is_over:
            yield path.splitting.latest
        if is_over:
            return


class _Path:
    """The two ways along the path. After each step they yield whether the iterate is worth checking."""

    def __init__(self, problem: Problem, goal: Goal) -> None:
        self._problem, self._goal = problem, goal
        self._smooth = _SmoothPart(problem.model.blocks)
        self.splitting = Splitting(problem, self._smooth, _FIRST_SCALE)
        self._point = self.splitting.plane.project(np.zeros(problem.model.blocks.length))

    def with_one_size(self) -> Iterator[bool]:
        aim, last_aim = _FIRST_AIM, _LAST_AIM * self._goal.accuracy
        while True:
            self._aim_at(aim)
            steps = accelerate(self._relaxed_step, self._point, rough=True)
            for count in range(1, _LONGEST_STAGE + 1):
                self._point, _ = next(steps)
                yield count % _ROUND == 0
                if count % _ROUND:
                    continue
                if aim > last_aim and (aim == _FIRST_AIM or self._goal.gap() <= _SHRINK * aim):
                    aim = aim / _SHRINK if aim / _SHRINK > 2 * self._goal.accuracy else last_aim
                    break
                if count >= _PATIENCE and self._goal.gap() <= _LADDER_GAP:
                    return
            self._rescale(min(_BALANCE * self._unit(), _SCALE_GROWTH * self.splitting.scale))

    def with_ladders(self) -> Iterator[bool]:
        steps = _RUNG_STEPS
        while True:
            gap = self._goal.gap()
            aim = max(gap / _LEAP, _LAST_AIM * self._goal.accuracy)
            longest = _LONGEST / math.sqrt(aim)
            rungs = np.geomspace(longest, _SHORTEST, 1 + round(math.log(longest / _SHORTEST, _RUNG)))
            for scale in self._unit() * rungs:
                self._rescale(scale)
                self._aim_at(aim)
                image = self._point
                for count in range(1, steps + 1):
                    self._point, image = image, self._relaxed_step(image)
                    yield count == steps
            if self._goal.gap() > (1 - _LEAST_GAIN) * gap:
                steps *= 2

    def _relaxed_step(self, point: Array) -> Array:
        return point + _RELAXATION * (self.splitting.step(point) - point)

    def _aim_at(self, gap: float) -> None:
        sides = sum(self._problem.model.blocks.sides)
        self._smooth.set_barrier(gap * self._problem.target[0] * self.splitting.scale / sides)

    def _unit(self) -> float:
        """‖X‖ / ‖Z‖."""
        positive = self.splitting.latest.point
        return self.splitting.scale * float(np.linalg.norm(positive) / np.linalg.norm(positive - self._point))

    def _rescale(self, scale: float) -> None:
        self._point = self.splitting.rescaled(self._point, scale)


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

    def _of_batch(self, point: Array, batch: BlockBatch) -> Array:
        known = self._expansions.get(batch.span.start)
        if known is not None:
            change = np.subtract(point[batch.span], known.point).astype(np.float32)
            if change @ change <= _REACH**2 * self._barrier * len(change) / math.prod(batch.sizes):
                moved = known.slopes * _turned(known.adjoints, to_packed(change, batch.sizes), known.vectors)
                return known.value + to_vector(_turned(known.vectors, moved, known.adjoints), batch.sizes)
        known = self._expansions[batch.span.start] = self._expand(point, batch)
        return known.value

    def _expand(self, point: Array, batch: BlockBatch) -> _Expansion:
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


def _turned(adjoints: Array, packed: Array, vectors: Array) -> Array:
    """V† D V, for D and the result packed as P = Re + Im. It is Re Y - Im Yᵀ with Y = V† P V, and P is real."""
    turned = adjoints @ (packed @ vectors.view(packed.dtype)).view(vectors.dtype)
    return turned.real - turned.imag.swapaxes(1, 2) if np.iscomplexobj(turned) else turned
