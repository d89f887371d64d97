"""Null distributions: how large noise alone makes the squared norm of terms of W that are truly zero.

The squared norm of those terms in the data is the test statistic. There is one class for each kind of uncertainty: a
hard bound, Gaussian noise of measured variance, and Gaussian noise of known covariance. Each gives a p-value (`tail`),
the threshold of a test at a false-positive rate `level` (`quantile`), and the detection limit of that test.

Here the *terms* of the process matrix W are its components in an orthonormal basis of operators, and its *coordinates*
are their coefficients. A *signal* is a true value of the tested terms that is not zero. The *detection limit* is the
norm from which on the test nearly always finds a signal.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy

from qcd.support.arrays import Array

_MARGIN = 2.0  # standard deviations by which a signal at the detection limit clears the threshold


@dataclass(frozen=True)
class Bounded:
    """The null distribution under a hard bound on the error: noise alone gives a squared norm of at most `limit`."""

    limit: float

    @property
    def mean(self) -> float:
        """The limit itself, which stands in for the mean since nothing more is known of the error."""
        return self.limit

    def tail(self, statistic: float) -> float:
        """The p-value: 1 if the squared norm is within the limit, and 0 if it is beyond."""
        return float(statistic <= self.limit)

    def quantile(self, level: float) -> float:
        """The threshold for the squared norm, which is the limit at every level."""
        return self.limit

    def detection_limit(self, level: float) -> float:
        """The detection limit, 2 √limit: a larger signal is detected even if the error works against it."""
        return 2 * math.sqrt(self.limit)


@dataclass(frozen=True)
class Fisher:
    """The null distribution of a sum of `count` squares of Gaussian noise whose variance was itself measured.

    The `variance` is the mean square of `freedom` other coordinates, so statistic / (count · variance) follows Fisher's
    F distribution with (count, freedom) degrees of freedom.
    """

    variance: float
    count: int
    freedom: int

    @property
    def mean(self) -> float:
        """The squared norm that the noise is expected to have, count · variance."""
        return self.count * self.variance

    def tail(self, statistic: float) -> float:
        """The p-value: the probability that noise alone gives at least this squared norm."""
        return float(scipy.special.fdtrc(self.count, self.freedom, statistic / self.mean))

    def quantile(self, level: float) -> float:
        """The threshold: the squared norm that noise alone exceeds with probability `level`."""
        return self.mean / float(scipy.special.fdtri(self.freedom, self.count, level))

    def detection_limit(self, level: float) -> float:
        """The detection limit: the norm of a signal that the test at this level nearly always finds."""
        spread = self.mean * math.sqrt(2 / self.count + 2 / self.freedom)
        return _detection_limit(self.quantile(level) - self.mean, spread, self.variance)


@dataclass(frozen=True, eq=False)
class ChiSquares:
    """Σ wᵢ χ²₁: the squared norm of Gaussian noise whose covariance has the eigenvalues `weights`."""

    weights: Array

    @property
    def mean(self) -> float:
        """The squared norm that the noise is expected to have, Σ wᵢ."""
        return float(self.weights.sum())

    def tail(self, statistic: float) -> float:
        """P(Σ wᵢ χ²₁ ≥ statistic), by the saddlepoint approximation (Kuonen, Biometrika 86, 929).

        >>> round(ChiSquares(np.ones(10)).tail(18.307), 3)
        0.05
        """
        if self._largest_weight <= 1e-24 or statistic <= 1e-24:
            return float(statistic <= 1e-20)
        value = statistic / self._largest_weight
        if value > 1e12:
            return 0.0
        bracket = -len(self._relative_weights) / value, 0.5 - 0.25 / value
        return self._tail_at(scipy.optimize.brentq(lambda point: self._statistic_at(point) - value, *bracket))

    def quantile(self, level: float) -> float:
        """The threshold: the squared norm that noise alone exceeds with probability `level`."""
        if self._largest_weight <= 1e-24:
            return 0.0
        lowest = -1e12 if level > 0.2 else 0.0  # the saddlepoint 0 belongs to the mean
        point = scipy.optimize.brentq(lambda point: self._tail_at(point) - level, lowest, 0.4999, maxiter=500)
        return self._largest_weight * self._statistic_at(point)

    @cached_property
    def _largest_weight(self) -> float:
        """The largest weight, or 0 if there are no weights."""
        return float(self.weights.max(initial=0))

    @cached_property
    def _relative_weights(self) -> Array:
        """The weights divided by the largest, without those below 1e-12 of it."""
        return self.weights[self.weights > 1e-12 * self._largest_weight] / self._largest_weight

    def _statistic_at(self, point: float) -> float:
        """The statistic whose saddlepoint is t = `point`: K'(t) = Σ wᵢ / (1 - 2 t wᵢ), in units of the largest weight.

        K(t) = -½ Σ log(1 - 2 t wᵢ) is the cumulant generating function.
        """
        return float(np.sum(self._relative_weights / (1 - 2 * point * self._relative_weights)))

    def _tail_at(self, point: float) -> float:
        """The p-value of the statistic whose saddlepoint is t = `point`.

        It is Φ(-w - log(v/w)/w), with w = ±√(2 t K'(t) - 2 K(t)) of the sign of t, v = t √K''(t), and the normal
        distribution function Φ.
        """
        scaled = self._relative_weights
        if abs(point) < 1e-4:  # the formula is 0/0 at the mean
            skewness = 8 * float(np.sum(scaled**3)) / (2 * float(np.sum(scaled**2))) ** 1.5
            return 0.5 - skewness / (6 * math.sqrt(2 * math.pi))
        w = math.copysign(
            math.sqrt(2 * point * self._statistic_at(point) + np.sum(np.log1p(-2 * point * scaled))), point
        )
        v = point * math.sqrt(2 * np.sum((scaled / (1 - 2 * point * scaled)) ** 2))
        return float(scipy.special.ndtr(-(w + math.log(v / w) / w)))

    def detection_limit(self, level: float) -> float:
        """The detection limit: the norm of a signal that the test at this level nearly always finds."""
        spread = math.sqrt(2 * float(self.weights @ self.weights))
        return _detection_limit(self.quantile(level) - self.mean, spread, float(self.weights.max(initial=0)))


Null: TypeAlias = Bounded | Fisher | ChiSquares


def _detection_limit(gap: float, spread: float, variance: float) -> float:
    """The norm s of a signal that clears the threshold by z = 2 standard deviations.

    The signal raises the statistic by s², which must bridge the `gap` from the noise's mean to the threshold. Two
    fluctuations work against it: the noise's squared norm, of standard deviation `spread`, and the cross term of signal
    and noise, of standard deviation 2 s √variance. So s solves s² - z (spread + 2 s √variance) = gap.
    """
    cross = _MARGIN * math.sqrt(max(variance, 0.0))
    return cross + math.sqrt(cross**2 + max(gap, 0.0) + _MARGIN * spread)
