"""Tensor products whose factors are interleaved, built and compared a few rows at a time.

The factors of a Markovian process need not act on neighbouring systems: one channel may join the first system to the
last. Working on a few rows at a time puts the systems in order without a second copy of the whole matrix.
"""

import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from qcd.algebra.operator import Operator, Systems, tensor_product
from qcd.support.arrays import Array, squared_norm
from qcd.support.limits import require_matrix

_ENTRIES_PER_BLOCK = 2**15  # entries handled at a time, so that the work stays in the cache
# The smallest factors are multiplied together until they have this dimension. Each row of the remaining large factor
# then serves at least 8 rows of the product, which makes reordering its entries cheap.
_SMALL_FACTOR_DIMENSION = 8


def assemble(factors: Sequence[Operator], systems: Systems) -> Array:
    """The tensor product of the factors as a matrix on `systems`, with the identity where no factor acts."""
    side = math.prod(systems.values())
    dtype = np.result_type(float, *(factor.matrix for factor in factors))
    require_matrix(side, dtype.itemsize)
    matrix = np.empty((side, side), dtype)
    for rows, block in _row_blocks(factors, systems, dtype):
        matrix[rows] = block
    return matrix


def squared_distance(operator: Operator, factors: Sequence[Operator]) -> float:
    """The squared Frobenius distance ‖operator - ⊗ factors‖², with the identity where no factor acts.

    The entries are subtracted before they are squared, so a small distance loses no digits. The product is never held
    in memory as a whole.
    """
    matrix = operator.matrix
    if not matrix.flags.c_contiguous and matrix.flags.f_contiguous:
        matrix, factors = matrix.T, [Operator(factor.matrix.T, factor.systems) for factor in factors]
    dtype = np.result_type(float, matrix, *(factor.matrix for factor in factors))
    blocks = _row_blocks(factors, operator.systems, dtype)
    return sum(squared_norm(np.subtract(block, matrix[rows], out=block)) for rows, block in blocks)


def finest_factors(operator: Operator, tol: float) -> list[Operator]:
    """Split an operator of non-zero trace into as many tensor factors as it has. Each comes with trace 1.

    Let M_k be the marginal on the first k systems, with trace 1. The factors of M_k are found from those of M_(k-1).
    Such a factor F is kept if ‖M_k - F ⊗ Tr_F M_k‖ ≤ tol · ‖M_k‖, in Frobenius norm. The factors that fail this test
    are merged with system k into one new factor. So the number of tests is at most quadratic in the number of systems,
    and correlations that no pair of systems shows are still found.
    """
    labels = list(operator.systems)
    marginals = [operator.with_trace(1)]
    for label in reversed(labels[1:]):
        marginals.append(marginals[-1].trace_out([label]))
    factors: list[Operator] = []
    for label in labels:
        marginal = marginals.pop()
        bound = tol**2 * squared_norm(marginal.matrix)
        factors = [f for f in factors if squared_distance(marginal, [f, marginal.trace_out(f.systems)]) <= bound]
        joined = marginal.trace_out({each for factor in factors for each in factor.systems})
        assert label in joined.systems
        factors.append(joined)
    return factors


def _row_blocks(factors: Sequence[Operator], systems: Systems, dtype: np.dtype) -> Iterator[tuple[Array, Array]]:
    """Yield the tensor product on `systems` in blocks, as (row numbers, the rows with these numbers).

    Each block overwrites the one before it, since they share a buffer. The factors are gathered into a small matrix A
    and a large matrix B. Entry [i, j] of the product is A[a(i), a(j)] · B[b(i), b(j)], where a(j) and b(j) are the
    parts of the index j on A's and on B's systems. So row i is the elementwise product of two vectors over j, which
    NumPy computes in one contiguous multiplication.
    """
    covered = {label for factor in factors for label in factor.systems}
    idle = [Operator.identity({label: size}) for label, size in systems.items() if label not in covered]
    pending = sorted([*factors, *idle], key=lambda factor: -factor.side)
    chosen: list[Operator] = []
    while len(pending) > 1 and math.prod(factor.side for factor in chosen) < _SMALL_FACTOR_DIMENSION:
        chosen.append(pending.pop())
    small, large = tensor_product(chosen), tensor_product(reversed(pending))
    position = {label: k for k, label in enumerate(systems)}
    axes = tuple(position[label] for label in (*large.systems, *small.systems))
    rows, large_index, small_index = _index_maps(tuple(systems.values()), axes, small.side)
    table = small.matrix.astype(dtype, copy=False).take(small_index, axis=1)
    step = min(large.side, max(1, _ENTRIES_PER_BLOCK // table.size))
    buffer = np.empty((step, *table.shape), dtype)
    for start in range(0, large.side, step):
        spread = large.matrix[start : start + step].take(large_index, axis=1)
        block = np.multiply(spread[:, None, :], table, out=buffer[: len(spread)])
        yield rows[start : start + step].ravel(), block.reshape(-1, table.shape[1])


@functools.lru_cache(maxsize=256)
def _index_maps(sizes: tuple[int, ...], axes: tuple[int, ...], small_side: int) -> tuple[Array, Array, Array]:
    """The maps between an index of a product of two matrices on interleaved systems, and the indices of the two.

    The two are called the large and the small factor, and the small one has `small_side` rows. `sizes` are the
    dimensions of all systems, and `axes` lists the positions of the large factor's systems and then the small factor's.
    The results are `rows`, `large_index` and `small_index`. If row b of the large factor and row a of the small one
    make row i of the product, then `rows[b, a]` is i, `large_index[i]` is b, and `small_index[i]` is a.
    """
    rows = np.arange(math.prod(sizes)).reshape(sizes).transpose(axes).reshape(-1, small_side)
    large_index, small_index = np.divmod(np.argsort(rows.ravel()), small_side)
    return rows, large_index, small_index
