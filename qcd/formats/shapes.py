"""From the array that a file holds to one square matrix."""

from pathlib import Path

import numpy as np

from qcd.algebra.dims import Dims
from qcd.formats.stored import Stored, format_shape
from qcd.support.arrays import Array
from qcd.support.errors import InputError
from qcd.support.limits import require_matrix

_NEARLY_HERMITIAN = 0.2  # the wrong way of joining two parts gives about 1


def square_matrix(stored: Stored, path: Path, dims: Dims | None, sum_stack: bool) -> tuple[Array, str]:
    """The matrix, and in words what it was made from."""
    array, shape = stored.array, format_shape(stored.array.shape)
    source = path.name if stored.variable is None else f"{stored.variable} in {path.name}"
    if array.dtype.kind not in "biufc":
        raise InputError(f"{source} holds an array of {array.dtype}, not of numbers.")
    if array.ndim == 3 and array.shape[1] in (array.shape[0], array.shape[2]):
        if not sum_stack:
            raise InputError(f"{source} is a {shape} stack of matrices. Use --sum if their sum is the process.")
        require_matrix(array.shape[1])
        axis = 2 if array.shape[0] == array.shape[1] else 0
        array, source = array.sum(axis=axis), f"the sum of the {array.shape[axis]} matrices of {source}"
    elif array.ndim == 2 and max(array.shape) == 2 * min(array.shape) > 2 and not np.iscomplexobj(array):
        if (dims is None or dims.side == min(array.shape)) and (joined := _from_two_parts(array)) is not None:
            return joined[0], f"{source}, whose real and imaginary parts {joined[1]}"
    hint = " It may be truncated." if array.ndim == 2 and array.shape[0] < array.shape[1] else ""
    if dims is not None:
        try:
            dims.check_shape(array.shape, source, "--dims")
        except InputError as error:
            raise InputError(f"{error}{hint}") from None
    if array.ndim != 2 or array.shape[0] != array.shape[1]:
        raise InputError(f"{source} is {shape or 'a single number'}, but a process matrix is square.{hint}")
    return array, source


def _from_two_parts(table: Array) -> tuple[Array, str] | None:
    """A table of twice the width or height. Only the right way of joining its halves gives a Hermitian matrix."""
    side = min(table.shape)
    require_matrix(side, 48)
    if table.shape[0] == side:
        ways = {
            "alternate column by column": (table[:, ::2], table[:, 1::2]),
            "stand side by side": np.hsplit(table, 2),
        }
    else:
        ways = {"alternate row by row": (table[::2], table[1::2]), "stand one above the other": np.vsplit(table, 2)}
    fitting = []
    for words, (real, imag) in ways.items():
        defect = np.hypot(np.linalg.norm(real - real.T), np.linalg.norm(imag + imag.T))
        if defect < _NEARLY_HERMITIAN * np.linalg.norm(table):
            fitting.append((real + 1j * imag, words))
    return fitting[0] if len(fitting) == 1 or (fitting and np.array_equal(fitting[0][0], fitting[1][0])) else None
