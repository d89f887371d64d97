"""Contracting connected operators one at a time, in an order that keeps few wires open.

Norms come from a sweep of QR factorisations, as for a matrix product state. Cut the network in two. Then W = L R, where
the rows of L run over the entries on the visible wires to the left, and its columns over the open wires at the cut. L
has exponentially many rows, but L = Q T with Q an isometry, and ‖L R‖ = ‖T R‖ for every R. So the small triangular T
can stand in for L. The sweep takes in one more operator, counts its visible wires among the rows, and factorises again.

To compare two networks, their two L stand side by side and share one Q. At the end each is a short vector, and the
angle between the vectors is that between the operators. No squared norms are subtracted, so a difference is resolved to
rounding error, and each step is rescaled, so nothing overflows.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qcd.algebra.basis import paired_axes
from qcd.algebra.operator import Name, Operator, Systems, link
from qcd.support.arrays import Array, squared_norm
from qcd.support.errors import TooLargeError
from qcd.support.limits import memory_limit, require_memory

_BYTES_PER_ENTRY = 4 * 16  # a complex entry, its transposed copy and the work space of QR
_ADVICE = "Too many wires are open at once, whichever channel is taken next."

# Work is counted in multiplications, roughly. One core does about 10¹⁰ of them in a second.
QUICK_WORK = 3e9
MOST_WORK = 3e13
_WORK_PER_ENTRY = 40  # for moving an entry about, which takes longer than multiplying it


class Comparison(NamedTuple):
    """P against W: log(‖P‖ / ‖W‖), and the log of the squared cosine of the angle between them."""

    log_ratio: float
    log_cos2: float


class _Front(NamedTuple):
    """What has been contracted so far. Axis 0 stands for the closed wires; each open wire has an axis of size d²."""

    array: Array
    labels: list[Hashable]

    def absorb(self, operator: Operator) -> "_Front":
        labels = list(operator.systems)
        tensor = operator.tensor.transpose(paired_axes(len(labels))).reshape([d * d for d in operator.systems.values()])
        shared = [label for label in labels if label in self.labels]
        axes = ([1 + self.labels.index(label) for label in shared], [labels.index(label) for label in shared])
        remaining = [label for label in self.labels + labels if label not in shared]
        return _Front(np.tensordot(self.array, tensor, axes), remaining)

    def close(self, closing: Sequence[Hashable]) -> "_Front":
        remaining = [label for label in self.labels if label not in closing]
        array = self.array.transpose(0, *(1 + self.labels.index(label) for label in (*closing, *remaining)))
        return _Front(array.reshape(-1, *array.shape[1 + len(closing) :]), remaining)

    @property
    def matrix(self) -> Array:
        return self.array.reshape(len(self.array), -1)

    def with_matrix(self, matrix: Array) -> "_Front":
        return _Front(matrix.reshape(-1, *self.array.shape[1:]), self.labels)


_START = _Front(np.ones(1), [])


def contract(operators: Sequence[Operator]) -> Operator:
    """The link product of connected operators."""
    ordered = [operators[k] for k in _sweep_order(operators)]
    require_memory(_dense_cost(ordered).entries * _BYTES_PER_ENTRY // 2, "Writing down this part of the network")
    return functools.reduce(link, ordered)


def require_time(work: float, most: float | None = None) -> None:
    if work > (most or MOST_WORK):
        raise TooLargeError(
            f"This contraction is too large: it needs about an hour or more, or too much memory. {_ADVICE}"
        )


def dependence_work(operators: Sequence[Operator], visible: Collection[Name]) -> float:
    ordered = [operators[k] for k in _sweep_order(operators)]
    return min(_dense_cost(ordered).affordable_work, _sweep_cost(ordered, visible).affordable_work)


def comparison_work(first: Sequence[Operator], second: Sequence[Operator]) -> float:
    """Follow the shapes of `compare` through its steps, without any numbers."""
    open_wires: list[Systems] = [{}, {}]
    rows, cost = 1, _Cost(0, 0)
    for which, operator in _comparison_steps(first, second):
        open_wires[which] = _joined(open_wires[which], operator.systems)
        entries = rows * sum(map(_entries, open_wires))
        closing = {label: size for label, size in open_wires[0].items() if label in open_wires[1]}
        open_wires = [{label: size for label, size in each.items() if label not in closing} for each in open_wires]
        rows = min(rows * _entries(closing), sum(map(_entries, open_wires)))
        cost = _Cost(max(cost.entries, entries), cost.work + entries * (rows + _WORK_PER_ENTRY))
    return cost.affordable_work


class _Cost(NamedTuple):
    entries: int  # held at once
    work: int

    @property
    def affordable_work(self) -> float:
        """The work; or if the memory does not allow it, more than is ever done."""
        work = float(min(self.work, 10**100))
        return work if self.entries * _BYTES_PER_ENTRY <= memory_limit() else max(work, 2 * MOST_WORK)


def _dense_cost(ordered: Sequence[Operator]) -> _Cost:
    systems: Systems = {}
    most = work = 0
    for operator in ordered:
        shared = {label: size for label, size in operator.systems.items() if label in systems}
        systems = _joined(systems, operator.systems)
        most = max(most, _entries(systems))
        work += _entries(systems) * (_entries(shared) + _WORK_PER_ENTRY)
    return _Cost(most, work)


def _sweep_cost(ordered: Sequence[Operator], visible: Collection[Name]) -> _Cost:
    systems: Systems = {}
    stored = most = work = 0
    for operator in ordered:
        rows, systems = _entries(systems), _joined(systems, operator.systems)
        entries = rows * _entries(systems)
        stored += rows**2
        most = max(most, stored + entries)
        systems = {label: size for label, size in systems.items() if label not in visible}
        work += 3 * entries * (_entries(systems) + _WORK_PER_ENTRY)  # once from each end, and once to join them
    return _Cost(most, work)


def dependence(operators: Sequence[Operator], visible: Collection[Name]) -> dict[Name, float]:
    """`Operator.dependence` of the link product, whose systems are `visible`.

    The product is written down only if that is quicker than a sweep.
    """
    if len(operators) == 1:
        return operators[0].dependence()
    ordered = [operators[k] for k in _sweep_order(operators)]
    dense, swept = _dense_cost(ordered).affordable_work, _sweep_cost(ordered, visible).affordable_work
    require_time(min(dense, swept))
    if dense < swept:
        return functools.reduce(link, ordered).dependence()
    later = list(_fronts(ordered[::-1], visible))
    result = {}
    for operator, left in zip(ordered, _fronts(ordered, visible)):
        right, own = later.pop(), [label for label in operator.systems if label in visible]
        if not own:
            continue
        centre = left.absorb(operator)
        axes = ([1 + centre.labels.index(label) for label in right.labels], list(range(1, right.array.ndim)))
        array = np.tensordot(centre.array, right.array, axes)
        for axis, label in enumerate(own, 1):
            size = operator.systems[label]
            rest = np.moveaxis(array, axis, 0).copy()
            rest[:: size + 1] -= rest[:: size + 1].mean(axis=0)  # take the identity's part off the diagonal
            result[label] = math.sqrt(squared_norm(rest) / squared_norm(array))
    return result


def compare(first: Sequence[Operator], second: Sequence[Operator]) -> Comparison:
    """Compare the link products of two lists of operators that end in the same systems."""
    fronts = [_START, _START]
    log_ratios = []
    for which, operator in _comparison_steps(first, second):
        fronts[which] = fronts[which].absorb(operator)
        reached_by_both = [label for label in fronts[0].labels if label in fronts[1].labels]
        fronts = [front.close(reached_by_both) for front in fronts]
        side_by_side = _compress(np.hstack([front.matrix for front in fronts]))
        parts = np.split(side_by_side, [fronts[0].matrix.shape[1]], axis=1)
        norms = [math.sqrt(squared_norm(part)) for part in parts]
        fronts = [front.with_matrix(part / norm) for front, part, norm in zip(fronts, parts, norms)]
        log_ratios.append(math.log(norms[1] / norms[0]))
    one, other = (front.array for front in fronts)
    sin2 = squared_norm(other - np.vdot(one, other) * one)
    return Comparison(math.fsum(log_ratios), math.log1p(-sin2) if sin2 < 1 else -math.inf)


def _comparison_steps(first: Sequence[Operator], second: Sequence[Operator]) -> list[tuple[int, Operator]]:
    operators = [*first, *second]
    return [(0 if k < len(first) else 1, operators[k]) for k in _sweep_order(operators)]


def product_distance(comparisons: Sequence[Comparison]) -> float:
    """‖⊗P - ⊗W‖ / ‖⊗W‖ for positive operators, from a comparison of each pair of factors.

    The ratios r of the norms multiply, and so do the cosines. The distance is then √((r cos θ - 1)² + (r sin θ)²).
    """
    log_ratio = min(math.fsum(each.log_ratio for each in comparisons), 300)
    log_cos2 = math.fsum(each.log_cos2 for each in comparisons)
    along = math.expm1(log_ratio + log_cos2 / 2)
    return math.hypot(along, math.exp(log_ratio) * math.sqrt(-math.expm1(log_cos2)))


def _fronts(operators: Sequence[Operator], visible: Collection[Name]) -> Iterator[_Front]:
    """The front before each operator, up to a factor."""
    front = _START
    for operator in operators:
        yield front
        front = front.absorb(operator).close([label for label in operator.systems if label in visible])
        matrix = _compress(front.matrix)
        front = front.with_matrix(matrix / math.sqrt(squared_norm(matrix)))


def _compress(matrix: Array) -> Array:
    """A matrix with the same Gram matrix and no more rows than columns."""
    return np.asarray(np.linalg.qr(matrix, mode="r")) if matrix.shape[0] > matrix.shape[1] else matrix


def _joined(first: Systems, second: Systems) -> Systems:
    """The systems that stay open when two operators are linked: those that only one of them has."""
    return {label: size for label, size in {**first, **second}.items() if (label in first) != (label in second)}


def _entries(systems: Systems) -> int:
    return math.prod(systems.values()) ** 2


def _sweep_order(operators: Sequence[Operator]) -> list[int]:
    """Greedily take the neighbour that leaves the least open; among equals, the one that has waited longest."""
    # opt_einsum plans a tree of pairwise contractions, but a sweep needs a line: one operator at a time.
    holders = defaultdict(list)
    for k, operator in enumerate(operators):
        for label in operator.systems:
            holders[label].append(k)
    links = [
        [(other, math.log2(size)) for label, size in operator.systems.items() for other in holders[label] if other != k]
        for k, operator in enumerate(operators)
    ]
    growth = [sum(cost for _, cost in each) for each in links]
    waiting = dict.fromkeys(range(len(operators)))
    neighbours: dict[int, None] = {}
    order = []
    while waiting:
        chosen = min(neighbours or waiting, key=growth.__getitem__)
        order.append(chosen)
        del waiting[chosen]
        neighbours.pop(chosen, None)
        for other, cost in links[chosen]:
            if other in waiting:
                growth[other] -= 2 * cost
                neighbours[other] = None
    return order
