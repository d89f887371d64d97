"""The rounding that a matrix's entries show, and the bound that it puts on their error.

It is read from the values, so it is the same for a text file, a binary file and an array. If every entry is within
h of the truth, then the error is at most the norm of the matrix of the h.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from qcd.processes.noise.uncertainty import Uncertainty
from qcd.support.arrays import Array, squared_norm

COARSEST = 0.25  # a rounding with a larger relative error than this would explain anything

_DOUBLE_DIGITS = 12  # decimals up to this length can be told from other double-precision numbers
_SINGLE_DIGITS = 6
_TYPED_DIGITS = 14  # of all the different entries together: about as many as someone types by hand
_BINARY_FRACTION = 2**12  # multiples of its inverse, such as 0.25 and 0.375, are not read as decimals
_SHORT_BITS = 8  # binary fractions with no more significant bits than this are taken as exact
_HALF_BITS = 11
_MANY_VALUES = 12  # so many different entries do not share a factor by chance
_SAMPLE_ROWS = 8
_WHOLE_SIDE = 64  # up to this side the sample is the whole matrix
_BLOCK_ROWS = 64


@dataclass(frozen=True)
class Digits:
    """A number format: `step` is the spacing of fixed decimals, and `significant` a number of significant digits."""

    name: str
    typed: bool  # whether the entries are so short and few that they are more likely exact than rounded
    step: float = 0.0
    significant: int | None = None
    binary_error: float = 0.0  # the relative error of the floating-point type, if that is narrower than a double
    rough_size: float = 0.0  # the relative error of the entries that the format was read from

    def half_units(self, values: Array) -> Array:
        """The largest error of each real number: half of a unit in its last place."""
        size = np.abs(values)
        units = np.full(size.shape, self.step)
        if self.significant is not None:
            leading = np.floor(np.log10(np.maximum(size, 1e-200)))
            units = np.maximum(units, 10 ** (leading + 1 - self.significant))
        return units / 2 + self.binary_error * size

    def uncertainty(self, matrix: Array) -> Uncertainty:
        """The bound for this matrix. It includes the error of rescaling by a trace that is rounded too."""
        if not self.step:
            return Uncertainty.bound(2 * self.binary_error, self.name)
        squares = largest = count = 0.0
        for start in range(0, len(matrix), _BLOCK_ROWS):
            errors = self.half_units(_real_numbers(matrix[start : start + _BLOCK_ROWS]))
            squares += squared_norm(errors)
            largest = max(largest, float(errors.max()))
            count += errors.size
        norm = math.sqrt(squared_norm(matrix))
        size = math.sqrt(squares) / norm + self.trace_error(matrix)
        return Uncertainty.bound(size, self.name, unit=largest * math.sqrt(count) / norm)

    def trace_error(self, matrix: Array) -> float:
        """The largest relative error of the trace."""
        diagonal = matrix.diagonal().real
        return float(self.half_units(diagonal).sum() / diagonal.sum())


def sample_of(matrix: Array) -> Array:
    """A few rows, spread over those that are not zero. For a small matrix, all."""
    if len(matrix) <= _WHOLE_SIDE:
        return matrix
    occupied = np.flatnonzero(matrix.diagonal())
    return matrix[occupied[np.linspace(0, len(occupied) - 1, _SAMPLE_ROWS).astype(int)]]


def may_be_rounded(matrix: Array) -> bool:
    """A look at two entries, which is enough to clear nearly every matrix that has all its digits."""
    return _is_short(matrix.item(0).real) and _is_short(matrix.item(-1).real)


def digits_of(entries: Array) -> Digits | None:
    """The format to which these entries seem to be rounded, or None if they seem to have all their digits.

    >>> digits_of(np.array([0.1234, 0.0567, 0.8199, 0.4005])).name
    'rounding to 4 decimals'
    >>> digits_of(np.array([0.26, 0.24])).typed, digits_of(np.array([0.25, 0.5])), digits_of(np.array([1 / 3]))
    (True, None, None)
    """
    numbers = entries.ravel().view(float) if entries.dtype == complex else entries.ravel()
    multiples = numbers * _BINARY_FRACTION
    fractions = np.abs(multiples - np.rint(multiples))
    oddest = fractions.argmax()
    if not _is_short(float(numbers[oddest])):
        return None
    sizes = np.abs(_real_numbers(entries))
    binary = fractions[oddest] <= 1e-12 * max(1.0, abs(multiples[oddest]))
    digits = _format_of_binary_fractions(sizes) if binary else _format_of(sizes)
    if digits is None:
        return None
    return replace(digits, rough_size=math.sqrt(squared_norm(digits.half_units(sizes)) / squared_norm(sizes)))


def hidden_rounding(values: Array, what: str) -> Uncertainty | None:
    """The bound for a matrix that is made from these values, and has at most twice their relative error."""
    digits = digits_of(values.ravel()) if values.any() and np.isfinite(values).all() else None
    if digits is None or digits.typed or 2 * digits.rough_size > COARSEST:
        return None
    return Uncertainty.bound(2 * digits.rough_size, f"{digits.name} in {what}")


def _format_of(sizes: Array) -> Digits | None:
    values = np.unique(sizes[sizes > 1e-13 * sizes.max()])  # what is smaller is left over from a cancellation
    if values[-1] > 1e38 or not np.array_equal(values, values.astype(np.float32)):
        return _decimal_digits(values, _DOUBLE_DIGITS, 0.0)
    if _fit_half_precision(values):
        return _half_precision(typed=len(values) <= 4)
    return _decimal_digits(values, _SINGLE_DIGITS, 2.0**-24) or Digits("single precision", False, binary_error=2.0**-24)


def _format_of_binary_fractions(sizes: Array) -> Digits | None:
    """From 1/4 up, every half-precision number is a binary fraction. It differs from an exact one by being long."""
    values = np.unique(sizes[sizes >= 1 / _BINARY_FRACTION])
    if not len(values) or not _fit_half_precision(values):
        return None
    whole = (values * _BINARY_FRACTION).astype(np.int64)
    lowest_bits = whole & -whole
    if np.all(whole // lowest_bits < 2**_SHORT_BITS):
        return None
    # Counts share their last place, whereas that of a floating-point number grows with its size.
    like_counts = whole[-1] // lowest_bits.min() < 2**_HALF_BITS
    return _half_precision(typed=bool(like_counts) or len(values) <= 4)


def _fit_half_precision(values: Array) -> bool:
    return bool(values.max() <= np.finfo(np.float16).max.item()) and np.array_equal(values, values.astype(np.float16))


def _half_precision(typed: bool) -> Digits:
    return Digits("half precision", typed, step=2.0**-24, binary_error=2.0**-_HALF_BITS)


def _decimal_digits(values: Array, longest: int, binary_error: float) -> Digits | None:
    """Write each of the sorted, positive values with `longest` digits, and count those before the trailing zeros."""
    leading = np.floor(np.log10(values)).astype(int)
    scaled = values * 10.0 ** (longest - 1 - leading)
    whole = np.rint(scaled).astype(np.int64)
    if np.any(np.abs(scaled - whole) > 2 * max(binary_error, 1e-15) * scaled):
        return None
    significant = longest - np.sum(whole[:, None] % 10 ** np.arange(1, longest + 1) == 0, axis=1)
    decimals = int(np.max(significant - 1 - leading))
    if decimals < 2:
        return None  # 0.1 and 0.9 are exact
    different = np.append(True, np.diff(values) > 1e-12 * values[1:])
    is_few = int(np.sum(significant[different])) <= _TYPED_DIGITS
    typed = decimals == 2 or (is_few and _have_one_long_number(values[different]))
    most, step = int(np.max(significant)), 10.0**-decimals
    name = f"rounding to {decimals} decimals"
    if typed and most <= 3:
        return Digits(name, typed, step, None, binary_error)
    if len(values) >= _MANY_VALUES and values[-1] < 1e15 * step:
        # A matrix that was rounded and then multiplied by 4 has a step of four units.
        step *= int(np.gcd.reduce(np.rint(values / step).astype(np.int64)))
    if len(np.unique(leading[significant == most])) > 1:
        name = f"rounding to {most} significant digits"
    # The digits need not tell which of the two formats it was, so each entry gets the larger of their errors.
    return Digits(name, typed, step, max(most, 3), binary_error)


def _have_one_long_number(values: Array) -> bool:
    """Whether the values with more than two decimals are all one number, up to its sign and a round summand.

    Those of 1/4 ± 0.001 are. Two unrelated long numbers, such as 0.7866 and 0.6214, have been worked out and rounded.
    """

    def is_multiple(numbers: Array, of: float) -> Array:
        return np.abs(numbers - of * np.rint(numbers / of)) <= 1e-6 * values[-1]

    long = values[~is_multiple(values, 0.01) & ~is_multiple(values, 1 / 64)]
    related = [is_multiple(long + sign * long[:1], step) for sign in (1, -1) for step in (0.05, 1 / 64)]
    return bool(np.any(related, axis=0).all())


def _real_numbers(entries: Array) -> Array:
    if np.iscomplexobj(entries) and entries.imag.any():
        return np.stack([entries.real, entries.imag])
    return entries.real


def _is_short(value: float) -> bool:
    """Whether a number has fewer digits, binary or decimal, than a double can hold."""
    if abs(value) < 1e-13 or (math.frexp(value)[0] * 2**24).is_integer():
        return True
    return math.isclose(float(f"{value:.{_DOUBLE_DIGITS}g}"), value, rel_tol=2e-15)
