"""Whether two inputs are correlated within circuits, where all settings are fixed.

In a circuit of m shots, one outcome occurs a times at the first input and another b times at the second. If the inputs
are independent, the number n of shots with both is hypergeometric, with mean ab/m. Errors are rare, so n is far from
Gaussian. The p-values are therefore Chernoff's bounds on the exact distribution.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.special
import scipy.stats

from qcd.algebra.dims import Wire
from qcd.support.arrays import Array
from qcd.tomography.shots.circuits import Circuits
from qcd.tomography.shots.frames import frame

_LAGS = 8
_NEARLY_CERTAIN = 0.1  # a spread, which an error rate of 11% gives
_ROUGHLY = 0.2  # the relative error that a proportion may have
_SURELY_NOT = 0.2  # added to a variance, so that a circuit without errors does not get all the weight


class Outcome(NamedTuple):
    """One outcome of one input."""

    occurs: Array  # in each shot
    counts: Array  # in each circuit
    patterns: Array  # a row for each circuit: whether it has each basis, and the lever of each turn


class Coincidences:
    def __init__(self, circuits: Circuits, levers: Mapping[Wire, Array]) -> None:
        """`levers` are those of `couplings.Turns`."""
        self._circuits = circuits
        self._outcomes = {wire: list(self._outcomes_of(wire, levers.get(wire))) for wire in circuits.dims.inputs}

    def log_p(self, one: Wire, other: Wire, level: float, among: Array | None = None) -> float:
        """The logarithm of the p-value, on the circuits `among`. It may be given as 0 if that is above `level`."""
        tables = self._tables(one, other, among)
        return min(0.0, min(table.log_p(level / len(tables)) for table in tables) + math.log(len(tables)))

    def scores(self, one: Wire, other: Wire) -> Array:
        """For each circuit, its part in each statistic that is linear in n."""
        return np.hstack([table.weights * table.excess[:, None] for table in self._tables(one, other)])

    def shows_in_one_circuit(self, one: Wire, other: Wire, level: float) -> bool:
        """Fisher's exact test, which holds even if the circuits depend on each other."""
        tables = self._tables(one, other)
        return min(table.least_p() for table in tables) * len(tables) * len(self._circuits) < level

    def spread(self, wire: Wire) -> Array:
        """For each circuit, how uncertain the outcome is. For a qubit, p (1 - p)."""
        shares = np.array([each.counts for each in self._outcomes[wire]]) / self._circuits.sizes
        return (shares * (1 - shares)).sum(axis=0)

    def is_proportional(self, one: Wire, other: Wire, sizes: Array, level: float) -> bool:
        """Whether the outcome of one qubit shifts that of another by ± κ times `sizes`, with one κ for all circuits.

        It is a χ² test on the circuits whose first outcome is uncertain, where readout errors hardly blur the shift.
        """
        (table,) = self._tables(one, other)
        spread, weights = self.spread(one), np.sqrt(table.precisions)
        taken = (spread > spread.max() / 2) & (weights > 0)
        z, shape = (abs(table.excess) * weights)[taken], (self._circuits.sizes * spread * sizes * weights)[taken]
        fitted = shape * (z @ shape) / max(shape @ shape, 1e-12)
        misfit = ((z - fitted) ** 2 / (1 + (_ROUGHLY * fitted) ** 2)).sum()
        return bool(scipy.special.chdtrc(max(1, len(z)), misfit) > level)

    def share_after_errors(self, one: Wire, other: Wire, sizes: Array) -> float:
        """That κ, on the circuits whose first outcome is nearly certain, so that the other outcome is an error."""
        (table,), spread = self._tables(one, other), self.spread(one)
        weights = sizes * (spread < _NEARLY_CERTAIN)
        full = weights @ (self._circuits.sizes * spread * sizes)
        return float(weights @ (table.excess * np.sign(table.weights[:, 0])) / max(full, 1e-12))

    def lasting_share(self, one: Wire, other: Wire, next_shots: Array) -> float:
        """How much of the correlation is there between a shot and the next few of its circuit. A coin leaves none."""
        table = max(self._tables(one, other), key=lambda each: max(abs(each.z).max(), each.wide_z))
        lags = list(itertools.accumulate([next_shots] * _LAGS, lambda rows, step: step[rows]))
        lagged = np.mean([table.excess_with(rows) for rows in lags], axis=0)
        if table.wide_z > abs(table.z).max():
            return float(table.precisions @ (table.excess * lagged) / (table.squares - 1).sum())
        weights = table.weights[:, np.argmax(abs(table.z))]
        return float(weights @ lagged / (weights @ table.excess))

    def _outcomes_of(self, wire: Wire, levers: Array | None) -> Iterator[Outcome]:
        """A qubit's second outcome says nothing new."""
        circuits, size = self._circuits, self._circuits.dims.sizes[wire]
        bases = np.eye(frame(size).bases)[circuits.firsts.settings(wire)]
        patterns = bases if levers is None else np.hstack([bases, levers])
        for k in range(size if size > 2 else 1):
            occurs = circuits.shots.codes(wire) % size == k
            yield Outcome(occurs, np.bincount(circuits.of_shot, occurs), patterns)

    def _tables(self, one: Wire, other: Wire, among: Array | None = None) -> list["_Tables"]:
        firsts = self._outcomes[one]
        if among is not None:  # a circuit in which an outcome never occurs says nothing
            shots = among[self._circuits.of_shot]
            firsts = [Outcome(each.occurs & shots, each.counts * among, each.patterns) for each in firsts]
        return [_Tables(self._circuits, first, second) for first in firsts for second in self._outcomes[other]]


class _Tables:
    """The 2×2 table of two outcomes in every circuit, and three looks at them, which share the level equally.

    The first is for an error that flips both outcomes at once. The second is for a correlation that follows a pattern
    at each input. Those are sums of weights times n - ab/m. The third adds up how unlikely each n is.
    """

    def __init__(self, circuits: Circuits, first: Outcome, second: Outcome) -> None:
        self._of_shot, self._occurs = circuits.of_shot, (first.occurs, second.occurs)
        m, a, b = self._margins = circuits.sizes, first.counts, second.counts
        self._mean = a * b / m
        self.excess = self.excess_with(slice(None))
        variances = self._mean * (m - a) * (m - b) / (m * np.maximum(m - 1, 1))
        self._varies = variances > 0

        x, y = 2 * a / m - 1, 2 * b / m - 1
        spreads = (1 + _SURELY_NOT - x**2) * (1 + _SURELY_NOT - y**2)
        patterns = (first.patterns[:, :, None] * second.patterns[:, None, :]).reshape(len(m), -1)
        self.weights = np.column_stack([x * y / spreads, patterns / spreads[:, None] ** 0.5])
        self.z = self.excess @ self.weights / np.sqrt(np.maximum(variances @ self.weights**2, 1e-12))

        self.precisions = np.divide(1, variances, out=np.zeros(len(m)), where=self._varies)
        self.squares = (self.precisions * self.excess**2)[self._varies]
        self.wide_z = float((self.squares - 1).sum()) / math.sqrt(max(1, 2 * len(self.squares)))

    def excess_with(self, rows: Array | slice) -> Array:
        """n - ab/m, if each shot of the first input is paired with this row of the second."""
        both = self._occurs[0] & self._occurs[1][rows]
        return np.bincount(self._of_shot[both], minlength=len(self._mean)) - self._mean

    def least_p(self) -> float:
        joint, chances = np.round(self.excess + self._mean), scipy.stats.hypergeom(*self._margins)
        return 2 * float(np.minimum(chances.cdf(joint), chances.sf(joint - 1)).min())

    def log_p(self, level: float) -> float:
        worth = -float(scipy.special.ndtri(level))
        looks = [0, 1 + int(np.argmax(abs(self.z[1:])))]
        if max(self.wide_z, *abs(self.z[looks])) <= worth:
            return 0.0
        joint = np.round(self.excess + self._mean)
        values, log_chances, seen = _hypergeometric(*(each[self._varies] for each in (*self._margins, joint)))
        flip, pattern = (np.sign(self.z[k]) * self.weights[self._varies, k, None] * values for k in looks)
        tests = [
            (abs(self.z[0]), flip, 2),
            (abs(self.z[looks[1]]), pattern, 2 * (len(self.z) - 1)),
            (self.wide_z, -np.maximum(log_chances, -100), 1),
        ]
        return min(
            _chernoff(log_chances, scores, seen) + math.log(3 * count) for z, scores, count in tests if z > worth
        )


def _hypergeometric(m: Array, a: Array, b: Array, joint: Array) -> tuple[Array, Array, Array]:
    """For each circuit the values of n within eight deviations, their log chances, and the place of the one seen."""
    reach = int(min(m.max(), 10 + 2 * math.sqrt(m.max())))
    lowest = np.maximum(np.maximum(0, a + b - m), np.round(a * b / m) - reach)
    values = lowest[:, None] + np.arange(min(2 * reach, int(m.max())) + 1)
    m, a, b = m[:, None], a[:, None], b[:, None]
    cells = np.array([values, a - values, b - values, m - a - b + values])
    log_weights = np.where((cells >= 0).all(axis=0), -scipy.special.gammaln(cells.clip(0) + 1).sum(axis=0), -np.inf)
    seen = np.clip(joint - lowest, 0, values.shape[1] - 1).astype(int)
    return values, scipy.special.log_softmax(log_weights, axis=1), seen


def _chernoff(log_chances: Array, scores: Array, seen: Array) -> float:
    """log P(Σ score ≥ that seen) ≤ Σ log E exp(t (score - that seen)), for the best t > 0."""
    gains = scores - np.take_along_axis(scores, seen[:, None], axis=1)
    chances = np.exp(log_chances)
    variance = (chances * gains**2).sum() - ((chances * gains).sum(axis=1) ** 2).sum()
    gains /= math.sqrt(max(variance, 1e-12))

    def bound(log_t: float) -> float:
        exponents = log_chances + math.exp(log_t) * gains
        top = exponents.max(axis=1, keepdims=True)
        return float(top.sum() + np.log(np.exp(exponents - top).sum(axis=1)).sum())

    return float(scipy.optimize.minimize_scalar(bound, bounds=(-3, 7), options={"xatol": 0.05}).fun)
