"""Measuring the noise of a matrix from the matrix itself, as tol="auto" does.

Expand W in a product basis of Hermitian operators, such as the Pauli strings. The coefficients are its *coordinates*. A
*sector* holds all the terms that act non-trivially on the same set of systems, such as the terms on A_O B_I. Some
sectors are *forbidden*: they vanish in every valid process, so whatever they hold is noise.

The noise is *even* if all forbidden sectors have the same mean square per coordinate. That mean square is then taken as
the variance of every coordinate. The size of uneven noise can only be estimated roughly, and is treated as a bound. All
sizes are Frobenius norms, relative to ‖W‖.

The *negative part* of W is the part with its negative eigenvalues. An estimate of the noise has a typical *size*, and
an *error bound* that the noise is taken not to exceed. An estimate of the kind *bound* says only that the noise is at
most its size, and assumes no distribution.

The examples use one party with a qubit input and a qubit output. Its sectors are 1, A_I, A_O and A_I A_O, with 1, 3, 3
and 9 coordinates. The last two sectors are forbidden.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy

from qcd.algebra import sectors
from qcd.algebra.dims import Dims
from qcd.processes.noise.uncertainty import EXCEEDANCE_PROBABILITY, Uncertainty
from qcd.processes.validity import Validity
from qcd.support.arrays import Array
from qcd.support.nulls import Fisher
from qcd.support.summary import counted

# The largest relative size that is accepted as noise. Beyond it a matrix is not a noisy process, but something else.
LARGEST_NOISE = 0.5

# The significance level of each of three families of tests: for the arrows, the Markov property and the causal order.
ALPHA = 2e-3
# Noise is called uneven below this p-value. It is small, so that even noise rarely loses its statistical tests.
_UNEVEN_P_VALUE = 1e-4
# A sector whose relative norm is at most this holds only floating-point error.
_NEGLIGIBLE_SECTOR_NORM = 1e-13
# Signalling against a causal order that would need more noise than this is taken to be real.
_MAX_NOISE_AGAINST_ORDER = 0.25


@dataclass(frozen=True)
class SectorShares:
    """How the squared norm of a matrix is shared among its sectors.

    Sector number s acts non-trivially on system k if bit k of s is set. For "2:2" the order is 1, A_I, A_O, A_I A_O.

    Attributes:
        dims: The dimensions of the parties.
        weights: For each sector, its squared norm divided by ‖W‖².
        counts: For each sector, the number of its coordinates that can carry noise. Coordinates that are known to be
            zero, such as that of the Pauli matrix Y in a real matrix, are not counted.
    """

    dims: Dims
    weights: Array
    counts: Array

    def extrapolated_noise(self, chosen: Array) -> float:
        """The size of all the noise, if the `chosen` sectors hold only noise and every other coordinate is as noisy.

            size² = (weight of the chosen sectors / their number of coordinates) · number of all coordinates

        The size is 0 if the chosen sectors have no coordinates.

        >>> shares = SectorShares(Dims.of("2:2"), np.array([1, 0, 3e-6, 36e-6]), np.array([1, 3, 3, 9]))
        >>> round(shares.extrapolated_noise(np.array([False, False, True, False])), 6)  # √(1e-6 · 16)
        0.004
        >>> round(shares.extrapolated_noise(np.array([False, False, False, True])), 6)  # √(4e-6 · 16)
        0.008
        """
        count = self.counts[chosen].sum()
        return math.sqrt(self.weights[chosen].sum() / count * self.counts.sum()) if count else 0.0


def measure_noise(shares: SectorShares, validity: Validity) -> Uncertainty:
    """Estimate the noise of a matrix from its forbidden sectors and from the violations in `validity`.

    If the noise is even, and its error bound covers the negative part of the matrix, the result is Gaussian
    (`_even_gaussian_noise`). Otherwise it is a rough bound, with

        size = max(1.5 · noise extrapolated from the forbidden sectors, 2 · anti-Hermitian part, 2 · negative part).

    Noise can also pose as weak signalling. So the size is raised to the noise that would explain all signalling against
    the best-fitting causal order, if that noise is at most 30 times the negative part.

    The same forbidden weight, first spread evenly and then gathered in one sector:

    >>> dims, counts, validity = Dims.of("2:2"), np.array([1, 3, 3, 9]), Validity(0, 0.0035, 0)
    >>> even = measure_noise(SectorShares(dims, np.array([1, 0, 3e-6, 9e-6]), counts), validity)
    >>> even.kind, round(even.size, 6)
    ('gaussian', 0.004)
    >>> uneven = measure_noise(SectorShares(dims, np.array([1, 0, 0, 12e-6]), counts), validity)
    >>> uneven.kind, round(uneven.size, 6)
    ('bound', 0.006)
    """
    negative = validity.positive or 0.0
    even = _even_gaussian_noise(shares, validity.hermitian)
    if even is not None and negative <= even.error_bound:
        return even
    # Of noise on a matrix of low rank, the negative part is half or more. On one of full rank it can be much less.
    forbidden = ~sectors.valid_sectors(shares.dims)
    size = max(1.5 * shares.extrapolated_noise(forbidden), 2 * validity.hermitian, 2 * negative)
    backward = noise_against_order(shares, best_fitting_order(shares))
    if backward <= 30 * negative:
        size = max(size, backward)
    return rough_noise(size, "how far the matrix is from physical")


def rough_noise(size: float, source: str) -> Uncertainty:
    """A bound of this size that is marked as a rough estimate, with a warning that the noise is uneven."""
    return Uncertainty.bound(size, source).as_rough("The noise is uneven")


def noise_against_order(shares: SectorShares, order: Iterable[int]) -> float:
    """The size of the noise, if all signalling against this causal order of the parties is noise.

    Such signalling lies in the sectors that a valid process may have and a comb in this order may not. The size is 1.5
    times the noise extrapolated from those sectors. If that exceeds 0.25, the signalling is too strong to be noise, and
    the result is 0.

    A very weak channel and then the identity channel from party 1 to party 2, against the order 2, 1:

    >>> dims, counts = Dims.of("1:2,2:1"), np.array([1, 3, 3, 9])
    >>> round(noise_against_order(SectorShares(dims, np.array([1, 0, 0, 9e-6]), counts), [2, 1]), 6)
    0.006
    >>> noise_against_order(SectorShares(dims, np.array([0.25, 0, 0, 0.75]), counts), [2, 1])
    0.0
    """
    dims = shares.dims
    backward = sectors.valid_sectors(dims) & ~sectors.comb_sectors(dims, list(order))
    size = 1.5 * shares.extrapolated_noise(backward)
    return size if size <= _MAX_NOISE_AGAINST_ORDER else 0.0


def _even_gaussian_noise(shares: SectorShares, hermitian: float) -> Uncertainty | None:
    """Gaussian noise of one variance on every coordinate, or None if the forbidden sectors do not fit that model.

    They do not fit if there are none, if one of them is empty, or if their variances differ. Otherwise let them have
    the total weight w on f coordinates, and let the other sectors have m coordinates. With h for the norm of the
    anti-Hermitian part (`hermitian`),

        variance = w / f,
        size² = w + h² + m · variance,
        error_bound² = w + h² + m · variance · (the 99.9% quantile of the F distribution with m and f degrees).

    The significance level of later tests is min(0.002, max(size, 10^-min(f, 6))).

    With w = 12e-6, f = 12, m = 4 and h = 0, the variance is 1e-6, the size is 0.004 and the error bound is 0.0071. If
    instead one of the two forbidden sectors holds all of w, the result is None.
    """
    forbidden = ~sectors.valid_sectors(shares.dims)
    weights, counts = shares.weights[forbidden], shares.counts[forbidden]
    if not forbidden.any():
        return None
    has_empty_sector = weights.min() <= _NEGLIGIBLE_SECTOR_NORM**2 or counts.min() == 0
    if has_empty_sector or _variances_differ(weights, counts):
        return None
    freedom, variance = int(counts.sum()), float(weights.sum() / counts.sum())
    visible_squared = weights.sum() + hermitian**2
    in_valid_sectors = Fisher(variance, int(shares.counts[~forbidden].sum()), freedom)
    size = math.sqrt(visible_squared + in_valid_sectors.mean)
    return Uncertainty(
        kind="gaussian",
        size=size,
        source=f"the {counted(freedom, 'coordinate that is', 'coordinates that are')} zero in every valid process",
        error_bound=math.sqrt(visible_squared + in_valid_sectors.quantile(EXCEEDANCE_PROBABILITY)),
        unit=math.sqrt(variance),
        freedom=freedom,
        # Under little noise a stricter level costs no power, unless the variance rests on very few coordinates.
        alpha=min(ALPHA, max(size, 10.0 ** -min(freedom, 6))),
    )


def _variances_differ(weights: Array, counts: Array) -> bool:
    """Whether sectors differ in their variance per coordinate, by Bartlett's test at the level 1e-4.

    Sector k has the squared norm w_k (`weights`) on n_k coordinates (`counts`). With N = Σ n_k and K sectors,

        [N ln(Σ w_k / N) - Σ n_k ln(w_k / n_k)] / [1 + (Σ 1/n_k - 1/N) / (3 (K - 1))]

    is compared with χ² on K - 1 degrees of freedom. A single sector never differs.

    >>> _variances_differ(np.array([3.0, 18.0]), np.array([3, 9]))  # variances 1 and 2
    False
    >>> _variances_differ(np.array([3000.0, 9.0]), np.array([3, 9]))  # variances 1000 and 1
    True
    """
    freedom = len(counts) - 1
    if not freedom:
        return False
    statistic = counts.sum() * math.log(weights.sum() / counts.sum()) - counts @ np.log(weights / counts)
    correction = 1 + (np.sum(1 / counts) - 1 / counts.sum()) / (3 * freedom)
    return bool(scipy.special.chdtrc(freedom, max(statistic, 0) / correction) < _UNEVEN_P_VALUE)


def best_fitting_order(shares: SectorShares) -> list[int]:
    """A causal order of the parties, from first to last, against which the matrix signals little.

    The order is built greedily from its end. The last party is the one on whose output W depends least, by the mean
    square per coordinate of the valid sectors that touch that output. That party is traced out, and the step is
    repeated. Among equals, the party with the lowest number is put last.

    For a channel from party 1 to party 2, and for one from party 2 to party 1:

    >>> weights, counts = np.array([0.25, 0, 0, 0.75]), np.array([1, 3, 3, 9])
    >>> [best_fitting_order(SectorShares(Dims.of(dims), weights, counts)) for dims in ("1:2,2:1", "2:1,1:2")]
    [[1, 2], [2, 1]]
    """
    dims, every = shares.dims, sectors.all_sectors(shares.dims)
    later: list[int] = []
    while len(later) < len(dims):
        left = sectors.valid_sectors(dims) & ~sectors.touches(every, sectors.party_bits(dims, later))
        effects = {
            party: shares.extrapolated_noise(left & sectors.touching(dims, dims.outputs_of(party)))
            for party in dims.numbers
            if party not in later
        }
        later.append(min(effects, key=effects.__getitem__))
    return later[::-1]
