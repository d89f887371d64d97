"""The test of whether two inputs are correlated beyond what their parents explain, made for every pair of inputs.

In each shot the two inputs have the *residuals* u and v: the parts of their outcomes that their known parents leave
unexplained (see `Residuals`). A residual depends only on the shot's *cell*, which is the combination of the parents'
states with the input's basis and outcome. So Σ u ⊗ v = Uᵀ C V, where the tables U and V have a row for each cell, and C
counts the shots in each pair of cells.

A *parent* is an output that influences the input. The first columns of u hold the unexplained part itself, and the
others hold its products with the Bloch components of the parents' states. A *subtest* uses only the leading columns:
for a qubit with two qubit parents, the three subtests use 3, 12 and all 48. Fewer columns add less noise.
"""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np
import scipy.sparse

from qcd.algebra.dims import Wire
from qcd.support.arrays import Array
from qcd.support.nulls import ChiSquares
from qcd.support.threads import in_parallel
from qcd.tomography.shots.influences import screening_threshold
from qcd.tomography.shots.residuals import Residuals

_INPUTS_A_BATCH = 8  # at most so many inputs are counted against one other input in a single pass over the shots
_ENTRIES_A_BATCH = 2**22  # the most shots × inputs in a batch, which bounds the memory of that pass


def correlated_pairs(residuals: Mapping[Wire, Residuals], level: float) -> dict[tuple[Wire, Wire], float]:
    """The pairs of inputs whose residuals are correlated with a p-value below `level`, each with that p-value.

    Null hypothesis: u and v are independent, as in a Markovian process if the inputs share no parent. The covariance of
    S = Σ u ⊗ v / √N, summed over the N shots, is then the tensor product of their covariances.

    Statistic: ‖S‖², in which the part that each shot gives with itself, Σ ‖u‖² ‖v‖² / N, is replaced by its mean. That
    keeps the test true when most cells are empty.

    Tail: that of Σ λᵢ μⱼ χ²₁, over the eigenvalues λ and μ of the two covariances. Up to three subtests take more and
    more columns of u and v, and their least p-value is multiplied by their number.
    """
    batches = list(_batches(residuals))

    def pairs_starting_in_batch(k: int) -> dict[tuple[Wire, Wire], float]:
        """The correlated pairs of an input in batch k with a later input, of that batch or another."""
        found = {}
        for position, wire in enumerate(batches[k].wires):
            counter = _CellPairCounter(residuals[wire], batches[k].tables[position])
            for batch in batches[k:]:
                p_values = _p_values(residuals[wire], counter.products_with(batch), batch, level)
                first = position + 1 if batch is batches[k] else 0
                for other, p in zip(batch.wires[first:], p_values[first:]):
                    if p < level:
                        found[min(wire, other), max(wire, other)] = p
        return found

    return {pair: p for found in in_parallel(pairs_starting_in_batch, range(len(batches))) for pair, p in found.items()}


class _InputBatch:
    """A few inputs whose tables of residuals have the same shape, stacked so that one pass over the shots serves all.

    Each table has `rows` rows. In `cells`, the cells of the k-th input are numbered from k · rows on.
    """

    def __init__(self, members: dict[Wire, Residuals]) -> None:
        self.wires, self.residuals = list(members), list(members.values())
        self.tables = np.stack([_table_with_norms(each) for each in self.residuals])
        self.subtest_widths, self.rows = self.residuals[0].subtest_widths, self.tables.shape[1]
        offset_cells = [k * self.rows + each.cells for k, each in enumerate(self.residuals)]
        self.cells = np.stack(offset_cells, axis=1, dtype=np.int32)  # [shot, input]
        self.covariance_norms = np.array(  # [input, subtest]: the Frobenius norm of the covariance
            [[np.linalg.norm(values) for values in each.eigenvalues] for each in self.residuals]
        )


def _batches(residuals: Mapping[Wire, Residuals]) -> Iterator[_InputBatch]:
    """The inputs, split into batches of up to 8 whose tables of residuals have the same shape."""

    def shape(wire: Wire) -> tuple[int, list[int]]:
        return len(residuals[wire].table), residuals[wire].subtest_widths

    for _, group in itertools.groupby(sorted(residuals, key=shape), shape):
        alike = list(group)
        size = min(_INPUTS_A_BATCH, max(1, _ENTRIES_A_BATCH // len(residuals[alike[0]].cells)))
        for start in range(0, len(alike), size):
            yield _InputBatch({wire: residuals[wire] for wire in alike[start : start + size]})


def _table_with_norms(residuals: Residuals) -> Array:
    """The table of u, followed by a column for each subtest, with ‖u‖² over the columns that the subtest uses."""
    norms = np.cumsum(residuals.table**2, axis=1)[:, np.array(residuals.subtest_widths) - 1]
    return np.hstack([residuals.table, norms]).astype(np.float32)


class _CellPairCounter:
    """Counts the shots in each pair of cells, of one input and of others, and so sums the products of their residuals.

    The shots are sorted by the one input's cell, so that each row of the counts C is filled within the processor's
    cache.
    """

    def __init__(self, own: Residuals, table_with_norms: Array) -> None:
        self._table = table_with_norms
        self._order = np.argsort(own.cells.astype(np.uint16), kind="stable")
        self._starts = np.r_[0, np.bincount(own.cells, minlength=len(own.table)).cumsum()].astype(np.int32)
        self._ones = np.ones(0, np.float32)

    def products_with(self, batch: _InputBatch) -> Array:
        """The matrix Uᵀ C V = Σ u ⊗ v for each input of the batch. U and V include the columns of squared norms."""
        count, cells = len(batch.wires), batch.cells.take(self._order, axis=0).ravel()
        if len(self._ones) != len(cells):
            self._ones = np.ones(len(cells), np.float32)
        shape = len(self._table), count * batch.rows
        counts = scipy.sparse.csr_array((self._ones, cells, count * self._starts), shape).toarray()  # adds up repeats
        return (self._table.T @ counts).reshape(-1, count, batch.rows).swapaxes(0, 1) @ batch.tables


def _p_values(own: Residuals, products: Array, batch: _InputBatch, level: float) -> list[float]:
    """The p-values of the test in `correlated_pairs`, for the residuals `own` against each input of the batch.

    `products` comes from `_CellPairCounter.products_with`. A p-value above `level` may be overstated, or given as 1.
    """
    subtests = max(len(own.subtest_widths), len(batch.subtest_widths))
    least_p = np.ones(len(batch.wires))
    for subtest in range(subtests):
        # An input with fewer subtests than the other repeats its last.
        j, k = min(subtest, len(own.subtest_widths) - 1), min(subtest, len(batch.subtest_widths) - 1)
        sums = products[:, : own.subtest_widths[j], : batch.subtest_widths[k]]  # Σ u ⊗ v
        same_shot = products[:, own.subtest_widths[-1] + j, batch.subtest_widths[-1] + k]  # Σ ‖u‖² ‖v‖²
        excess = (np.einsum("nij,nij->n", sums, sums, dtype=float) - same_shot) / len(own.cells)
        deviation = np.sqrt(2) * np.linalg.norm(own.eigenvalues[j]) * batch.covariance_norms[:, k]
        for n in np.flatnonzero(excess > screening_threshold(level) * deviation):
            variances = np.outer(own.eigenvalues[j], batch.residuals[n].eigenvalues[k]).ravel()
            least_p[n] = min(least_p[n], ChiSquares(variances).tail(variances.sum() + excess[n]))
    return np.minimum(1, subtests * least_p).tolist()
