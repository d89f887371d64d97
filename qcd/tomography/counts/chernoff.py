"""A p-value for a sum of sample means that holds at every count, however rare an outcome is.

A *setting* is one choice of the parties' instruments, and a *shot* is one run of the experiment with it. Each outcome
of a setting is assigned a fixed number, such as its coefficient in a witness. A shot *scores* the number of its
outcome, and a setting's sample mean is the average score of its shots.

Setting s has N_s shots, each of which scores between a_s and b_s. The null hypothesis is that the true mean scores add
up to at least 0. The statistic is the sum T of the sample means. Chernoff's bound on its tail is P(T ≤ t) ≤ exp(λ t +
K(λ)) for every *rate* λ > 0, where K(λ) is the largest ln E[exp(-λ T)] that the hypothesis allows. That largest value
is reached where each setting scores only a_s or b_s.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy

from qcd.support.arrays import Array


class SumOfMeans:
    """The bound on the lower tail of the sum T of sample means, if the true means add up to at least 0."""

    def __init__(self, lowest: Array, highest: Array, shots: Array) -> None:
        """The three arrays give each setting's lowest score a_s, its highest score b_s, and its number of shots N_s."""
        varies = highest > lowest
        self._least, self._most = float(lowest.sum()), float(highest.sum())
        self._ranges, self._shots = (highest - lowest)[varies], shots[varies].astype(float)

    def tail(self, value: float) -> float:
        """The p-value of an observed sum: an upper bound on P(T ≤ value) under the null hypothesis.

        >>> round(SumOfMeans(np.array([-1]), np.array([50]), np.array([100])).tail(-1), 3)  # which is (50/51)^100
        0.138
        """
        if self._most < 0:  # no distribution meets the hypothesis
            return 0.0
        if value >= 0 or self._least >= 0:
            return 1.0
        above_least = max(value - self._least, 0.0)
        return math.exp(min(0.0, self._least_over_rates(lambda rate: rate * above_least + self._cumulant_bound(rate))))

    def threshold(self, level: float) -> float:
        """The critical value of the test: a sum T below it has a p-value of at most `level`."""
        if self._most < 0 or self._least >= 0:
            return 0.0
        return self._least - self._least_over_rates(lambda rate: (self._cumulant_bound(rate) - math.log(level)) / rate)

    def _cumulant_bound(self, rate: float) -> float:
        """An upper bound on K(λ) + λ Σ a_s, where λ is the `rate`.

        Setting s scores b_s with the probability q_s, and otherwise a_s. The quantity to bound is then the maximum over
        the q_s of Σ N_s ln(1 - q_s + q_s exp(-λ (b_s - a_s)/N_s)), under the null hypothesis
        Σ q_s (b_s - a_s) ≥ -Σ a_s. With a Lagrange multiplier for that constraint, the problem splits into one
        maximisation for each q_s, which has a closed form. Any multiplier gives an upper bound, so the search for the
        best multiplier need not be exact.
        """
        ranges, shots = self._ranges, self._shots
        losses = -np.expm1(-np.minimum(rate * ranges / shots, 30))

        def chances(log_multiplier: float) -> Array:
            """The q_s that are best for this multiplier."""
            return np.clip(1 / losses - shots / (math.exp(log_multiplier) * ranges), 0, 1)

        def excess(log_multiplier: float) -> float:
            """The sum of the true means at those q_s. It is 0 at the best multiplier."""
            return float(chances(log_multiplier) @ ranges) + self._least

        slopes = np.log(shots * losses / ranges)  # below the least of these every chance is 0, and 31 above it, 1
        low, high = slopes.min() - 1, slopes.max() + 31
        best = high if excess(high) <= 0 else scipy.optimize.brentq(excess, low, high, xtol=1e-14)
        return float(shots @ np.log1p(-chances(best) * losses)) + math.exp(best) * max(excess(best), 0.0)

    def _least_over_rates(self, function: Callable[[float], float]) -> float:
        """The minimum of a function of the rate λ > 0, found by a bounded search over ln λ."""
        natural = -math.log(np.sum(self._ranges**2 / self._shots)) / 2  # of λ: one over the largest standard error
        bounds = natural - 8, math.log(30 * np.max(self._shots / self._ranges))
        return float(
            scipy.optimize.minimize_scalar(lambda x: function(math.exp(x)), bounds=bounds, method="bounded").fun
        )
