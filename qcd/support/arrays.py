"""Plain NumPy helpers."""

import functools
import numbers
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import numpy.typing as npt

from qcd.support.errors import InputError

Array: TypeAlias = npt.NDArray[Any]  # real or complex entries, or indices

_LARGE_SIDE = 512


def as_numbers(values: npt.ArrayLike, what: str) -> Array:
    """A read-only float64 or complex128 array that shares the caller's memory where it can."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{what} must be a rectangular array of numbers; its rows differ in length.") from None
    if array.dtype == object and array.ndim:
        array = _from_objects(array, what)
    if array.dtype.kind not in "biufc":
        raise InputError(f"{what} must be an array of numbers; got {type(values).__name__} of {array.dtype}.")
    array = array.astype(complex if array.dtype.kind == "c" else float, copy=False)
    array = array.view() if array.flags.forc else np.ascontiguousarray(array)
    array.flags.writeable = False
    return array


def _from_objects(array: Array, what: str) -> Array:
    """Such as the numbers of SymPy, or fractions. Text is never read as a number."""
    for entry in array.flat:
        if not (isinstance(entry, numbers.Number) or getattr(entry, "is_number", False) is True):
            advice = " Give its symbols values first." if getattr(entry, "free_symbols", None) else ""
            raise InputError(f"{what} must be an array of numbers; it has the entry {entry!r:.40}.{advice}")
    try:
        converted = array.astype(complex)
    except (TypeError, OverflowError) as error:
        raise InputError(f"{what} has an entry that is no finite number: {error}.") from None
    return without_zero_imaginary(converted)


def without_zero_imaginary(matrix: Array) -> Array:
    return matrix if np.iscomplexobj(matrix) and matrix.imag.any() else matrix.real


def squared_norm(array: Array) -> float:
    flat = array.ravel(order="K")
    return float(np.vdot(flat, flat).real)


def relative_distance(matrix: Array, reference: Array) -> float:
    """‖matrix - reference‖ / ‖reference‖, in the Frobenius norm."""
    return float(np.linalg.norm(matrix - reference) / np.linalg.norm(reference))


def outer_product(vectors: Sequence[Array]) -> Array:
    """v₁ ⊗ … ⊗ vₙ, as one flat vector."""
    return functools.reduce(np.multiply.outer, vectors, np.ones(())).ravel()


def hermitian_part(matrix: Array) -> Array:
    return (matrix + matrix.conj().swapaxes(-1, -2)) / 2


def positive_part(matrix: Array) -> Array:
    """The nearest positive semidefinite matrix to a Hermitian one, or to each of a stack."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 0)[..., None, :]) @ vectors.conj().swapaxes(-1, -2)


def nearest_state(matrix: Array) -> Array:
    """The nearest positive matrix of trace 1 to a Hermitian one: its eigenvalues are lowered alike, and cut at 0."""
    values, vectors = np.linalg.eigh(matrix)
    shift = np.max((np.cumsum(values[::-1]) - 1) / np.arange(1, len(values) + 1))
    return (vectors * np.maximum(values - shift, 0)) @ vectors.conj().T


def low_rank_root(matrix: Array) -> Array | None:
    """A V with few columns and V V† = matrix to rounding, if the matrix is large and has one. Circuits of gates do.

    This is Cholesky's factorisation, with the largest diagonal entry first. It takes a small part of the time of an
    eigendecomposition.
    """
    side = len(matrix)
    if side < _LARGE_SIDE:
        return None
    rows, left = np.zeros((side // 16, side), matrix.dtype), matrix.diagonal().real.copy()
    negligible = 1e-14 * left.max()
    for rank in range(len(rows)):
        if left[pivot := int(left.argmax())] <= negligible:
            root = rows[:rank].T
            return root if rank and relative_distance(root @ root.conj().T, matrix) < 1e-13 else None
        rows[rank] = (matrix[:, pivot] - rows[:rank, pivot].conj() @ rows[:rank]) / np.sqrt(left[pivot])
        left -= np.abs(rows[rank]) ** 2
    return None
