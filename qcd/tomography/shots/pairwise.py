"""The test of an input against every output."""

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

LOOKS = 4  # at most, here and in the test of two inputs. Their least p-value is multiplied by their number

_SUMMED = 2**15 - 1  # so many signs can be added in 16 bits


class Features:
    """The features of several systems side by side, with a row for each shot."""

    def __init__(self, tables: dict[Wire, tuple[Array, Array]], shots: int, *, unit: float | None = None) -> None:
        """Each system comes with a table, and with the row of it that each shot has.

        If every feature is 0 or ± `unit`, the `values` are their signs, which are added twice as fast.
        """
        self.wires, self._unit = list(tables), unit or 1.0
        self.widths = np.array([table.shape[1] for table, _ in tables.values()], int)
        self.starts = self.widths.cumsum() - self.widths
        self.values = np.empty((shots, self.widths.sum()), np.int16 if unit else np.float32)
        stored = [(np.sign(table) if unit else table).astype(self.values.dtype) for table, _ in tables.values()]
        for start in range(0, shots, 4096):  # in blocks that fit the cache
            block = slice(start, min(shots, start + 4096))
            for first, table, (_, rows) in zip(self.starts, stored, tables.values()):
                self.values[block, first : first + table.shape[1]] = table.take(rows[block], axis=0)

    def sums(self, cells: Array, count: int) -> Array:
        """The sum of the features over the shots of each of `count` cells."""
        total = np.zeros((count, self.values.shape[1]))
        for start in range(0, len(cells), _SUMMED):
            part = cells[start : start + _SUMMED]
            entries = np.ones(len(part), self.values.dtype), part, np.arange(len(part) + 1)
            total += scipy.sparse.csc_array(entries, (count, len(part))) @ self.values[start : start + _SUMMED]
        return self._unit * total


def output_features(shots: Shots) -> Features:
    outputs = shots.dims.outputs
    are_qubits = all(shots.dims.sizes[wire] == 2 for wire in outputs)
    return Features(output_tables(shots, outputs), len(shots), unit=math.sqrt(3) if are_qubits else None)


def output_tables(shots: Shots, wires: Sequence[Wire]) -> dict[Wire, tuple[Array, Array]]:
    return {wire: (frame(shots.dims.sizes[wire]).features, shots.codes(wire)) for wire in wires}


def influence_p_values(residuals: Residuals, outputs: Features, level: float) -> dict[Wire, float]:
    """For each output X that is not conditioned on, the test of S = Σ u ⊗ f(X) / √N.

    If X has no influence, its features f are independent of u by design, with covariance 1. So S has the covariance of
    u, times the identity. Each look tests ‖S‖², and one more tests the largest entry of S, which suits Clifford gates.
    """
    squares = (residuals.table.T @ outputs.sums(residuals.cells, len(residuals.table))) ** 2 / len(residuals.cells)
    scaled = squares / np.maximum(residuals.covariance.diagonal(), 1e-12)[:, None]
    largest = np.maximum.reduceat(scaled.max(axis=0), outputs.starts)
    least = scipy.special.erfc(np.sqrt(largest / 2)) * len(squares) * outputs.widths
    for cut, variances in zip(residuals.cuts, residuals.variances):
        norms = np.add.reduceat(squares[:cut].sum(axis=0), outputs.starts)
        excess, spread = norms - outputs.widths * variances.sum(), np.sqrt(2 * outputs.widths * (variances @ variances))
        for k in np.flatnonzero(excess > worth_a_look(level) * spread):
            least[k] = min(least[k], ChiSquares(np.repeat(variances, outputs.widths[k])).tail(norms[k]))
    p_values = np.minimum(least * (len(residuals.cuts) + 1), 1)
    return {wire: p for wire, p in zip(outputs.wires, p_values.tolist()) if wire not in residuals.context}


def worth_a_look(level: float) -> float:
    """Standard deviations above the mean. A sum of squares has a longer tail than a Gaussian, so below that its p-value
    is above `level`. It is then given as 1, which saves the work.
    """
    return -float(scipy.special.ndtri(level))
