"""From a solver's guess to terms that are exactly in the cone. Only NumPy is involved."""

import numpy as np

from qcd.algebra.basis import keep_sectors
from qcd.algebra.sectors import valid_sectors
from qcd.processes.process import Process
from qcd.sdp.cones import Cone
from qcd.support.arrays import Array, relative_distance


def valid_part(process: Process) -> Array:
    """The matrix without what noise has put into forbidden sectors; real if it has no imaginary part."""
    matrix = without_zero_imaginary(process.matrix)
    return keep_sectors(matrix, tuple(process.dims.sizes.values()), valid_sectors(process.dims))


def without_zero_imaginary(matrix: Array) -> Array:
    return matrix if np.iscomplexobj(matrix) and matrix.imag.any() else matrix.real


def lifted(terms: Array, *, tight: bool = False) -> Array:
    """Add enough of the identity, which every order allows, to make each term positive; if `tight`, no more."""
    least = np.linalg.eigvalsh(terms)[..., :1, None]
    return terms - (least if tight else np.minimum(least, 0)) * np.eye(terms.shape[-1])


def nearby_mixture(guess: Array, cone: Cone, matrix: Array) -> tuple[Array, float]:
    """Terms in the cone with the trace of `matrix`, and the relative distance of their sum from it."""

    def repaired(total: Array | None) -> tuple[Array, float]:
        terms = lifted(cone.project(guess, total))
        terms *= matrix.trace().real / max(terms.sum(axis=0).trace().real, 1e-300)
        return terms, relative_distance(terms.sum(axis=0), matrix)

    # Forcing the sum to be the matrix is exact inside the cone. Outside it, leaving the sum free does better.
    forced, forced_residual = repaired(matrix)
    if forced_residual < 1e-13:
        return forced, forced_residual
    free, free_residual = repaired(None)
    return (free, free_residual) if free_residual < forced_residual else (forced, forced_residual)
