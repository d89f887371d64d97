"""The two tests whose cost is quadratic in the parties: an output against an input, and an input against another."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse
import scipy.special

from qcd.algebra.dims import Wire
from qcd.support.arrays import Array
from qcd.support.nulls import ChiSquares
from qcd.tomography.shots.frames import frame
from qcd.tomography.shots.residuals import Residuals
from qcd.tomography.shots.table import Shots

LOOKS = 4  # at most, in either test. Their least p-value is multiplied by their number


class Features:
    """The features of several systems side by side, with a row for each shot."""

    def __init__(self, tables: dict[Wire, tuple[Array, Array]], shots: int) -> None:
        """Each system comes with a table, and with the row of it that each shot has."""
        self.wires = list(tables)
        self.widths = np.array([table.shape[1] for table, _ in tables.values()], int)
        self.starts = self.widths.cumsum() - self.widths
        self.values = np.empty((shots, self.widths.sum()), np.float32)
        for start in range(0, shots, 4096):  # in blocks that fit the cache
            block = slice(start, min(shots, start + 4096))
            for first, (table, rows) in zip(self.starts, tables.values()):
                self.values[block, first : first + table.shape[1]] = table.take(rows[block], axis=0)


def output_tables(shots: Shots, wires: Sequence[Wire]) -> dict[Wire, tuple[Array, Array]]:
    return {wire: (frame(shots.dims.sizes[wire]).features, shots.codes(wire)) for wire in wires}


def influence_p_values(residuals: Residuals, outputs: Features, level: float) -> dict[Wire, float]:
    """For each output X that is not conditioned on, the test of S = Σ u ⊗ f(X) / √N.

    If X has no influence, its features f are independent of u by design, with covariance 1. So S has the covariance of
    u, times the identity. Each look tests ‖S‖², and one more tests the largest entry of S, which suits Clifford gates.
    """
    shots = len(residuals.cells)
    shape = len(residuals.table), shots
    by_cell = scipy.sparse.csc_array((np.ones(shots, np.float32), residuals.cells, np.arange(shots + 1)), shape)
    squares = (residuals.table.T @ (by_cell @ outputs.values)) ** 2 / shots
    scaled = squares / np.maximum(residuals.covariance.diagonal(), 1e-12)[:, None]
    largest = np.maximum.reduceat(scaled.max(axis=0), outputs.starts)
    least = scipy.special.erfc(np.sqrt(largest / 2)) * len(squares) * outputs.widths
    for cut, variances in zip(residuals.cuts, residuals.variances):
        norms = np.add.reduceat(squares[:cut].sum(axis=0), outputs.starts)
        excess, spread = norms - outputs.widths * variances.sum(), np.sqrt(2 * outputs.widths * (variances @ variances))
        for k in np.flatnonzero(excess > _worth_a_look(level) * spread):
            least[k] = min(least[k], ChiSquares(np.repeat(variances, outputs.widths[k])).tail(norms[k]))
    p_values = np.minimum(least * (len(residuals.cuts) + 1), 1)
    return {wire: p for wire, p in zip(outputs.wires, p_values.tolist()) if wire not in residuals.context}


def correlation_p_value(one: Residuals, other: Residuals, level: float) -> float:
    """The test of ‖S‖², with S = Σ u ⊗ v / √N, for two inputs that share no parent.

    In a Markovian process u and v are independent, so the covariance of S is the product of theirs. The part of ‖S‖²
    that each shot gives with itself is replaced by its mean. That keeps the test true when most cells are empty.
    """
    shots, rows, columns = len(one.cells), len(one.table), len(other.table)
    counts = (
        np.bincount(one.cells * columns + other.cells, minlength=rows * columns).reshape(rows, columns).astype(float)
    )
    squares = (one.table.T @ counts @ other.table) ** 2 / shots
    looks = max(len(one.cuts), len(other.cuts))
    least = 1.0
    for look in range(looks):
        j, k = min(look, len(one.cuts) - 1), min(look, len(other.cuts) - 1)
        u, v = one.table[:, : one.cuts[j]], other.table[:, : other.cuts[k]]
        with_itself = np.einsum("ij,ij->i", u, u) @ counts @ np.einsum("ij,ij->i", v, v) / shots
        excess = squares[: one.cuts[j], : other.cuts[k]].sum() - with_itself
        variances = np.outer(one.variances[j], other.variances[k]).ravel()
        if excess > _worth_a_look(level) * math.sqrt(2 * variances @ variances):
            least = min(least, ChiSquares(variances).tail(variances.sum() + excess))
    return min(1.0, looks * least)


def _worth_a_look(level: float) -> float:
    """Standard deviations above the mean. A sum of squares has a longer tail than a Gaussian, so below that its p-value
    is above `level`. It is then given as 1, which saves the work.
    """
    return -float(scipy.special.ndtri(level))
