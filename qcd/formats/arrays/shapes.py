"""From the array that a file holds to one square matrix."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qcd.algebra.dims import Dims
from qcd.formats.arrays.parts import join_to_hermitian
from qcd.formats.stored import Stored, format_shape, subscript_sizes
from qcd.support.arrays import Array
from qcd.support.errors import InputError
from qcd.support.limits import require_matrix


class Table(NamedTuple):
    array: Array
    source: str  # what it was made from, in words
    notes: tuple[str, ...] = ()


def split_off_page(var: str | None) -> tuple[str | None, str | None]:
    """From S(:,:,2), the variable S and the subscripts :,:,2."""
    match = re.fullmatch(r"([^:]*)\(([\d\s,]*+:[\d\s,:]*+)\)\s*", var or "")
    return (match[1].strip() or None, match[2]) if match else (var, None)


def page_of(stored: Stored, subscripts: str) -> Stored:
    """As in MATLAB, the subscripts count from 1."""
    words, array = [word.strip() for word in subscripts.split(",")], stored.array
    name = f"{stored.variable or ''}({','.join(words)})"
    array = array.reshape(subscript_sizes(array.shape, len(words)), order="F")
    is_inside = [word == ":" or (word.isdigit() and 0 < int(word[:18]) <= n) for word, n in zip(words, array.shape)]
    if words.count(":") < 2 or not all(is_inside):
        raise InputError(f"{name} is no page of this {format_shape(stored.array.shape)} array. Pages count from 1.")
    page = array[tuple(slice(None) if word == ":" else int(word) - 1 for word in words)]
    return replace(stored, array=page, variable=name, uncertainty=None)


def source_of(stored: Stored, path: Path) -> str:
    return path.name if stored.variable is None else f"{stored.variable} in {path.name}"


def stack_of(array: Array, dims: Dims | None) -> Array | None:
    """The square matrices of an array with three or four axes, along the first axis."""
    if array.ndim not in (3, 4):
        return None
    if _has_pages_last(array, dims):
        return np.moveaxis(array.reshape(*array.shape[:2], -1), 2, 0)
    return array.reshape(-1, *array.shape[-2:]) if array.shape[-1] == array.shape[-2] else None


def _has_pages_last(array: Array, dims: Dims | None) -> bool:
    """As MATLAB has them. NumPy has them first."""
    fits_at_the_end = dims is not None and array.shape[-2:] == (dims.side,) * 2 != array.shape[:2]
    return array.shape[0] == array.shape[1] and not fits_at_the_end


def square_matrix(stored: Stored, path: Path, dims: Dims | None, sum_stack: bool) -> Table:
    array, shape, source = stored.array, format_shape(stored.array.shape), source_of(stored, path)
    if array.dtype.kind not in "biufc":
        raise InputError(f"{source} holds an array of {array.dtype}, not of numbers.")
    if (joined := _from_two_parts(array, dims)) is not None:
        how = f"whose real and imaginary parts {joined[1]}"
        notes = (f"{source} was read as one complex matrix, {how}.",) if array.ndim == 3 else ()
        return Table(joined[0], f"{source}, {how}", notes)
    if (stack := stack_of(array, dims)) is not None:
        if not sum_stack:
            page = [":", ":", *"1" * (array.ndim - 2)][:: 1 if _has_pages_last(array, dims) else -1]
            raise InputError(
                f"{source} is a {shape} stack of matrices. Use --sum if their sum is the process, or take one with "
                f"--var '{stored.variable or ''}({','.join(page)})'."
            )
        require_matrix(stack.shape[1])
        array, source = stack.sum(axis=0), f"the sum of the {len(stack)} matrices of {source}"
    hint = " It may be truncated." if array.ndim == 2 and array.shape[0] < array.shape[1] else ""
    if dims is not None:
        try:
            dims.check_shape(array.shape, source, "--dims")
        except InputError as error:
            raise InputError(f"{error}{hint}") from None
    if array.ndim != 2 or array.shape[0] != array.shape[1]:
        raise InputError(f"{source} is {shape or 'a single number'}, but a process matrix is square.{hint}")
    return Table(array, source)


def _from_two_parts(array: Array, dims: Dims | None) -> tuple[Array, str] | None:
    """Twice the width or height, or an axis of length 2. Only the right way of joining gives a Hermitian matrix."""
    side = round((array.size / 2) ** 0.5)
    if 2 * side**2 != array.size or side < 2 or np.iscomplexobj(array) or (dims is not None and dims.side != side):
        return None
    require_matrix(side, 48)
    ways: dict[str, tuple[Array, ...]] = {}
    if array.shape == (side, 2 * side):
        ways["alternate column by column"] = array[:, ::2], array[:, 1::2]
        ways["stand side by side"] = tuple(np.hsplit(array, 2))
    elif array.shape == (2 * side, side):
        ways["alternate row by row"] = array[::2], array[1::2]
        ways["stand one above the other"] = tuple(np.vsplit(array, 2))
    elif array.ndim == 3:
        axes = {"first": 0, "last": 2}
        ways = {
            f"lie along its {word} axis": tuple(np.moveaxis(array, k, 0))
            for word, k in axes.items()
            if array.shape[k] == 2
        }
    fitting = [(real + 1j * imag, words) for words, (real, imag) in ways.items() if join_to_hermitian(real, imag)]
    return fitting[0] if len(fitting) == 1 or (fitting and np.array_equal(fitting[0][0], fitting[1][0])) else None
