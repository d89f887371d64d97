"""Whether two inputs are correlated within circuits. A *circuit* is a group of shots that all have the same settings.

In a circuit of m shots, one outcome occurs a times at the first input and another b times at the second. The number n
of shots with both outcomes is the number of *coincidences*, and n - ab/m is their *excess*. If the inputs are
independent, n is hypergeometric, with mean ab/m. Errors are rare, so n is far from Gaussian. The p-values are therefore
Chernoff's bounds on the exact distribution.

An *error* is a shot whose outcome differs from the one that its circuit nearly always gives. A *pattern* of an input is
one number for each circuit, which guesses how strongly a correlation shows there. Each basis gives a pattern, which is
1 in the circuits that measure it and 0 in the others. A qubit may have three more patterns, its *sensitivities*: how
much its mean outcome would change if the state sent to it were rotated slightly about X, Y or Z.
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

_LAGS = 8  # to tell drift from a shared error, each shot is paired with so many of the shots that follow it
_NEARLY_CERTAIN = 0.1  # an outcome is nearly certain if p (1 - p) is below this, so if the rarer result is under 11%
_MODEL_ERROR = 0.2  # the relative error that the test of proportionality allows, since its model is only rough
_VARIANCE_OFFSET = 0.2  # is added to a variance in the weights, so that a circuit without errors does not get them all


class _OutcomeTally(NamedTuple):
    """The shots in which one input had one given outcome, their number in each circuit, and that input's patterns."""

    occurs: Array  # for each shot, whether it had this outcome
    counts: Array  # for each circuit, how many of its shots did
    patterns: Array  # [circuit, pattern]: 1 or 0 for each basis, and then any sensitivities to rotations


class Coincidences:
    """The tests and measures of the correlation between any two inputs, within repeated circuits."""

    def __init__(self, circuits: Circuits, sensitivities: Mapping[Wire, Array]) -> None:
        """Count how often each input had each outcome in each circuit.

        `sensitivities` maps some of the qubit inputs to their sensitivities, as an array [circuit, axis of rotation].
        """
        self._circuits = circuits
        self._tallies = {wire: list(self._tallies_of(wire, sensitivities.get(wire))) for wire in circuits.dims.inputs}

    def log_p(self, one: Wire, other: Wire, level: float, among: Array | None = None) -> float:
        """The logarithm of the p-value of the null hypothesis that two inputs are independent within each circuit.

        Each pair of their outcomes is tested by `_ContingencyTables.log_p`, and the least p-value is multiplied by the
        number of pairs. The mask `among` restricts the test to some circuits. A p-value above `level` may be given as
        1.
        """
        tables = self._tables(one, other, among)
        return min(0.0, min(table.log_p(level / len(tables)) for table in tables) + math.log(len(tables)))

    def circuit_contributions(self, one: Wire, other: Wire) -> Array:
        """The weighted excess w (n - ab/m) of each circuit, with a row for each circuit.

        There is a column for each pair of outcomes of the two inputs and each choice of the weights w that
        `_ContingencyTables` lists. The sum of a column is one measure of the correlation.
        """
        return np.hstack([table.weights * table.excess[:, None] for table in self._tables(one, other)])

    def shows_in_one_circuit(self, one: Wire, other: Wire, level: float) -> bool:
        """Whether some single circuit shows that two inputs are correlated, at the significance level `level`.

        Null hypothesis: they are independent within each circuit. Statistic: the coincidences n of each circuit. Tail:
        Fisher's exact test, times the numbers of circuits and of pairs of outcomes. That bound holds even if the
        circuits depend on each other.
        """
        tables = self._tables(one, other)
        return min(table.least_fisher_p() for table in tables) * len(tables) * len(self._circuits) < level

    def outcome_variance(self, wire: Wire) -> Array:
        """For each circuit, how uncertain an input's outcome is: p (1 - p) for a qubit, and otherwise Σ pₖ (1 - pₖ)."""
        shares = np.array([each.counts for each in self._tallies[wire]]) / self._circuits.shot_counts
        return (shares * (1 - shares)).sum(axis=0)

    def is_proportional(self, one: Wire, other: Wire, shifts: Array, level: float) -> bool:
        """Whether the correlation of two qubits is proportional to `shifts`, which has one number for each circuit.

        The model is that the outcome at `one` changes the outcome probability at `other` by ± κ times the circuit's
        shift, with the same unknown κ in all circuits. A faulty reset does this.

        Null hypothesis: in every circuit |n - ab/m| has the mean κ m p (1 - p) times its shift, where p is the
        frequency of the first qubit's outcome. Statistic: the χ² of the least-squares fit of κ, which allows the model
        an error of 20%. It takes the circuits whose p (1 - p) is over half the largest, where readout errors hardly
        blur the shift. Tail: χ² with a degree of freedom for each such circuit. The result is True if that tail is
        above `level`.
        """
        (table,) = self._tables(one, other)
        variance, weights = self.outcome_variance(one), np.sqrt(table.precisions)
        taken = (variance > variance.max() / 2) & (weights > 0)
        z, shape = (
            (abs(table.excess) * weights)[taken],
            (self._circuits.shot_counts * variance * shifts * weights)[taken],
        )
        fitted = shape * (z @ shape) / max(shape @ shape, 1e-12)
        misfit = ((z - fitted) ** 2 / (1 + (_MODEL_ERROR * fitted) ** 2)).sum()
        return bool(scipy.special.chdtrc(max(1, len(z)), misfit) > level)

    def proportion_after_errors(self, one: Wire, other: Wire, shifts: Array) -> float:
        """How much an error at the qubit `one` changes the outcome probability at `other`, as a multiple κ of `shifts`.

        `shifts` has a change of probability for each circuit. For example, if it is the change that the opposite state
        would cause, κ is about 1 if that state follows every error, and 0 if errors have no effect.

        The estimate takes the circuits in which the outcome at `one` is nearly certain, so that its rarer result is an
        error. It is positive if an error there makes the rarer result at `other` more likely.
        """
        (table,) = self._tables(one, other)
        variance = self.outcome_variance(one)
        weights = np.where(variance < _NEARLY_CERTAIN, shifts, 0)
        full = weights @ (self._circuits.shot_counts * variance * shifts)
        return float(weights @ (table.excess * np.sign(table.weights[:, 0])) / max(full, 1e-12))

    def lasting_share(self, one: Wire, other: Wire, next_shots: Array) -> float:
        """The correlation of `one` with `other` in later shots, divided by their correlation in the same shot.

        The outcome at `one` is paired with the outcome at `other` 1 to 8 shots later in its circuit, and the results
        are averaged. The ratio is near 1 for slow drift, and near 0 for an error that is drawn anew in each shot. The
        correlation is measured by whichever statistic of `_ContingencyTables` is the most standard deviations from
        chance. `next_shots` gives the row of the shot that follows each shot.
        """
        table = max(self._tables(one, other), key=lambda each: max(abs(each.z).max(), each.chi_squared_z))
        lags = list(itertools.accumulate([next_shots] * _LAGS, lambda rows, step: step[rows]))
        lagged = np.mean([table.excess_with(rows) for rows in lags], axis=0)
        if table.chi_squared_z > abs(table.z).max():
            return float(table.precisions @ (table.excess * lagged) / (table.squares - 1).sum())
        weights = table.weights[:, np.argmax(abs(table.z))]
        return float(weights @ lagged / (weights @ table.excess))

    def _tallies_of(self, wire: Wire, sensitivities: Array | None) -> Iterator[_OutcomeTally]:
        """The tally of each outcome of an input. A qubit has outcome 0 only, as outcome 1 says nothing new."""
        circuits, size = self._circuits, self._circuits.dims.sizes[wire]
        bases = np.eye(frame(size).basis_count)[circuits.first_shots.settings(wire)]
        patterns = bases if sensitivities is None else np.hstack([bases, sensitivities])
        outcomes = [0] if size == 2 else range(size)
        for k in outcomes:
            occurs = circuits.shots.codes(wire) % size == k
            yield _OutcomeTally(occurs, np.bincount(circuits.circuit_of_shot, occurs), patterns)

    def _tables(self, one: Wire, other: Wire, among: Array | None = None) -> list["_ContingencyTables"]:
        """The contingency tables for each pair of outcomes of two inputs, on all circuits or on the mask `among`."""
        firsts = self._tallies[one]
        if among is not None:  # a circuit in which an outcome never occurs says nothing
            shots = among[self._circuits.circuit_of_shot]
            firsts = [
                _OutcomeTally(each.occurs & shots, np.where(among, each.counts, 0), each.patterns) for each in firsts
            ]
        return [
            _ContingencyTables(self._circuits, first, second) for first in firsts for second in self._tallies[other]
        ]


class _ContingencyTables:
    """The 2×2 table of two outcomes in every circuit, and three subtests of their independence.

    The first two subtests are sums Σ w (n - ab/m) over the circuits. Write x = 2a/m - 1 and y = 2b/m - 1 for the mean
    outcomes, and v = (1.2 - x²)(1.2 - y²).

    1. The weights w = xy/v suit an error that flips both outcomes at once.
    2. The weights w = PQ/√v suit a correlation that follows a pattern P at one input and Q at the other, such as one
       pair of bases. Every pair of patterns is tried.
    3. The sum of -log P(n) adds up how unlikely each n is, and suits a correlation of any form.

    Attributes:
        excess: For each circuit, n - ab/m.
        weights: The weights w, as [circuit, sum]. Column 0 is for the first subtest, and the others for the second.
        z: Each weighted sum, in standard deviations.
        precisions: For each circuit, one over the variance of n; 0 if n cannot vary.
        squares: The squared excess over its variance, for each circuit in which n can vary.
        chi_squared_z: How many standard deviations the sum of `squares` is above its mean, if taken as a χ² variable.
    """

    def __init__(self, circuits: Circuits, first: _OutcomeTally, second: _OutcomeTally) -> None:
        self._circuit_of_shot, self._occurs = circuits.circuit_of_shot, (first.occurs, second.occurs)
        m, a, b = self._margins = circuits.shot_counts, first.counts, second.counts
        self._mean = a * b / m
        self.excess = self.excess_with(slice(None))
        variances = self._mean * (m - a) * (m - b) / (m * np.maximum(m - 1, 1))
        self._varies = variances > 0

        x, y = 2 * a / m - 1, 2 * b / m - 1
        product_variances = (1 + _VARIANCE_OFFSET - x**2) * (1 + _VARIANCE_OFFSET - y**2)
        patterns = (first.patterns[:, :, None] * second.patterns[:, None, :]).reshape(len(m), -1)
        self.weights = np.column_stack([x * y / product_variances, patterns / product_variances[:, None] ** 0.5])
        self.z = self.excess @ self.weights / np.sqrt(np.maximum(variances @ self.weights**2, 1e-12))

        self.precisions = np.divide(1, variances, out=np.zeros(len(m)), where=self._varies)
        self.squares = (self.precisions * self.excess**2)[self._varies]
        self.chi_squared_z = float((self.squares - 1).sum()) / math.sqrt(max(1, 2 * len(self.squares)))

    def excess_with(self, rows: Array | slice) -> Array:
        """For each circuit, n - ab/m if shot k of the first input is paired with shot rows[k] of the second."""
        both = self._occurs[0] & self._occurs[1][rows]
        return np.bincount(self._circuit_of_shot[both], minlength=len(self._mean)) - self._mean

    def least_fisher_p(self) -> float:
        """The least p-value of Fisher's exact test in any one circuit: twice the smaller hypergeometric tail of n."""
        joint, chances = np.round(self.excess + self._mean), scipy.stats.hypergeom(*self._margins)
        return 2 * float(np.minimum(chances.cdf(joint), chances.sf(joint - 1)).min())

    def log_p(self, level: float) -> float:
        """The logarithm of the p-value of the null hypothesis that each circuit's n is hypergeometric, independently.

        The statistics are the three subtests, which share the level equally. Each tail is Chernoff's bound, times the
        number of signs and patterns that were tried. A subtest whose Gaussian tail is above `level` is skipped, and the
        result is 0 if all three are.
        """
        threshold = -float(scipy.special.ndtri(level))
        flip, best_pattern = 0, 1 + int(np.argmax(abs(self.z[1:])))  # columns of `weights`
        if max(self.chi_squared_z, abs(self.z[flip]), abs(self.z[best_pattern])) <= threshold:
            return 0.0
        joint = np.round(self.excess + self._mean)
        values, log_chances, observed = _hypergeometric(*(each[self._varies] for each in (*self._margins, joint)))
        flip_scores, pattern_scores = (
            np.sign(self.z[k]) * self.weights[self._varies, k, None] * values for k in (flip, best_pattern)
        )
        subtests = [  # each with its z, the score of each possible n, and the number of signs and patterns it tried
            (abs(self.z[flip]), flip_scores, 2),
            (abs(self.z[best_pattern]), pattern_scores, 2 * (len(self.z) - 1)),
            (self.chi_squared_z, -np.maximum(log_chances, -100), 1),
        ]
        return min(
            _log_chernoff_bound(log_chances, scores, observed) + math.log(3 * tried)
            for z, scores, tried in subtests
            if z > threshold
        )


def _hypergeometric(m: Array, a: Array, b: Array, joint: Array) -> tuple[Array, Array, Array]:
    """The distribution of the coincidences n in each circuit, given m, a and b, if the two inputs are independent.

    The results are the values of n within about eight standard deviations of the mean, as [circuit, value]; their log
    probabilities; and for each circuit the index of the value nearest to `joint`, the n that was observed.
    """
    half_width = int(min(m.max(), 10 + 2 * math.sqrt(m.max())))
    lowest = np.maximum(np.maximum(0, a + b - m), np.round(a * b / m) - half_width)
    values = lowest[:, None] + np.arange(min(2 * half_width, int(m.max())) + 1)
    m, a, b = m[:, None], a[:, None], b[:, None]
    cells = np.array([values, a - values, b - values, m - a - b + values])
    log_weights = np.where((cells >= 0).all(axis=0), -scipy.special.gammaln(cells.clip(0) + 1).sum(axis=0), -np.inf)
    observed = np.clip(joint - lowest, 0, values.shape[1] - 1).astype(int)
    return values, scipy.special.log_softmax(log_weights, axis=1), observed


def _log_chernoff_bound(log_chances: Array, scores: Array, observed: Array) -> float:
    """The logarithm of Chernoff's bound on the probability that the circuits' total score is at least as observed.

    For independent circuits, log P(Σ s ≥ Σ s₀) ≤ Σ log E exp(t (s - s₀)) at every t > 0, and the best t is searched
    for. `log_chances` and the `scores` s have the axes [circuit, value], and `observed` has the index of each circuit's
    s₀.
    """
    gains = scores - np.take_along_axis(scores, observed[:, None], axis=1)
    chances = np.exp(log_chances)
    variance = (chances * gains**2).sum() - ((chances * gains).sum(axis=1) ** 2).sum()
    gains /= math.sqrt(max(variance, 1e-12))

    def bound(log_t: float) -> float:
        """The logarithm of the bound at one value of t."""
        exponents = log_chances + math.exp(log_t) * gains
        top = exponents.max(axis=1, keepdims=True)
        return float(top.sum() + np.log(np.exp(exponents - top).sum(axis=1)).sum())

    return float(scipy.optimize.minimize_scalar(bound, bounds=(-3, 7), options={"xatol": 0.05}).fun)
