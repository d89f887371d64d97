"""Lower and upper bounds on the robustness of a matrix against classical memory, each with its certificate.

A *cut* divides the time steps into early and late ones, and each cut gives witnesses (`extension.py`) for the lower
bound. A *model* is an explicit list of instruments (`instruments.py`), and gives an upper bound.
"""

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

_FEW_OUTCOMES = (1, 2, 3, 4, 6)  # the numbers of outcomes that are tried first, since small memories are quick to fit
_SEARCH_ROUNDS = 11  # the most rounds of one search for instruments. The penalty on the misfit doubles in each
# The most guesses of a witness, for an extension up to each dimension. A larger extension is too slow to be tried.
_EXTENDED_ROUNDS = {64: 32, 256: 8}


def classical_bounds(matrix: Array, request: RobustnessRequest, error: float) -> tuple[LowerBound, UpperBound]:
    """A lower and an upper bound on the robustness against classical memory. They need not meet.

    The quick tests come first: the partial transpose, then models with few outcomes, then a model with many, and last
    the extension with a second copy. The models get 60% of the time that is left.

    `UpperBound.with_error` allows for an error in the matrix of the Frobenius norm `error`.
    """
    cone, noise, _, accuracy, _, clock = request
    steps = TimeSteps(cone.dims, cone.orders[0])
    low = _lower_bound_by_transposing(matrix, cone, noise)
    models = _ModelSearch(matrix, steps, noise, error, clock.share(0.6))
    goal = min(accuracy, NEGLIGIBLE)
    may_be_classical = low.value <= NEGLIGIBLE
    if may_be_classical:
        for outcomes in _FEW_OUTCOMES:
            if models.best.value > goal and outcomes < models.many_outcomes:
                models.try_without_noise(outcomes, goal)
    error_spoils_bound = models.best.with_error > goal
    has_spare_white_noise = models.spare_white_noise > goal
    if models.best.value > goal or (error_spoils_bound and has_spare_white_noise):
        models.try_with_many_outcomes(low.value, goal if may_be_classical else accuracy)
    if models.best.value - low.value > accuracy:
        low = _lower_bound_by_extending(low, matrix, cone, noise, models.best.value - accuracy, clock)
    return low, models.best


def best_lower_bound(matrix: Array, cone: Cone, noise: str, enough: float, clock: Clock) -> LowerBound:
    """The best lower bound from partial transposes and extensions. The search ends once the bound is above `enough`."""
    return _lower_bound_by_extending(
        _lower_bound_by_transposing(matrix, cone, noise), matrix, cone, noise, enough, clock
    )


def _lower_bound_by_extending(
    low: LowerBound, matrix: Array, cone: Cone, noise: str, enough: float, clock: Clock
) -> LowerBound:
    """The bound `low`, or a better one from an extension with a second copy of the early steps.

    Each cut whose extension has a dimension of at most 256 is tried, until the bound is above `enough`.
    """
    steps = TimeSteps(cone.dims, cone.orders[0])
    reduced = _reduced_and_scaled(matrix, steps)
    for cut in range(1, len(steps.sizes)):
        extension = Extension.at(steps.sizes, cut, copied=True)
        rounds = max((count for side, count in _EXTENDED_ROUNDS.items() if extension.side <= side), default=0)
        guesses = extension.by_splitting(reduced, noise)
        for _ in range(rounds):
            if low.value > enough or clock.expired:
                return low
            witness, proofs, move = next(guesses)
            found = lower_bound_from(_certified_witness(extension, witness, proofs, cut, cone), matrix, noise)
            low = found if found.value > low.value else low
            clock.report(f"robustness at least {low.value:.7f}")
            if move < 1e-9:
                break
    return low


def _lower_bound_by_transposing(matrix: Array, cone: Cone, noise: str) -> LowerBound:
    """The best lower bound that the partial transpose gives, over all cuts."""
    steps = TimeSteps(cone.dims, cone.orders[0])
    reduced, found = steps.reduced(matrix), []
    cuts = range(1, len(steps.sizes)) if len(steps.sizes) > 1 else [0]
    for cut in cuts:
        extension = Extension.at(steps.sizes, cut, copied=False)
        found.append(
            lower_bound_from(
                _certified_witness(extension, *extension.by_transposing(reduced), cut, cone), matrix, noise
            )
        )
    return max(found, key=lambda each: each.value)


def _certified_witness(extension: Extension, guess: Array, proofs: Array, cut: int, cone: Cone) -> Witness:
    """An exact witness on the whole process, from an approximate witness on the time steps and its proofs."""
    reduced, proofs = extension.repaired(guess, proofs)
    return Witness(TimeSteps(cone.dims, cone.orders[0]).whole(reduced), cone, proofs, cut=cut)


def _reduced_and_scaled(matrix: Array, steps: TimeSteps) -> Array:
    """The matrix on the time steps alone, scaled so that white noise of the same trace is the identity."""
    return steps.reduced(matrix) * len(matrix) / matrix.trace().real


class _ModelSearch:
    """The search for an explicit model of instruments. `best` is the least upper bound so far.

    A model misses its target by a little, R = Σ c σ ⊗ … ⊗ σ, with ‖σ‖ = 1 at each step. Every 1 ± σ ⊗ … ⊗ σ is
    classical: the early steps get the instrument (1 ± σ)/2, and the last that σ touches gets a channel 1 ± σ. So Σ |c|
    of white noise makes up for R.

    In the same way, `_noise_for_error` of white noise makes up for any error of the matrix. `spare_white_noise` is how
    much more than that could be taken out of the matrix before it stops being positive; it is 0 for general noise.
    """

    def __init__(self, matrix: Array, steps: TimeSteps, noise: str, error: float, clock: Clock) -> None:
        self._matrix, self._steps, self._noise, self._clock = _reduced_and_scaled(matrix, steps), steps, noise, clock
        self._sizes = [size for step in steps.sizes for size in step if size > 1]
        bases = (hermitian_basis(size).reshape(-1, size, size) for size in self._sizes)
        self._spectral_norms = outer_product([np.linalg.norm(basis, 2, axis=(1, 2)) for basis in bases])
        reduced_error = error * math.sqrt(steps.side * len(matrix)) / matrix.trace().real
        self._noise_for_error = reduced_error * float(np.linalg.norm(self._spectral_norms))
        self.spare_white_noise = (
            float(np.linalg.eigvalsh(self._matrix)[0]) - self._noise_for_error if noise == "white" else 0.0
        )
        self.many_outcomes = round((1.5 * steps.side) ** (1 / max(1, len(steps.sizes) - 1)))
        self.best = self._verified_bound(
            0.0, tuple(np.eye(step.side)[None, None] / step.target for step in steps.sizes)
        )

    def try_without_noise(self, outcomes: int, goal: float) -> None:
        """Search for a model with r = 0 and this many outcomes, until its bound reaches `goal` or stops halving.

        A memory of a few values lies on the boundary of the cone, where a search with more outcomes is very slow.
        """
        before = math.inf
        for value in self._upper_bounds(outcomes, (0, 0)):
            if value <= goal or value > before / 2:
                return
            before = value

    def try_with_many_outcomes(self, lower: float, goal: float) -> None:
        """Search for the least r with `many_outcomes` outcomes, until the bound is within `goal` of the bound `lower`.

        If the matrix has white noise to spare, r may go below 0, to show that the process stays inside the cone despite
        its error.
        """
        least = -self._noise_for_error if self.spare_white_noise > 0 else 0
        for _ in self._upper_bounds(self.many_outcomes, (least, math.inf)):
            if self.best.with_error - self._noise_for_error <= (lower or least) + goal:
                return

    def _upper_bounds(self, outcomes: int, r_range: tuple[float, float]) -> Iterator[float]:
        """Run one search for instruments, and yield the upper bound of each round. `best` is updated on the way."""
        guesses = instruments.search_instruments(
            self._matrix, self._steps.sizes, outcomes, self._noise, r_range, outcomes
        )
        for _ in range(_SEARCH_ROUNDS):
            if self._clock.expired:
                return
            found = self._verified_bound(*next(guesses))
            self.best = min(self.best, found, key=lambda each: (each.with_error, each.value))
            self._clock.report(f"robustness at most {self.best.value:.7f}")
            yield found.value

    def _verified_bound(self, r: float, model: instruments.Instruments) -> UpperBound:
        """The upper bound that a model proves: its r, plus the noise that makes up for its misfit.

        The terms are the model's branches, one for each outcome of the first step, and a last term for that noise.
        """
        identity, branches = np.eye(self._steps.side), instruments.branches(model)
        branches *= (1 + r) * len(identity) / branches.sum(axis=0).trace().real
        excess = branches.sum(axis=0) - self._matrix
        if self._noise == "white":
            added = float(self._spectral_norms @ abs(to_coordinates(excess - r * identity, self._sizes)))
        else:
            added = max(0.0, -float(np.linalg.eigvalsh(excess)[0]))
        total = r + added + ROUNDING
        rest = added * identity if self._noise == "general" else max(total, 0) * identity - excess
        dims = self._steps.dims
        terms = np.array([self._steps.whole(term) for term in (*branches, rest)]) * dims.trace / dims.side
        return UpperBound(max(0.0, total), terms, model, max(0.0, total + float(self._noise_for_error)))
