"""What noise alone gives a squared norm that should be zero: one distribution for each kind of uncertainty."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy

from qcd.support.arrays import Array

_SURE = 2.0  # standard deviations by which a signal must clear the threshold to count as visible


@dataclass(frozen=True)
class Bounded:
    """The squared norm is at most `limit`."""

    limit: float

    @property
    def mean(self) -> float:
        return self.limit

    def tail(self, statistic: float) -> float:
        return float(statistic <= self.limit)

    def quantile(self, level: float) -> float:
        return self.limit

    def visible(self, level: float) -> float:
        """The norm of a signal that exceeds the limit even if the error works against it."""
        return 2 * math.sqrt(self.limit)


@dataclass(frozen=True)
class Fisher:
    """The sum of `count` squares of Gaussian noise, whose `variance` was measured on `freedom` other coordinates."""

    variance: float
    count: int
    freedom: int

    @property
    def mean(self) -> float:
        return self.count * self.variance

    def tail(self, statistic: float) -> float:
        return float(scipy.special.fdtrc(self.count, self.freedom, statistic / self.mean))

    def quantile(self, level: float) -> float:
        return self.mean / float(scipy.special.fdtri(self.freedom, self.count, level))

    def visible(self, level: float) -> float:
        spread = self.mean * math.sqrt(2 / self.count + 2 / self.freedom)
        return _visible(self.quantile(level) - self.mean, spread, self.variance)


@dataclass(frozen=True, eq=False)
class ChiSquares:
    """Σ wᵢ χ²₁: the squared norm of Gaussian noise whose covariance has the eigenvalues `weights`."""

    weights: Array

    @property
    def mean(self) -> float:
        return float(self.weights.sum())

    def tail(self, statistic: float) -> float:
        """P(Σ wᵢ χ²₁ ≥ statistic), by the saddlepoint approximation (Kuonen, Biometrika 86, 929).

        >>> round(ChiSquares(np.ones(10)).tail(18.307), 3)
        0.05
        """
        if self._largest <= 1e-24 or statistic <= 1e-24:
            return float(statistic <= 1e-20)
        value = statistic / self._largest
        if value > 1e12:
            return 0.0
        bracket = -len(self._scaled) / value, 0.5 - 0.25 / value
        return self._tail_at(scipy.optimize.brentq(lambda point: self._value_at(point) - value, *bracket))

    def quantile(self, level: float) -> float:
        if self._largest <= 1e-24:
            return 0.0
        lowest = -1e12 if level > 0.2 else 0.0  # the saddlepoint 0 belongs to the mean
        point = scipy.optimize.brentq(lambda point: self._tail_at(point) - level, lowest, 0.4999, maxiter=500)
        return self._largest * self._value_at(point)

    @cached_property
    def _largest(self) -> float:
        return float(self.weights.max(initial=0))

    @cached_property
    def _scaled(self) -> Array:
        return self.weights[self.weights > 1e-12 * self._largest] / self._largest

    def _value_at(self, point: float) -> float:
        """The statistic, in units of the largest weight, whose saddlepoint this is."""
        return float(np.sum(self._scaled / (1 - 2 * point * self._scaled)))

    def _tail_at(self, point: float) -> float:
        scaled = self._scaled
        if abs(point) < 1e-4:  # the formula is 0/0 at the mean
            skewness = 8 * float(np.sum(scaled**3)) / (2 * float(np.sum(scaled**2))) ** 1.5
            return 0.5 - skewness / (6 * math.sqrt(2 * math.pi))
        w = math.copysign(math.sqrt(2 * point * self._value_at(point) + np.sum(np.log1p(-2 * point * scaled))), point)
        v = point * math.sqrt(2 * np.sum((scaled / (1 - 2 * point * scaled)) ** 2))
        return float(scipy.special.ndtr(-(w + math.log(v / w) / w)))

    def visible(self, level: float) -> float:
        spread = math.sqrt(2 * float(self.weights @ self.weights))
        return _visible(self.quantile(level) - self.mean, spread, float(self.weights.max(initial=0)))


Null: TypeAlias = Bounded | Fisher | ChiSquares


def _visible(gap: float, spread: float, variance: float) -> float:
    """The norm s of a signal that is nearly always detected.

    It raises the statistic by s², which must bridge the `gap` to the threshold. Against it work the `spread` of the
    noise's squared norm and the cross term, of deviation 2 s √variance. So s² - z (spread + 2 s √variance) = gap.
    """
    cross = _SURE * math.sqrt(max(variance, 0.0))
    return cross + math.sqrt(cross**2 + max(gap, 0.0) + _SURE * spread)
