"""What the entries of a process show of its noise: their digits, and how far they are from physical."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from qcd.algebra import sectors
from qcd.algebra.dims import Dims, Wire
from qcd.algebra.reordering import orders_that_fit
from qcd.algebra.weights import sector_weights
from qcd.processes.channel import Channel
from qcd.processes.coordinates import Coordinates, coordinate_counts
from qcd.processes.noise import measure_noise, rounding
from qcd.processes.noise.measure_noise import SectorShares
from qcd.processes.noise.projected_noise import noise_after_a_cut, with_few_negative
from qcd.processes.noise.rounding import Digits
from qcd.processes.noise.uncertainty import DEFAULT_TOL, Uncertainty
from qcd.processes.validity import Validity, hermitian_defect, positive_defect
from qcd.support.arrays import Array, hermitian_part
from qcd.support.threads import blocked_pass

_SCANNED_SIDE = 1024  # up to this side, all entries are looked at to learn about their errors
_QUICK_SIDE = 256  # up to this side, that is quick
_REORDERED_SIDE = 4096
_LARGEST_TRACE_ROUNDING = 0.05
_LOPSIDED = 10  # a matrix that breaks positivity so much more than the linear conditions was made to meet those


class MatrixEntries:
    """For a matrix as it was given, before its trace is put right. `trace_error` is relative."""

    is_slow_to_check = True  # `violations` costs more than the Markov test, which can bound them too

    def __init__(self, matrix: Array, dims: Dims, norm: float, trace_error: float, stated: Uncertainty | None) -> None:
        self.matrix = matrix
        self.dims = dims
        self.norm = norm
        self.trace_error = trace_error
        self.stated = stated  # the uncertainty that came with the process
        self.read_as: Sequence[Wire] | None = None  # the order of the systems in its file, if that was not ours

    @property
    def is_rescaled(self) -> bool:
        return self.trace_error > DEFAULT_TOL

    @property
    def explains_trace(self) -> bool:
        """Whether the error of the trace is within the uncertainty or the rounding."""
        if self.stated is not None:
            return self.trace_error <= self.stated.size
        if self.digits is None:
            return False
        return self.trace_error <= min(self.digits.trace_error(self.matrix), _LARGEST_TRACE_ROUNDING)

    @cached_property
    def weights(self) -> Array:
        """The squared norm of each sector."""
        with blocked_pass(self.dims.side):
            return sector_weights(self.matrix, tuple(self.dims.sizes.values()))

    @cached_property
    def digits(self) -> Digits | None:
        """The number format that a glance at the entries suggests."""
        if not rounding.may_be_rounded(self.matrix):
            return None
        digits = rounding.digits_of(rounding.sample_of(self.matrix))
        if digits is None or not digits.step:
            return digits
        if digits.typed and 1e-10 + 2 * digits.binary_error < self.trace_error <= digits.trace_error(self.matrix):
            return replace(digits, typed=False)  # exact entries would have had the exact trace
        if self.dims.side > _SCANNED_SIDE:
            return replace(digits, typed=True)  # so large a matrix is not exactly valid by chance, so try that first
        return digits

    @cached_property
    def rounding(self) -> Uncertainty | None:
        """The bound on the error, if the entries can be read as rounded."""
        digits = self.digits
        if (digits is None or digits.step) and self.dims.side <= _SCANNED_SIDE and rounding.may_be_rounded(self.matrix):
            digits = rounding.digits_of(self.matrix)  # the glance may have missed the longest entries
        if digits is None:
            return None
        bound = digits.uncertainty(self.matrix)
        return replace(bound, is_from_digits=True) if bound.size <= rounding.COARSEST else None

    def violations(self, tol: float, positivity: bool | None = None) -> Validity:
        """How far the process is from physical. A violation that is below `tol` may be given as a bound."""
        linear = math.sqrt(self.weights[~sectors.valid_sectors(self.dims)].sum()) / self.norm
        positive = positive_defect(self.matrix, self.norm, tol, positivity)
        with blocked_pass(self.dims.side):
            return Validity(hermitian_defect(self.matrix, self.norm), linear, positive)

    def other_orders(self, tol: float) -> list[str]:
        """The usual other orders of the systems in which the linear conditions hold within `tol`."""
        return orders_that_fit(self.matrix, self.dims, self.read_as, tol) if self.dims.side <= _REORDERED_SIDE else []

    def noise_if_even(self) -> float:
        """The size of the noise, if every coordinate is as noisy as those that validity forbids."""
        return self.shares(quick=True).extrapolated(~sectors.valid_sectors(self.dims))

    def faint_noise(self, validity: Validity) -> float:
        """The size of the noise that shows in these violations, although they were small enough to pass."""
        return max(validity.linear, validity.hermitian)

    def measure_noise(self, validity: Validity, *, quick: bool = False) -> Uncertainty:
        """The noise that explains these violations. If `quick`, no further pass is made over a large matrix."""
        quick = quick and self.dims.side > _QUICK_SIDE
        shares, forbidden = self.shares(quick=quick), ~sectors.valid_sectors(self.dims)
        measured, shown = measure_noise.measure_noise(shares, validity), shares.extrapolated(forbidden)
        negative = validity.positive or 0.0
        if quick or not forbidden.any() or (validity.positive is None and self.dims.side > _SCANNED_SIDE):
            return measured
        if shown < negative / _LOPSIDED:
            return with_few_negative(self._eigenvalues, measured)
        rounding = 0.0 if self.rounding is None else self.rounding.size
        if negative <= max(rounding, DEFAULT_TOL):
            return noise_after_a_cut(self._eigenvalues, shown, rounding) or measured
        return measured

    @cached_property
    def _eigenvalues(self) -> Array:
        """Relative to the norm. Rows of zeros are left out: they belong to outcomes that cannot occur."""
        used = np.flatnonzero(self.matrix.any(axis=1))
        return np.linalg.eigvalsh(hermitian_part(self.matrix[np.ix_(used, used)])) / self.norm

    def shares(self, *, quick: bool = False) -> SectorShares:
        """The sectors of the Hermitian part. If `quick`, every coordinate is taken to carry noise."""
        if quick or self.dims.side > _SCANNED_SIDE:
            real = not rounding.sample_of(self.matrix).imag.any()
            return SectorShares(self.dims, self.weights / self.norm**2, coordinate_counts(self.dims, real))
        coordinates = Coordinates.of(self.matrix, self.dims)
        return SectorShares(self.dims, coordinates.weights * (self.weights[0] / self.norm**2), coordinates.counts)


class NetworkEntries:
    """The same for a network. The relative errors of its channels are taken to add in quadrature."""

    is_slow_to_check = False
    is_rescaled = False

    def __init__(self, channels: Sequence[Channel], stated: Uncertainty | None) -> None:
        self.channels = channels
        self.stated = None if stated is None else stated.as_bound()

    @cached_property
    def digits(self) -> Digits | None:
        """Only the rounding of a channel with several targets can change the answer and yet leave it physical."""
        found = (_digits_of(channel) for channel in self.channels if len(channel.targets) > 1)
        return next((digits for digits in found if digits is not None and not digits.typed), None)

    @cached_property
    def rounding(self) -> Uncertainty | None:
        formats = {channel: _digits_of(channel) for channel in self.channels}
        bounds = [digits.uncertainty(channel.choi) for channel, digits in formats.items() if digits is not None]
        size = math.hypot(*(bound.size for bound in bounds))
        if not 0 < size <= rounding.COARSEST:
            return None
        coarsest = max(bounds, key=lambda bound: bound.size)
        return replace(Uncertainty.bound(size, coarsest.source), is_from_digits=True)

    def violations(self, tol: float, positivity: bool | None = None) -> Validity:
        """The worst violation by any one channel. Marginals rest on it: what is discarded has no effect."""
        each = {channel: channel.validity(tol, positivity) for channel in self.channels}
        if not each:
            return Validity(0, 0, 0)
        worst = max(each, key=lambda channel: each[channel].worst)
        positives = [validity.positive for validity in each.values() if validity.positive is not None]
        return Validity(
            hermitian=max(validity.hermitian for validity in each.values()),
            linear=max(validity.linear for validity in each.values()),
            positive=max(positives) if len(positives) == len(each) else None,
            subject=f"{worst} is not a physical channel",
        )

    def other_orders(self, tol: float) -> list[str]:
        return []  # its wires have names

    def noise_if_even(self) -> float:
        return 0.0  # the channels' errors are not spread over the coordinates of the whole

    def faint_noise(self, validity: Validity) -> float:
        return 0.0  # nor do they make the channels depend on each other

    def measure_noise(self, validity: Validity, *, quick: bool = False) -> Uncertainty:
        defects = [channel.validity(DEFAULT_TOL, validity.positive is not None).worst for channel in self.channels]
        return measure_noise.rough_noise(3 * math.hypot(*defects), "how far the channels are from physical")


Entries: TypeAlias = MatrixEntries | NetworkEntries


def _digits_of(channel: Channel) -> Digits | None:
    if channel.choi.trace().real > 0 and rounding.may_be_rounded(channel.choi):
        return rounding.digits_of(rounding.sample_of(channel.choi))
    return None
