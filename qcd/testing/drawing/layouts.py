"""The ways in which NumPy can hold the same matrix, none of which should change an algorithm's answer.

A *layout* is an order in memory or a number type, such as "columns first" or "16-bit integers".
"""

import functools
from collections.abc import Callable

import numpy as np

from qcd.support.arrays import Array

PLAIN = "rows first"  # NumPy's default, in which every case is given first
READ_ONLY = "read-only"  # an algorithm that writes to its argument raises an error on this layout
_COMPLEX = "complex type"  # complex numbers, even if all the imaginary parts are zero
_SINGLE = "single precision"  # the only layout that may change the entries, by a relative 6e-8

# Each layout is a Python expression that makes a new array from `matrix`, so a failure can print the code that ran.
LAYOUTS = {
    PLAIN: "np.array(matrix, order='C')",
    "columns first": "np.array(matrix, order='F')",  # scipy.io.loadmat, and any transpose
    "strided": "np.stack([0 * matrix, matrix], axis=-1)[..., 1]",  # one matrix of a stack
    READ_ONLY: "np.frombuffer(matrix.tobytes(), matrix.dtype).reshape(matrix.shape)",  # a memory map
    _COMPLEX: "matrix.astype(complex)",
    _SINGLE: "matrix.astype(np.complex64 if np.iscomplexobj(matrix) else np.float32)",
    "64-bit integers": "matrix.real.astype(np.int64)",
    "16-bit integers": "matrix.real.astype(np.int16)",  # loadmat gives whole numbers in the least type that holds them
    "bytes": "np.abs(matrix.real).astype(np.uint8)",
    "reversed strides": "matrix[::-1, ::-1].copy()[::-1, ::-1]",
    "other byte order": "matrix.astype(matrix.dtype.newbyteorder())",
    "half precision": "matrix.real.astype(np.float16)",
    "booleans": "matrix.real.astype(bool)",
}
# Reading a user's file never gives these layouts, so they are tried only on request.
_EXOTIC = ("reversed strides", "other byte order", "half precision", "booleans")


def held_as(layout: str, matrix: Array) -> Array:
    """A new array with the entries of `matrix` in this layout. A narrow number type may not hold them exactly."""
    return _compiled(layout)(matrix)


def layouts_for(matrix: Array, real: bool, tol: float, exotic: bool) -> list[str]:
    """The names of the layouts, other than the plain one, in which this matrix may be given to an algorithm.

    A layout must hold the entries exactly, except that single precision is included if the algorithm's tolerance `tol`
    is at least 1e-6. `real` says that the algorithm takes real matrices only, and then the complex type is left out.
    `exotic` adds four layouts that never come from reading a file: reversed strides, the other byte order, half
    precision and booleans.
    """
    wanted = [name for name in LAYOUTS if name not in (PLAIN, _SINGLE) and (exotic or name not in _EXOTIC)]
    names = [name for name in wanted if np.array_equal(held_as(name, matrix), matrix)]
    if real or np.iscomplexobj(matrix):
        names.remove(_COMPLEX)
    if tol >= 1e-6:
        names.append(_SINGLE)
    return names


@functools.cache
def _compiled(layout: str) -> Callable[[Array], Array]:
    """The layout's expression in `LAYOUTS`, as a function of the matrix."""
    return eval(f"lambda matrix: {LAYOUTS[layout]}", {"np": np})  # our own text, from the table above
