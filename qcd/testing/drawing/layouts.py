"""The ways in which a matrix can be held: memory layouts and number types."""

import functools
from collections.abc import Callable

import numpy as np

from qcd.support.arrays import Array

PLAIN = "rows first"
READ_ONLY = "read-only"
_SINGLE = "single precision"  # the only one that may change the values, by 6e-8

# Each is an expression that makes a new array, so that a failure can print the very code that ran.
LAYOUTS = {
    PLAIN: "np.array(matrix, order='C')",
    "columns first": "np.array(matrix, order='F')",  # scipy.io.loadmat, and any transpose
    "strided": "np.stack([0 * matrix, matrix], axis=-1)[..., 1]",  # one matrix of a stack
    READ_ONLY: "np.frombuffer(matrix.tobytes(), matrix.dtype).reshape(matrix.shape)",  # a memory map
    "complex type": "matrix.astype(complex)",
    _SINGLE: "matrix.astype(np.complex64 if np.iscomplexobj(matrix) else np.float32)",
    "64-bit integers": "matrix.real.astype(np.int64)",
    "16-bit integers": "matrix.real.astype(np.int16)",  # loadmat gives whole numbers in the least type that holds them
    "bytes": "np.abs(matrix.real).astype(np.uint8)",
    "reversed strides": "matrix[::-1, ::-1].copy()[::-1, ::-1]",
    "other byte order": "matrix.astype(matrix.dtype.newbyteorder())",
    "half precision": "matrix.real.astype(np.float16)",
    "booleans": "matrix.real.astype(bool)",
}
_EXOTIC = ("reversed strides", "other byte order", "half precision", "booleans")  # which users' files do not give


def held_as(layout: str, matrix: Array) -> Array:
    return _compiled(layout)(matrix)


def layouts_for(matrix: Array, real: bool, tol: float, exotic: bool) -> list[str]:
    """Those that keep the values within the tolerance, other than the plain one. If `real`, none is complex."""
    wanted = [name for name in LAYOUTS if name not in (PLAIN, _SINGLE) and (exotic or name not in _EXOTIC)]
    names = [name for name in wanted if np.array_equal(held_as(name, matrix), matrix)]
    if real or np.iscomplexobj(matrix):
        names.remove("complex type")
    if tol >= 1e-6:
        names.append(_SINGLE)
    return names


@functools.cache
def _compiled(layout: str) -> Callable[[Array], Array]:
    return eval(f"lambda matrix: {LAYOUTS[layout]}", {"np": np})  # our own text, from the table above
