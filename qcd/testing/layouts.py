"""The ways in which people hold a matrix: the memory layouts and number types that NumPy's and SciPy's readers give."""

from collections.abc import Callable

import numpy as np

from qcd.support.arrays import Array

PLAIN = "rows first"
READ_ONLY = "read-only"
_SINGLE = "single precision"  # the only one that may change the values, by 6e-8


def _strided(matrix: Array) -> Array:
    stack = np.zeros((*matrix.shape, 2), matrix.dtype)
    stack[..., 1] = matrix
    return stack[..., 1]


def _read_only(matrix: Array) -> Array:
    copy = np.array(matrix, order="C")
    copy.flags.writeable = False
    return copy


def _as_type(kind: type) -> Callable[[Array], Array]:
    return lambda matrix: matrix.real.astype(kind)


LAYOUTS: dict[str, Callable[[Array], Array]] = {
    PLAIN: lambda matrix: np.array(matrix, order="C"),
    "columns first": lambda matrix: np.array(matrix, order="F"),  # scipy.io.loadmat, and any transpose
    "strided": _strided,  # one matrix of a stack
    "reversed strides": lambda matrix: matrix[::-1, ::-1].copy()[::-1, ::-1],
    READ_ONLY: _read_only,  # a memory map
    "other byte order": lambda matrix: matrix.astype(matrix.dtype.newbyteorder()),
    "complex type": lambda matrix: matrix.astype(complex),
    _SINGLE: lambda matrix: matrix.astype(np.complex64 if np.iscomplexobj(matrix) else np.float32),
    "half precision": _as_type(np.float16),
    "64-bit integers": _as_type(np.int64),
    "16-bit integers": _as_type(np.int16),  # a .mat file stores whole numbers in the least type that holds them
    "bytes": lambda matrix: np.abs(matrix.real).astype(np.uint8),
    "booleans": _as_type(np.bool_),
}


def layouts_for(matrix: Array, real: bool, tol: float) -> list[str]:
    """Those that keep the values within the tolerance, other than the plain one. If `real`, none is complex."""
    names = [name for name, hold in LAYOUTS.items() if name != _SINGLE and np.array_equal(hold(matrix), matrix)]
    names.remove(PLAIN)
    if real or np.iscomplexobj(matrix):
        names.remove("complex type")
    if tol >= 1e-6:
        names.append(_SINGLE)
    return names
