"""Reducing the array that a file holds to one square matrix.

A *stack* is an array with three or four axes that holds several square matrices. A *page* is one matrix of a stack, as
MATLAB calls it: S(:,:,2) is the second page of S.

A *stored array* is an array as it was read, with the dimensions and the uncertainty if its file records them.
"""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qcd.algebra.dims import Dims
from qcd.formats.arrays.parts import are_parts_of_hermitian
from qcd.formats.stored import StoredArray, format_shape, subscript_sizes
from qcd.support.advice import either
from qcd.support.arrays import Array
from qcd.support.errors import InputError
from qcd.support.limits import require_matrix


class SourcedArray(NamedTuple):
    """An array on its way to becoming a process matrix, with the words that tell the user where it came from."""

    array: Array
    source: str  # what the array was made from, in words, such as "W in run.mat"
    notes: tuple[str, ...] = ()  # sentences for the user on what was assumed in making it


def split_off_page(var: str | None) -> tuple[str | None, str | None]:
    """Split a --var such as "S(:,:,2)" into the name "S" and the subscripts ":,:,2". A missing part is None."""
    if not isinstance(var, str | None):
        raise InputError(f"A variable is chosen by its name, such as 'W' or 'S(:,:,2)'; got {var!r}.")
    match = re.fullmatch(r"([^:]*)\(([\d\s,]*+:[\d\s,:]*+)\)\s*", var or "")
    return (match[1].strip() or None, match[2]) if match else (var, None)


def page_of(stored: StoredArray, subscripts: str) -> StoredArray:
    """The part of a stored array that MATLAB subscripts such as ":,:,2" select. They count from 1.

    At least two subscripts must be colons. The stored uncertainty is dropped, since it describes the whole array.
    """
    words, array = [word.strip() for word in subscripts.split(",")], stored.array
    name = f"{stored.variable or ''}({','.join(words)})"
    array = array.reshape(subscript_sizes(array.shape, len(words)), order="F")
    is_inside = [word == ":" or (word.isdigit() and 0 < int(word[:18]) <= n) for word, n in zip(words, array.shape)]
    if words.count(":") < 2 or not all(is_inside):
        raise InputError(f"{name} is no page of this {format_shape(stored.array.shape)} array. Pages count from 1.")
    page = array[tuple(slice(None) if word == ":" else int(word) - 1 for word in words)]
    return replace(stored, array=page, variable=name, uncertainty=None)


def describe_source(stored: StoredArray, path: Path) -> str:
    """Where an array came from, for messages: "W.csv", or "W in run.mat" if it has a name in its file."""
    return path.name if stored.variable is None else f"{stored.variable} in {path.name}"


def as_stack(array: Array, dims: Dims | None) -> Array | None:
    """The k square matrices of a stack as one k×n×n array; None if the array is not a stack."""
    if array.ndim not in (3, 4):
        return None
    if _has_pages_last(array, dims):
        return np.moveaxis(array.reshape(*array.shape[:2], -1), 2, 0)
    return array.reshape(-1, *array.shape[-2:]) if array.shape[-1] == array.shape[-2] else None


def _has_pages_last(array: Array, dims: Dims | None) -> bool:
    """Whether the matrices of a stack are S[:, :, k], as in MATLAB, and not S[k, :, :], as in NumPy.

    MATLAB's layout is assumed if the first two axes have equal length, unless only the last two axes fit `dims`.
    """
    expected = None if dims is None else (dims.side, dims.side)
    fits_only_at_the_end = array.shape[-2:] == expected and array.shape[:2] != expected
    return array.shape[0] == array.shape[1] and not fits_only_at_the_end


def square_matrix(stored: StoredArray, path: Path, dims: Dims | None, sum_stack: bool) -> SourcedArray:
    """The one square matrix in a stored array. Raises InputError if there is none, or if it does not fit `dims`.

    A real array that holds a real and an imaginary part is joined into a complex matrix. A stack is summed if
    `sum_stack` is set, and otherwise refused with advice on how to pick a page.
    """
    array, shape, source = stored.array, format_shape(stored.array.shape), describe_source(stored, path)
    if array.dtype.kind not in "biufc":
        raise InputError(f"{source} holds an array of {array.dtype}, not of numbers.")
    if (joined := _join_real_and_imaginary(array, dims)) is not None:
        matrix, arrangement = joined
        how = f"whose real and imaginary parts {arrangement}"
        notes = (f"{source} was read as one complex matrix, {how}.",) if array.ndim == 3 else ()
        return SourcedArray(matrix, f"{source}, {how}", notes)
    if (stack := as_stack(array, dims)) is not None:
        if not sum_stack:
            ones = ["1"] * (array.ndim - 2)
            page = [":", ":", *ones] if _has_pages_last(array, dims) else [*ones, ":", ":"]
            first = f"'{stored.variable or ''}({','.join(page)})'"
            raise InputError(
                f"{source} is a {shape} stack of matrices. Use {either('--sum', 'sum_stack=True')} if their sum is "
                f"the process, or take one with {either(f'--var {first}', f'var={first}')}."
            )
        require_matrix(stack.shape[1])
        array, source = stack.sum(axis=0), f"the sum of the {len(stack)} matrices of {source}"
    hint = " It may be truncated." if array.ndim == 2 and array.shape[0] < array.shape[1] else ""
    if dims is not None:
        try:
            dims.check_shape(array.shape, source, either("--dims", "dims"))
        except InputError as error:
            raise InputError(f"{error}{hint}") from None
    if array.ndim != 2 or array.shape[0] != array.shape[1]:
        raise InputError(f"{source} is {shape or 'a single number'}, but a process matrix is square.{hint}")
    return SourcedArray(array, source)


def _join_real_and_imaginary(array: Array, dims: Dims | None) -> tuple[Array, str] | None:
    """The complex n×n matrix whose two parts fill a real array, and their arrangement in words; otherwise None.

    The array may be n×2n or 2n×n, with the parts in two blocks or alternating, or it may be 2×n×n or n×n×2. The right
    arrangement is the one that gives a nearly Hermitian matrix. The result is None if no arrangement does, or if two do
    and their matrices differ. Both of these rows stand for the row (a + ib, c + id):

        a c b d    in two blocks
        a b c d    alternating
    """
    n = round((array.size / 2) ** 0.5)
    if 2 * n**2 != array.size or n < 2 or np.iscomplexobj(array) or (dims is not None and dims.side != n):
        return None
    require_matrix(n, 48)
    splits: list[tuple[Array, Array, str]] = []  # the real part, the imaginary part, and their arrangement in words
    if array.shape == (n, 2 * n):
        splits.append((array[:, ::2], array[:, 1::2], "alternate column by column"))
        splits.append((array[:, :n], array[:, n:], "stand side by side"))
    elif array.shape == (2 * n, n):
        splits.append((array[::2], array[1::2], "alternate row by row"))
        splits.append((array[:n], array[n:], "stand one above the other"))
    elif array.ndim == 3:
        if array.shape[0] == 2:
            splits.append((array[0], array[1], "lie along its first axis"))
        if array.shape[2] == 2:
            splits.append((array[:, :, 0], array[:, :, 1], "lie along its last axis"))
    fitting = [(real + 1j * imag, words) for real, imag, words in splits if are_parts_of_hermitian(real, imag)]
    if not fitting:
        return None
    is_ambiguous = len(fitting) == 2 and not np.array_equal(fitting[0][0], fitting[1][0])
    return None if is_ambiguous else fitting[0]
