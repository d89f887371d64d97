"""LowerBound and upper bounds on the robustness of a matrix against classical memory, each with its certificate."""

import math
from collections.abc import Iterator

import numpy as np

from qcd.algebra.basis import hermitian_basis, to_coordinates
from qcd.sdp.bounds import NEGLIGIBLE, LowerBound, RobustnessRequest, UpperBound, lower_bound_from
from qcd.sdp.classical import instruments
from qcd.sdp.classical.extension import Extension
from qcd.sdp.classical.steps import TimeSteps
from qcd.sdp.cones import Cone
from qcd.sdp.solving.clock import Clock
from qcd.sdp.witness import ROUNDING, Witness
from qcd.support.arrays import Array, outer_product

_FEW_OUTCOMES = (1, 2, 3, 4, 6)
_ROUNDS = 11  # of the search for instruments
_EXTENDED_ROUNDS = {64: 32, 256: 8}  # of the splitting, by the largest side of the extension


def classical_bounds(matrix: Array, request: RobustnessRequest, error: float) -> tuple[LowerBound, UpperBound]:
    """The quick tests come first. An error of the Frobenius norm `error` is allowed for in `UpperBound.with_error`."""
    cone, noise, _, accuracy, _, clock = request
    steps = TimeSteps(cone.dims, cone.orders[0])
    low = _by_transposing(matrix, cone, noise)
    models = _Models(matrix, steps, noise, error, clock.share(0.6))
    aim = min(accuracy, NEGLIGIBLE)
    for outcomes in _FEW_OUTCOMES if low.value <= NEGLIGIBLE else ():
        if models.best.value > aim and outcomes < models.many_outcomes:
            models.try_without_noise(outcomes, aim)
    if models.best.value > aim or models.best.with_error > aim < models.room:
        models.try_with_many_outcomes(low.value, accuracy if low.value > NEGLIGIBLE else aim)
    if models.best.value - low.value > accuracy:
        low = _by_extending(low, matrix, cone, noise, models.best.value - accuracy, clock)
    return low, models.best


def best_lower(matrix: Array, cone: Cone, noise: str, enough: float, clock: Clock) -> LowerBound:
    return _by_extending(_by_transposing(matrix, cone, noise), matrix, cone, noise, enough, clock)


def _by_extending(low: LowerBound, matrix: Array, cone: Cone, noise: str, enough: float, clock: Clock) -> LowerBound:
    """Improve on `low` with a second copy, at each cut where that is small, until the bound is above `enough`."""
    steps = TimeSteps(cone.dims, cone.orders[0])
    reduced = _scaled(matrix, steps)
    for cut in range(1, len(steps.sizes)):
        extension = Extension.at(steps.sizes, cut, copied=True)
        rounds = max((count for side, count in _EXTENDED_ROUNDS.items() if extension.side <= side), default=0)
        guesses = extension.by_splitting(reduced, noise)
        for _ in range(rounds):
            if low.value > enough or clock.expired:
                return low
            witness, proofs, move = next(guesses)
            found = lower_bound_from(_certified(extension, witness, proofs, cut, cone), matrix, noise)
            low = found if found.value > low.value else low
            clock.report(f"robustness at least {low.value:.7f}")
            if move < 1e-9:
                break
    return low


def _by_transposing(matrix: Array, cone: Cone, noise: str) -> LowerBound:
    """The best over all cuts."""
    steps = TimeSteps(cone.dims, cone.orders[0])
    reduced, found = steps.reduced(matrix), []
    for cut in range(1, len(steps.sizes)) or [0]:
        extension = Extension.at(steps.sizes, cut, copied=False)
        found.append(
            lower_bound_from(_certified(extension, *extension.by_transposing(reduced), cut, cone), matrix, noise)
        )
    return max(found, key=lambda each: each.value)


def _certified(extension: Extension, guess: Array, proofs: Array, cut: int, cone: Cone) -> Witness:
    reduced, proofs = extension.repaired(guess, proofs)
    return Witness(TimeSteps(cone.dims, cone.orders[0]).whole(reduced), cone, proofs, cut=cut)


def _scaled(matrix: Array, steps: TimeSteps) -> Array:
    """So that white noise is the identity."""
    return steps.reduced(matrix) * len(matrix) / matrix.trace().real


class _Models:
    """The best explicit model so far.

    A model misses its aim by a little, R = Σ c σ ⊗ … ⊗ σ, with ‖σ‖ = 1 at each step. Every 1 ± σ ⊗ … ⊗ σ is classical:
    the early steps get the instrument (1 ± σ)/2, and the last that σ touches gets a channel 1 ± σ. So Σ |c| of white
    noise makes up for R.
    """

    def __init__(self, matrix: Array, steps: TimeSteps, noise: str, error: float, clock: Clock) -> None:
        self._matrix, self._steps, self._noise, self._clock = _scaled(matrix, steps), steps, noise, clock
        self._sizes = [size for step in steps.sizes for size in step if size > 1]
        bases = (hermitian_basis(size).reshape(-1, size, size) for size in self._sizes)
        self._costs = outer_product([np.linalg.norm(basis, 2, axis=(1, 2)) for basis in bases])
        reduced_error = error * math.sqrt(steps.side * len(matrix)) / matrix.trace().real
        self._margin = reduced_error * float(np.linalg.norm(self._costs))  # the most white noise that the error takes
        self.room = float(np.linalg.eigvalsh(self._matrix)[0]) - self._margin if noise == "white" else 0.0
        self.many_outcomes = round((1.5 * steps.side) ** (1 / max(1, len(steps.sizes) - 1)))
        self.best = self._checked(0.0, tuple(np.eye(step.side)[None, None] / step.target for step in steps.sizes))

    def try_without_noise(self, outcomes: int, aim: float) -> None:
        """A memory of a few values lies on the edge of the cone, where a search with more outcomes crawls."""
        before = math.inf
        for value in self._values(outcomes, (0, 0)):
            if value <= aim or value > before / 2:
                return
            before = value

    def try_with_many_outcomes(self, lower: float, aim: float) -> None:
        """If there is room, r is taken below 0, to show that the process stays inside despite its error."""
        least = -self._margin if self.room > 0 else 0
        for _ in self._values(self.many_outcomes, (least, math.inf)):
            if self.best.with_error - self._margin <= (lower or least) + aim:
                return

    def _values(self, outcomes: int, span: tuple[float, float]) -> Iterator[float]:
        guesses = instruments.search(self._matrix, self._steps.sizes, outcomes, self._noise, span, outcomes)
        for _ in range(_ROUNDS):
            if self._clock.expired:
                return
            found = self._checked(*next(guesses))
            self.best = min(self.best, found, key=lambda each: (each.with_error, each.value))
            self._clock.report(f"robustness at most {self.best.value:.7f}")
            yield found.value

    def _checked(self, r: float, model: instruments.Instruments) -> UpperBound:
        identity, branches = np.eye(self._steps.side), instruments.branches(model)
        branches *= (1 + r) * len(identity) / branches.sum(axis=0).trace().real
        excess = branches.sum(axis=0) - self._matrix
        if self._noise == "white":
            added = float(self._costs @ abs(to_coordinates(excess - r * identity, self._sizes)))
        else:
            added = max(0.0, -float(np.linalg.eigvalsh(excess)[0]))
        total = r + added + ROUNDING
        rest = added * identity if self._noise == "general" else max(total, 0) * identity - excess
        dims = self._steps.dims
        terms = np.array([self._steps.whole(term) for term in (*branches, rest)]) * dims.trace / dims.side
        return UpperBound(max(0.0, total), terms, model, max(0.0, total + float(self._margin)))
