"""Tensor products whose factors are interleaved, built and compared a few rows at a time."""

import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from qcd.algebra.operator import Operator, Systems, tensor_product
from qcd.support.arrays import Array, squared_norm
from qcd.support.limits import require_matrix

_BLOCK = 2**15  # entries handled at a time, so that the work stays in the cache
_TABLE_SIDE = 8  # rows of the table of small factors: enough to make gathering the large one cheap


def assemble(factors: Sequence[Operator], systems: Systems) -> Array:
    """The tensor product as a matrix on `systems`, with the identity where no factor acts."""
    side = math.prod(systems.values())
    dtype = np.result_type(float, *(factor.matrix for factor in factors))
    require_matrix(side, dtype.itemsize)
    matrix = np.empty((side, side), dtype)
    for rows, block in _row_blocks(factors, systems, dtype):
        matrix[rows] = block
    return matrix


def squared_distance(operator: Operator, factors: Sequence[Operator]) -> float:
    """‖operator - ⊗ factors‖², from the difference itself, with no full-size temporary."""
    matrix = operator.matrix
    if not matrix.flags.c_contiguous and matrix.flags.f_contiguous:
        matrix, factors = matrix.T, [Operator(factor.matrix.T, factor.systems) for factor in factors]
    dtype = np.result_type(float, matrix, *(factor.matrix for factor in factors))
    blocks = _row_blocks(factors, operator.systems, dtype)
    return sum(squared_norm(np.subtract(block, matrix[rows], out=block)) for rows, block in blocks)


def finest_factors(operator: Operator, tol: float) -> list[Operator]:
    """Split an operator of non-zero trace into as many tensor factors as it has. Each comes with trace 1.

    Systems are added one at a time. A factor of the marginal so far either stays a factor of the next marginal or
    joins the new system, so the number of tests is quadratic, and correlations that no pair shows are still found.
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
    """Yield (row numbers, those rows of the product). The rows live in a buffer that is reused.

    With the factors gathered into a small A and a large B, a row of the product is a row of A times a row of B,
    both spread to full length: one contiguous multiplication.
    """
    covered = {label for factor in factors for label in factor.systems}
    idle = [Operator.identity({label: size}) for label, size in systems.items() if label not in covered]
    pending = sorted([*factors, *idle], key=lambda factor: -factor.side)
    chosen: list[Operator] = []
    while len(pending) > 1 and math.prod(factor.side for factor in chosen) < _TABLE_SIDE:
        chosen.append(pending.pop())
    small, large = tensor_product(chosen), tensor_product(reversed(pending))
    position = {label: k for k, label in enumerate(systems)}
    axes = tuple(position[label] for label in (*large.systems, *small.systems))
    rows, large_index, small_index = _indices(tuple(systems.values()), axes, small.side)
    table = small.matrix.astype(dtype, copy=False).take(small_index, axis=1)
    step = min(large.side, max(1, _BLOCK // table.size))
    buffer = np.empty((step, *table.shape), dtype)
    for start in range(0, large.side, step):
        spread = large.matrix[start : start + step].take(large_index, axis=1)
        block = np.multiply(spread[:, None, :], table, out=buffer[: len(spread)])
        yield rows[start : start + step].ravel(), block.reshape(-1, table.shape[1])


@functools.lru_cache(maxsize=256)
def _indices(sizes: tuple[int, ...], axes: tuple[int, ...], small_side: int) -> tuple[Array, Array, Array]:
    """The full index of each (large, small) pair of indices, and the two inverse maps."""
    rows = np.arange(math.prod(sizes)).reshape(sizes).transpose(axes).reshape(-1, small_side)
    large_index, small_index = np.divmod(np.argsort(rows.ravel()), small_side)
    return rows, large_index, small_index
