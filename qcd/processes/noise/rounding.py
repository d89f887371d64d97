"""Recognising that the entries of a matrix were rounded, and bounding the error that the rounding caused.

The rounding is inferred from the values, so a text file, a binary file and an array are treated alike. If each entry
W_ij is within h_ij of the truth, then ‖W - W_true‖ ≤ ‖h‖ in the Frobenius norm. For four decimals, h_ij = 0.00005.

Short numbers need not be rounded: 0.26 and 0.24 are the exact entries of 1/4 + 0.01 Z⊗Z. Entries *look handwritten* if
they are so short and so few that they are more likely exact than rounded. This module only reports that.
`choose_uncertainty` decides whether to take them as exact.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from qcd.processes.noise.uncertainty import Uncertainty
from qcd.support.arrays import Array, squared_norm
from qcd.support.summary import counted

# The largest relative error that is put down to rounding. A coarser rounding would explain any matrix.
MAX_ROUNDING_ERROR = 0.25

# A decimal with up to this many significant digits can be told from a general double, which has about 16.
_DOUBLE_DIGITS = 12
# The longest decimal that can be told from a general single-precision number, which has about 7 digits.
_SINGLE_DIGITS = 6
# About as many significant digits as someone writes by hand, counted over all the different entries together.
_MOST_HANDWRITTEN_DIGITS = 14
# A multiple of 1/4096, such as 0.25 or 0.375, is called a binary fraction, and is not taken for a rounded decimal.
_BINARY_DENOMINATOR = 2**12
# Binary fractions with up to this many significant bits are exact. Rounding to half precision leaves longer ones.
_MOST_EXACT_BITS = 8
# The significant bits of a half-precision number, whose relative rounding error is thus at most 2⁻¹¹.
_HALF_PRECISION_BITS = 11
# If this many different entries share a factor, that is no accident: the matrix was multiplied after its rounding.
_MIN_VALUES_FOR_COMMON_FACTOR = 12
# The number of rows from which the format of a large matrix is guessed, to avoid a pass over all its entries.
_SAMPLE_ROWS = 8
# A matrix of up to 64×64 is cheap to inspect whole, so it is its own sample.
_MAX_UNSAMPLED_DIMENSION = 64
# The errors of the entries are worked out for this many rows at a time, so that no copy of the matrix is needed.
_BLOCK_ROWS = 64


@dataclass(frozen=True)
class NumberFormat:
    """A format to which numbers were rounded: fixed decimals, significant digits, or a short floating-point type.

    Attributes:
        name: The format in words, such as "rounding to 4 decimals".
        looks_handwritten: Whether the entries look handwritten, and so are more likely exact than rounded.
        step: The spacing of the numbers near 0, such as 1e-4 for four decimals. It is 0 for plain single precision.
        significant: The number of significant digits, if the numbers may have been rounded to those.
        binary_error: The relative rounding error of the floating-point type: 2⁻²⁴ for single precision, 2⁻¹¹ for half
            precision, and 0 for double precision.
        sample_error: The relative error ‖h‖ / ‖x‖ of the entries x from which the format was inferred. It estimates the
            error of the whole matrix without a pass over it.
    """

    name: str
    looks_handwritten: bool
    step: float = 0.0
    significant: int | None = None
    binary_error: float = 0.0
    sample_error: float = 0.0

    def largest_errors(self, values: Array) -> Array:
        """The largest rounding error h of each real number x: half a unit in its last place, plus the binary error.

            h = max(step, unit in the last significant digit of x) / 2 + binary_error · |x|

        >>> NumberFormat("2 decimals", False, step=0.01).largest_errors(np.array([0.26, 12.34]))
        array([0.005, 0.005])
        >>> NumberFormat("3 digits", False, step=0.001, significant=3).largest_errors(np.array([0.261, 12.3]))
        array([0.0005, 0.05  ])
        """
        size = np.abs(values)
        units = np.full(size.shape, self.step)
        if self.significant is not None:
            exponents = np.floor(np.log10(np.maximum(size, 1e-200)))
            units = np.maximum(units, 10 ** (exponents + 1 - self.significant))
        return units / 2 + self.binary_error * size

    def uncertainty(self, matrix: Array) -> Uncertainty:
        """The bound on the relative error of a matrix W whose entries were rounded to this format.

            size = ‖h‖ / ‖W‖ + Σ h_ii / Tr W

        Here h holds the `largest_errors` of the real and imaginary parts. The second term is the error of rescaling W
        by its trace, which is rounded too. In plain single precision each term is `binary_error`.

        For diag(0.26, 0.74) at two decimals, the terms are 0.01 / 0.784 and 0.01 / 1:

        >>> matrix = np.diag([0.26, 0.74])
        >>> print(NumberFormat("2 decimals", False, step=0.01).uncertainty(matrix))
        up to 0.023 of W's norm, from 2 decimals
        >>> print(NumberFormat("single precision", False, binary_error=2**-24).uncertainty(matrix))
        up to 1.2e-07 of W's norm, from single precision
        """
        if not self.step:
            return Uncertainty.bound(2 * self.binary_error, self.name)
        squares = largest = count = 0.0
        for start in range(0, len(matrix), _BLOCK_ROWS):
            errors = self.largest_errors(_real_and_imaginary_parts(matrix[start : start + _BLOCK_ROWS]))
            squares += squared_norm(errors)
            largest = max(largest, float(errors.max()))
            count += errors.size
        norm = math.sqrt(squared_norm(matrix))
        size = math.sqrt(squares) / norm + self.trace_error(matrix)
        return Uncertainty.bound(size, self.name, unit=largest * math.sqrt(count) / norm)

    def trace_error(self, matrix: Array) -> float:
        """The largest relative error that this rounding can cause in the trace: Σ h_ii / Tr W."""
        diagonal = matrix.diagonal().real
        return float(self.largest_errors(diagonal).sum() / diagonal.sum())


def sample_of(matrix: Array) -> Array:
    """The rows from which a matrix's number format is guessed.

    These are all rows of a matrix up to 64×64. Of a larger one they are 8 rows, spread evenly over the rows whose
    diagonal entry is not zero.
    """
    if len(matrix) <= _MAX_UNSAMPLED_DIMENSION:
        return matrix
    occupied = np.flatnonzero(matrix.diagonal())
    return matrix[occupied[np.linspace(0, len(occupied) - 1, _SAMPLE_ROWS).astype(int)]]


def corners_may_be_rounded(matrix: Array) -> bool:
    """Whether the first and the last entry of a matrix both have few digits in their real parts.

    If either has full double precision, the matrix was not rounded. This settles nearly every unrounded matrix at the
    cost of two entries.

    >>> corners_may_be_rounded(np.diag([0.3333, 0.6667])), corners_may_be_rounded(np.diag([1 / 3, 2 / 3]))
    (True, False)
    """
    return _has_few_digits(matrix.item(0).real) and _has_few_digits(matrix.item(-1).real)


def number_format_of(entries: Array) -> NumberFormat | None:
    """The number format to which these entries seem to be rounded, or None if they show no rounding.

    The entry that is farthest from a multiple of 1/4096 is inspected first. If it has full double precision, nothing
    was rounded. If even that entry is such a multiple, `_format_of_binary_fractions` decides. Otherwise
    `_format_of_general_numbers` does.

    >>> number_format_of(np.array([0.1234, 0.0567, 0.8199, 0.4005])).name
    'rounding to 4 decimals'
    >>> number_format_of(np.array([0.26, 0.24])).looks_handwritten  # these look handwritten
    True
    >>> number_format_of(np.array([0.25, 0.5])), number_format_of(np.array([1 / 3]))
    (None, None)
    """
    numbers = entries.ravel().view(float) if entries.dtype == complex else entries.ravel()
    multiples = numbers * _BINARY_DENOMINATOR
    remainders = np.abs(multiples - np.rint(multiples))
    farthest = remainders.argmax()
    if not _has_few_digits(float(numbers[farthest])):
        return None
    magnitudes = np.abs(_real_and_imaginary_parts(entries))
    are_binary_fractions = remainders[farthest] <= 1e-12 * max(1.0, abs(multiples[farthest]))
    digits = _format_of_binary_fractions(magnitudes) if are_binary_fractions else _format_of_general_numbers(magnitudes)
    if digits is None:
        return None
    relative_error = math.sqrt(squared_norm(digits.largest_errors(magnitudes)) / squared_norm(magnitudes))
    return replace(digits, sample_error=relative_error)


def uncertainty_from_rounded_values(values: Array, what: str) -> Uncertainty | None:
    """The uncertainty of a matrix that is computed from rounded `values`, such as |w⟩⟨w| from a rounded vector w.

    The entries of such a matrix no longer show the rounding, so it is found from the values, which `what` names. The
    matrix must have at most twice their relative error, and the bound is size = 2 ‖h‖ / ‖values‖. The result is None if
    the values show no rounding or look handwritten, or if the size would exceed 0.25.

    >>> print(uncertainty_from_rounded_values(np.array([0.7866, 0.6214]), "the vector"))
    up to 0.00014 of W's norm, from rounding to 4 decimals in the vector
    >>> print(uncertainty_from_rounded_values(np.array([0.6, 0.8]), "the vector"))
    None
    """
    digits = number_format_of(values.ravel()) if values.any() and np.isfinite(values).all() else None
    if digits is None or digits.looks_handwritten or 2 * digits.sample_error > MAX_ROUNDING_ERROR:
        return None
    return Uncertainty.bound(2 * digits.sample_error, f"{digits.name} in {what}")


def _format_of_general_numbers(magnitudes: Array) -> NumberFormat | None:
    """The format of non-negative numbers that are not all multiples of 1/4096, or None if they show no rounding.

    The narrowest floating-point type that holds all the numbers exactly decides:

    - Double precision: they are rounded if they are decimals of up to 12 digits.
    - Single precision: they are decimals of up to 6 digits, or else were rounded to single precision itself.
    - Half precision: they were rounded to it. Up to four different values look handwritten.

    >>> _format_of_general_numbers(np.float32([0.333, 0.667]).astype(float)).name
    'rounding to 3 decimals'
    >>> _format_of_general_numbers(np.float32([1 / 3, 2 / 3]).astype(float)).name
    'single precision'
    """
    values = np.unique(
        magnitudes[magnitudes > 1e-13 * magnitudes.max()]
    )  # what is smaller is left over from a cancellation
    if values[-1] > 1e38 or not np.array_equal(values, values.astype(np.float32)):
        return _decimal_format(values, _DOUBLE_DIGITS, 0.0)
    if _fit_half_precision(values):
        return _half_precision_format(looks_handwritten=len(values) <= 4)
    single_precision = NumberFormat("single precision", looks_handwritten=False, binary_error=2.0**-24)
    return _decimal_format(values, _SINGLE_DIGITS, single_precision.binary_error) or single_precision


def _format_of_binary_fractions(magnitudes: Array) -> NumberFormat | None:
    """For non-negative multiples of 1/4096: half precision if they seem rounded to it, and None if they are exact.

    From 1/4 up, every half-precision number is such a multiple, just as the exact 3/8 is. Only the length tells them
    apart. The numbers are taken as rounded if they all fit half precision and one of them has more than 8 significant
    bits.

    They still look handwritten if there are at most four different ones, or if they could be frequencies from counts:
    all are k / 2^m for one m, with every k below 2048.

    >>> print(_format_of_binary_fractions(np.array([3 / 8, 5 / 8])))
    None
    >>> _format_of_binary_fractions(np.array([1365 / 4096])).name  # 1/3 in half precision, with 11 bits
    'half precision'
    """
    values = np.unique(magnitudes[magnitudes >= 1 / _BINARY_DENOMINATOR])
    if not len(values) or not _fit_half_precision(values):
        return None
    numerators = (values * _BINARY_DENOMINATOR).astype(np.int64)
    lowest_bits = numerators & -numerators  # the largest power of 2 that divides each numerator
    if np.all(numerators // lowest_bits < 2**_MOST_EXACT_BITS):
        return None
    # Counts share their last place, whereas that of a floating-point number grows with its size.
    like_counts = numerators[-1] // lowest_bits.min() < 2**_HALF_PRECISION_BITS
    return _half_precision_format(looks_handwritten=bool(like_counts) or len(values) <= 4)


def _fit_half_precision(values: Array) -> bool:
    """Whether every one of these non-negative values is exactly a half-precision (float16) number."""
    return bool(values.max() <= np.finfo(np.float16).max.item()) and np.array_equal(values, values.astype(np.float16))


def _half_precision_format(looks_handwritten: bool) -> NumberFormat:
    """The format float16: a relative error of 2⁻¹¹, and a spacing of 2⁻²⁴ near 0."""
    return NumberFormat("half precision", looks_handwritten, step=2.0**-24, binary_error=2.0**-_HALF_PRECISION_BITS)


def _decimal_format(values: Array, longest: int, binary_error: float) -> NumberFormat | None:
    """The decimal format of sorted, positive values, or None if they are not rounded decimals.

    Each value is written with `longest` significant digits, and its trailing zeros are dropped. The result is None if
    that changes a value by more than floating-point error, which is `binary_error` for a type narrower than a double.
    It is also None if no value has two decimals or more: 0.1 and 0.9 are exact.

    The values look handwritten in two cases. Either they have just two decimals. Or the different values have at most
    14 significant digits in all, and are round numbers plus or minus one number, as 0.249 and 0.251 are.

    The format is named after significant digits if the longest values differ in their power of ten, and otherwise after
    decimals.

    >>> _decimal_format(np.array([0.0567, 0.1234, 0.8199]), 12, 0.0).name
    'rounding to 4 decimals'
    >>> _decimal_format(np.array([0.00789, 0.0456, 0.123]), 12, 0.0).name
    'rounding to 3 significant digits'
    """
    exponents = np.floor(np.log10(values)).astype(int)
    scaled = values * 10.0 ** (longest - 1 - exponents)
    whole = np.rint(scaled).astype(np.int64)
    if np.any(np.abs(scaled - whole) > 2 * max(binary_error, 1e-15) * scaled):
        return None
    trailing_zeros = np.count_nonzero(whole[:, None] % 10 ** np.arange(1, longest + 1) == 0, axis=1)
    significant = longest - trailing_zeros
    decimals = int(np.max(significant - 1 - exponents))
    if decimals < 2:
        return None  # 0.1 and 0.9 are exact
    different = np.append(True, np.diff(values) > 1e-12 * values[1:])
    have_few_digits_in_all = int(np.sum(significant[different])) <= _MOST_HANDWRITTEN_DIGITS
    looks_handwritten = decimals == 2 or (have_few_digits_in_all and _are_offsets_by_one_number(values[different]))
    most_digits, step = int(np.max(significant)), 10.0**-decimals
    name = f"rounding to {counted(decimals, 'decimal', 'decimals')}"
    if looks_handwritten and most_digits <= 3:
        return NumberFormat(name, looks_handwritten, step, None, binary_error)
    if len(values) >= _MIN_VALUES_FOR_COMMON_FACTOR and values[-1] < 1e15 * step:
        # A matrix that was rounded and then multiplied by 4 has a step of four units.
        step *= int(np.gcd.reduce(np.rint(values / step).astype(np.int64)))
    if len(np.unique(exponents[significant == most_digits])) > 1:
        name = f"rounding to {counted(most_digits, 'significant digit', 'significant digits')}"
    # The digits need not tell which of the two formats it was, so each entry gets the larger of their errors.
    return NumberFormat(name, looks_handwritten, step, max(most_digits, 3), binary_error)


def _are_offsets_by_one_number(values: Array) -> bool:
    """Whether the sorted values could come from a formula with one free number ε, such as 1/4 ± ε.

    Multiples of 0.01 or of 1/64 are set aside as short. Let ε be the first of the other values. Each of those must be
    r + ε or r - ε, where r is a multiple of 0.05 or of 1/64. Two unrelated long numbers suggest instead that the values
    were computed and then rounded.

    >>> _are_offsets_by_one_number(np.array([0.249, 0.251]))  # 0.251 = 0.5 - 0.249
    True
    >>> _are_offsets_by_one_number(np.array([0.6214, 0.7866]))
    False
    """

    def is_multiple(numbers: Array, of: float) -> Array:
        """For each number, whether it is a multiple of `of`, to within 1e-6 of the largest value."""
        return np.abs(numbers - of * np.rint(numbers / of)) <= 1e-6 * values[-1]

    long = values[~is_multiple(values, 0.01) & ~is_multiple(values, 1 / 64)]
    related = [is_multiple(long + sign * long[:1], step) for sign in (1, -1) for step in (0.05, 1 / 64)]
    return bool(np.any(related, axis=0).all())


def _real_and_imaginary_parts(entries: Array) -> Array:
    """The real numbers that were rounded: the real parts, stacked with the imaginary parts unless these are all 0."""
    if np.iscomplexobj(entries) and entries.imag.any():
        return np.stack([entries.real, entries.imag])
    return entries.real


def _has_few_digits(value: float) -> bool:
    """Whether a number has at most 24 significant bits or 12 significant decimal digits, and so may be rounded.

    A number below 1e-13 counts too, since it stands for 0.
    """
    if abs(value) < 1e-13 or (math.frexp(value)[0] * 2**24).is_integer():
        return True
    return math.isclose(float(f"{value:.{_DOUBLE_DIGITS}g}"), value, rel_tol=2e-15)
