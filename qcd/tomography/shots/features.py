"""The features of many systems in every shot, as one matrix, so that an input is tested against all of them at once.

The *features* of a state are its generalised Bloch vector, scaled so that a uniformly drawn state has mean 0 and the
identity as covariance. For a qubit they are ±√3 on one axis, and 0 on the other two.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse

from qcd.algebra.dims import Wire
from qcd.support.arrays import Array
from qcd.tomography.shots.frames import frame
from qcd.tomography.shots.table import Shots

_SHOTS_A_SUM = 2**15 - 1  # are added up at once. A sum of so many signs still fits a 16-bit integer
_SHOTS_A_COPY = 4096  # are filled in at once, so that their rows stay in the processor's cache


class Features:
    """The features of several systems, in a matrix `values` with a row for each shot.

    The k-th of the `wires` has `widths[k]` columns, which begin at column `starts[k]`.
    """

    def __init__(self, tables: dict[Wire, tuple[Array, Array]], shots: int, *, unit: float | None = None) -> None:
        """Fill `values` for the first `shots` shots.

        `tables` maps each system to a pair (table, rows), such that table[rows[k]] is its features in shot k. The
        caller may give `unit` if every feature is 0 or ± `unit`, as with √3 for qubits. Then `values` holds only the
        signs, which are added twice as fast, and `sums_by_cell` multiplies the sums by `unit`.
        """
        self.wires, self._unit = list(tables), unit or 1.0
        self.widths = np.array([table.shape[1] for table, _ in tables.values()], int)
        self.starts = self.widths.cumsum() - self.widths
        self.values = np.empty((shots, self.widths.sum()), np.int16 if unit else np.float32)
        stored = [(np.sign(table) if unit else table).astype(self.values.dtype) for table, _ in tables.values()]
        for start in range(0, shots, _SHOTS_A_COPY):
            block = slice(start, min(shots, start + _SHOTS_A_COPY))
            for first, table, (_, rows) in zip(self.starts, stored, tables.values()):
                self.values[block, first : first + table.shape[1]] = table.take(rows[block], axis=0)

    def sums_by_cell(self, cells: Array, count: int) -> Array:
        """The features summed over the shots of each of `count` groups, where `cells` has the group of each shot."""
        total = np.zeros((count, self.values.shape[1]))
        for start in range(0, len(cells), _SHOTS_A_SUM):
            part = cells[start : start + _SHOTS_A_SUM]
            entries = np.ones(len(part), self.values.dtype), part, np.arange(len(part) + 1)
            total += scipy.sparse.csc_array(entries, (count, len(part))) @ self.values[start : start + _SHOTS_A_SUM]
        return self._unit * total


def output_features(shots: Shots) -> Features:
    """The features of the states that were prepared on all the outputs, with a row for each shot."""
    outputs = shots.dims.outputs
    are_qubits = all(shots.dims.sizes[wire] == 2 for wire in outputs)
    return Features(output_tables(shots, outputs), len(shots), unit=math.sqrt(3) if are_qubits else None)


def output_tables(shots: Shots, wires: Sequence[Wire]) -> dict[Wire, tuple[Array, Array]]:
    """For each of these outputs, the features of each of its states, and the code of its state in each shot."""
    return {wire: (frame(shots.dims.sizes[wire]).features, shots.codes(wire)) for wire in wires}
