"""Measuring the noise of a matrix from the matrix itself.

The sectors that validity forbids hold nothing but noise. If they all have the same mean square per coordinate, the
noise is even and that is its variance. Otherwise its size can only be estimated roughly, and is treated as a bound.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy

from qcd.algebra import sectors
from qcd.algebra.dims import Dims
from qcd.processes.noise.uncertainty import RARE, Uncertainty
from qcd.processes.validity import Validity
from qcd.support.arrays import Array
from qcd.support.nulls import Fisher

LARGEST_NOISE = 0.5  # beyond this a matrix is not a noisy process, but something else

ALPHA = 2e-3  # for each of three families of tests: arrows, the Markov property and the order
_UNEVEN = 1e-4  # the p-value below which the sectors differ in variance
_ZERO = 1e-13  # a relative size that is no more than floating-point error
_LARGEST_BACKWARD = 0.25  # more signalling against an order than this is not taken for noise


@dataclass(frozen=True)
class SectorShares:
    """For each sector: its share of the squared norm, and how many of its coordinates can carry noise."""

    dims: Dims
    weights: Array
    counts: Array

    def extrapolated(self, chosen: Array) -> float:
        """The size of the noise, if the chosen sectors hold only noise and all others are as noisy."""
        count = self.counts[chosen].sum()
        return math.sqrt(self.weights[chosen].sum() / count * self.counts.sum()) if count else 0.0


def measure_noise(shares: SectorShares, validity: Validity) -> Uncertainty:
    """The noise that explains how a matrix fails to be physical."""
    negative = validity.positive or 0.0
    even = _even_noise(shares, validity.hermitian)
    if even is not None and negative <= even.error_bound:
        return even
    # Of noise on a matrix of low rank, the negative part is half or more. On one of full rank it can be much less.
    forbidden = ~sectors.valid_sectors(shares.dims)
    size = max(1.5 * shares.extrapolated(forbidden), 2 * validity.hermitian, 2 * negative)
    backward = backward_noise(shares, quietest_order(shares))
    if backward <= 30 * negative:
        size = max(size, backward)
    return rough_noise(size, "how far the matrix is from physical")


def rough_noise(size: float, source: str) -> Uncertainty:
    return Uncertainty.bound(size, source).as_rough("The noise is uneven")


def backward_noise(shares: SectorShares, order: Iterable[int]) -> float:
    """The size of the noise, if all signalling against this order is noise; 0 if there is too much of it for that."""
    dims = shares.dims
    backward = sectors.valid_sectors(dims) & ~sectors.comb_sectors(dims, list(order))
    size = 1.5 * shares.extrapolated(backward)
    return size if size <= _LARGEST_BACKWARD else 0.0


def _even_noise(shares: SectorShares, hermitian: float) -> Uncertainty | None:
    forbidden = ~sectors.valid_sectors(shares.dims)
    weights, counts = shares.weights[forbidden], shares.counts[forbidden]
    if not forbidden.any() or weights.min() <= _ZERO**2 or counts.min() == 0 or _differ(weights, counts):
        return None
    freedom, variance = int(counts.sum()), float(weights.sum() / counts.sum())
    seen = weights.sum() + hermitian**2
    unseen = Fisher(variance, int(shares.counts[~forbidden].sum()), freedom)
    size = math.sqrt(seen + unseen.mean)
    return Uncertainty(
        kind="gaussian",
        size=size,
        source=f"the {freedom} coordinates that are zero in every valid process",
        error_bound=math.sqrt(seen + unseen.quantile(RARE)),
        unit=math.sqrt(variance),
        freedom=freedom,
        # Under little noise a stricter level costs no power, unless the variance rests on very few coordinates.
        alpha=min(ALPHA, max(size, 10.0 ** -min(freedom, 6))),
    )


def _differ(weights: Array, counts: Array) -> bool:
    """Bartlett's test that the sectors have one variance."""
    freedom = len(counts) - 1
    if not freedom:
        return False
    statistic = counts.sum() * math.log(weights.sum() / counts.sum()) - counts @ np.log(weights / counts)
    correction = 1 + (np.sum(1 / counts) - 1 / counts.sum()) / (3 * freedom)
    return bool(scipy.special.chdtrc(freedom, max(statistic, 0) / correction) < _UNEVEN)


def quietest_order(shares: SectorShares) -> list[int]:
    """From the last party to the first, take the one whose output has the least effect on those that are left."""
    dims, every = shares.dims, sectors.all_sectors(shares.dims)
    later: list[int] = []
    while len(later) < len(dims):
        left = sectors.valid_sectors(dims) & (every & sectors.party_bits(dims, later) == 0)
        effects = {
            party: shares.extrapolated(left & (every & sectors.bits(dims, dims.outputs_of(party)) != 0))
            for party in dims.numbers
            if party not in later
        }
        later.append(min(effects, key=effects.__getitem__))
    return later[::-1]
