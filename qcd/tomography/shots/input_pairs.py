"""The test of every input against every other: ‖S‖², with S = Σ u ⊗ v / √N.

In a Markovian process u and v are independent if the inputs share no parent, so the covariance of S is the product of
theirs. The part of ‖S‖² that each shot gives with itself is replaced by its mean. That keeps the test true when most
cells are empty.

Since u and v depend on the cells alone, S is Uᵀ C V / √N, with their tables U and V and the counts C of pairs of cells.
"""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np
import scipy.sparse

from qcd.algebra.dims import Wire
from qcd.support.arrays import Array
from qcd.support.nulls import ChiSquares
from qcd.support.threads import in_parallel
from qcd.tomography.shots.pairwise import worth_a_look
from qcd.tomography.shots.residuals import Residuals

_BATCH = 8  # inputs that are counted against one other in a single pass
_BATCH_ENTRIES = 2**22  # shots × inputs of a batch, at most


def correlated_pairs(residuals: Mapping[Wire, Residuals], level: float) -> dict[tuple[Wire, Wire], float]:
    """The pairs of inputs whose p-value is below `level`, with that p-value."""
    batches = list(_batches(residuals))

    def against_later_ones(k: int) -> dict[tuple[Wire, Wire], float]:
        found = {}
        for position, wire in enumerate(batches[k].wires):
            counter = _Counter(residuals[wire], batches[k].tables[position])
            for batch in batches[k:]:
                p_values = _p_values(residuals[wire], counter.against(batch), batch, level)
                first = position + 1 if batch is batches[k] else 0
                for other, p in zip(batch.wires[first:], p_values[first:]):
                    if p < level:
                        found[min(wire, other), max(wire, other)] = p
        return found

    return {pair: p for found in in_parallel(against_later_ones, range(len(batches))) for pair, p in found.items()}


class _Batch:
    """A few inputs whose tables have the same shape."""

    def __init__(self, members: dict[Wire, Residuals]) -> None:
        self.wires, self.residuals = list(members), list(members.values())
        self.tables = np.stack([_with_norms(each) for each in self.residuals])
        self.cuts, self.rows = self.residuals[0].cuts, self.tables.shape[1]
        numbered_on = [k * self.rows + each.cells for k, each in enumerate(self.residuals)]
        self.cells = np.stack(numbered_on, axis=1, dtype=np.int32)  # [shot, input]
        self.spreads = np.array([[np.linalg.norm(look) for look in each.variances] for each in self.residuals])


def _batches(residuals: Mapping[Wire, Residuals]) -> Iterator[_Batch]:
    def shape(wire: Wire) -> tuple[int, list[int]]:
        return len(residuals[wire].table), residuals[wire].cuts

    for _, group in itertools.groupby(sorted(residuals, key=shape), shape):
        alike = list(group)
        size = min(_BATCH, max(1, _BATCH_ENTRIES // len(residuals[alike[0]].cells)))
        for start in range(0, len(alike), size):
            yield _Batch({wire: residuals[wire] for wire in alike[start : start + size]})


def _with_norms(residuals: Residuals) -> Array:
    """The table, and after it a column for each look, with the squared norm of each row in that look."""
    norms = np.cumsum(residuals.table**2, axis=1)[:, np.array(residuals.cuts) - 1]
    return np.hstack([residuals.table, norms]).astype(np.float32)


class _Counter:
    """The shots are sorted by one input's cell, so that each row of C is counted within the cache."""

    def __init__(self, own: Residuals, table_with_norms: Array) -> None:
        self._table = table_with_norms
        self._order = np.argsort(own.cells.astype(np.uint16), kind="stable")
        self._starts = np.r_[0, np.bincount(own.cells, minlength=len(own.table)).cumsum()].astype(np.int32)
        self._ones = np.ones(0, np.float32)

    def against(self, batch: _Batch) -> Array:
        """Uᵀ C V for each input of the batch, with the norms' columns in U and V."""
        count, cells = len(batch.wires), batch.cells.take(self._order, axis=0).ravel()
        if len(self._ones) != len(cells):
            self._ones = np.ones(len(cells), np.float32)
        shape = len(self._table), count * batch.rows
        counts = scipy.sparse.csr_array((self._ones, cells, count * self._starts), shape).toarray()  # it adds repeats
        return (self._table.T @ counts).reshape(-1, count, batch.rows).swapaxes(0, 1) @ batch.tables


def _p_values(own: Residuals, products: Array, batch: _Batch, level: float) -> list[float]:
    looks = max(len(own.cuts), len(batch.cuts))
    least = np.ones(len(batch.wires))
    for look in range(looks):
        j, k = min(look, len(own.cuts) - 1), min(look, len(batch.cuts) - 1)
        sums, with_itself = (
            products[:, : own.cuts[j], : batch.cuts[k]],
            products[:, own.cuts[-1] + j, batch.cuts[-1] + k],
        )
        excess = (np.einsum("nij,nij->n", sums, sums, dtype=float) - with_itself) / len(own.cells)
        spread = np.sqrt(2) * np.linalg.norm(own.variances[j]) * batch.spreads[:, k]
        for n in np.flatnonzero(excess > worth_a_look(level) * spread):
            variances = np.outer(own.variances[j], batch.residuals[n].variances[k]).ravel()
            least[n] = min(least[n], ChiSquares(variances).tail(variances.sum() + excess[n]))
    return np.minimum(1, looks * least).tolist()
