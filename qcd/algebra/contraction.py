"""Contracting connected operators one at a time, in an order that keeps few wires open.

The operators form a network, and a *wire* is one of their systems. A wire that two operators share is summed over by
the link product. The wires that remain in the product W are *visible*. A *sweep* multiplies the operators into one
tensor, one at a time. Part of the way through, a wire is *open* if it has an axis of its own in that tensor. A shared
wire stays open until its second operator is taken in. A visible wire stays open until it is *closed*, which means that
its axis is merged into the rows of the matrix L below. *Work* is a rough count of multiplications.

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
# The last sentence of the error for a contraction that is refused.
_WHY_TOO_LARGE = "Too many systems must be held at once, in whichever order the channels are composed."

# Work is counted in multiplications, roughly. One core does about 10¹⁰ of them in a second.
QUICK_WORK = 3e9  # about 0.3 seconds: a contraction that needs no more than this counts as cheap
MOST_WORK = 3e13  # about 50 minutes: a contraction that needs more is refused
_WORK_PER_ENTRY = 40  # for moving an entry about, which takes longer than multiplying it


class NormAndAngle(NamedTuple):
    """How an operator P differs from a reference W, in norm and in direction.

    `log_ratio` is log(‖P‖ / ‖W‖), and `log_cos2` is log cos²θ, where cos θ = |Tr W†P| / (‖W‖ ‖P‖). Both are 0 if P = W.
    """

    log_ratio: float
    log_cos2: float


class _PartialContraction(NamedTuple):
    """The operators that a sweep has taken in so far, as one tensor.

    Axis 0 of `array` stands for all the closed wires. Each open wire, in the order of `labels`, has one further axis of
    size d², for its row and column together.
    """

    array: Array
    labels: list[Hashable]

    def absorb(self, operator: Operator) -> "_PartialContraction":
        """This tensor linked with one more operator. Shared wires are summed over, and its other wires become open."""
        labels = list(operator.systems)
        tensor = operator.tensor.transpose(paired_axes(len(labels))).reshape([d * d for d in operator.systems.values()])
        shared = [label for label in labels if label in self.labels]
        axes = ([1 + self.labels.index(label) for label in shared], [labels.index(label) for label in shared])
        remaining = [label for label in self.labels + labels if label not in shared]
        return _PartialContraction(np.tensordot(self.array, tensor, axes), remaining)

    def close(self, closing: Sequence[Hashable]) -> "_PartialContraction":
        """This tensor with the axes of the open wires in `closing` merged into axis 0."""
        remaining = [label for label in self.labels if label not in closing]
        array = self.array.transpose(0, *(1 + self.labels.index(label) for label in (*closing, *remaining)))
        return _PartialContraction(array.reshape(-1, *array.shape[1 + len(closing) :]), remaining)

    @property
    def matrix(self) -> Array:
        """The tensor as the matrix L, with rows for the closed wires and columns for the open wires."""
        return self.array.reshape(len(self.array), -1)

    def with_matrix(self, matrix: Array) -> "_PartialContraction":
        """A tensor with the same open wires, and with `matrix` in place of L. The number of rows may differ."""
        return _PartialContraction(matrix.reshape(-1, *self.array.shape[1:]), self.labels)


_NOTHING_CONTRACTED = _PartialContraction(np.ones(1), [])  # the number 1, from which every sweep starts


def contract(operators: Sequence[Operator]) -> Operator:
    """The link product of connected operators, written down as one matrix. It is an error if memory is too small."""
    ordered = [operators[k] for k in _sweep_order(operators)]
    require_memory(_dense_cost(ordered).entries * _BYTES_PER_ENTRY // 2, "Writing down this part of the network")
    return functools.reduce(link, ordered)


def require_affordable_work(work: float, most: float | None = None) -> None:
    """Raise a TooLargeError if `work` is more multiplications than `most`, which by default is MOST_WORK."""
    if work > (most or MOST_WORK):
        raise TooLargeError(
            f"This contraction is too large: it needs about an hour or more, or too much memory. {_WHY_TOO_LARGE}"
        )


def dependence_work(operators: Sequence[Operator], visible: Collection[Name]) -> float:
    """An estimate of the multiplications that `dependence` needs, by the cheaper of its two methods."""
    ordered = [operators[k] for k in _sweep_order(operators)]
    return min(_dense_cost(ordered).affordable_work, _sweep_cost(ordered, visible).affordable_work)


def comparison_work(first: Sequence[Operator], second: Sequence[Operator]) -> float:
    """An estimate of the multiplications that `compare` needs, from the shapes of its arrays at each step."""
    open_wires: list[Systems] = [{}, {}]
    rows, cost = 1, _ContractionCost(0, 0)
    for which, operator in _comparison_steps(first, second):
        open_wires[which] = _open_after_link(open_wires[which], operator.systems)
        entries = rows * sum(map(_entry_count, open_wires))
        closing = {label: size for label, size in open_wires[0].items() if label in open_wires[1]}
        open_wires = [{label: size for label, size in each.items() if label not in closing} for each in open_wires]
        rows = min(rows * _entry_count(closing), sum(map(_entry_count, open_wires)))
        cost = _ContractionCost(max(cost.entries, entries), cost.work + entries * (rows + _WORK_PER_ENTRY))
    return cost.affordable_work


class _ContractionCost(NamedTuple):
    """An estimate of the memory and the time that a contraction needs."""

    entries: int  # the most matrix entries that are held at once
    work: int  # multiplications

    @property
    def affordable_work(self) -> float:
        """The number to compare with MOST_WORK, above which a contraction is refused.

        It is `work` (capped at 10¹⁰⁰) if the entries fit in memory. If they do not, it is raised to at least
        2 · MOST_WORK, so that one comparison refuses both what is too slow and what is too large.
        """
        work = float(min(self.work, 10**100))
        fits_in_memory = self.entries * _BYTES_PER_ENTRY <= memory_limit()
        return work if fits_in_memory else max(work, 2 * MOST_WORK)


def _dense_cost(ordered: Sequence[Operator]) -> _ContractionCost:
    """The cost of writing down the link product, by linking the operators one after another in this order."""
    systems: Systems = {}
    most = work = 0
    for operator in ordered:
        shared = {label: size for label, size in operator.systems.items() if label in systems}
        systems = _open_after_link(systems, operator.systems)
        most = max(most, _entry_count(systems))
        work += _entry_count(systems) * (_entry_count(shared) + _WORK_PER_ENTRY)
    return _ContractionCost(most, work)


def _sweep_cost(ordered: Sequence[Operator], visible: Collection[Name]) -> _ContractionCost:
    """The cost of finding `dependence` by QR sweeps from both ends of this order, without writing down the product."""
    systems: Systems = {}
    stored = most = work = 0
    for operator in ordered:
        rows, systems = _entry_count(systems), _open_after_link(systems, operator.systems)
        entries = rows * _entry_count(systems)
        stored += rows**2
        most = max(most, stored + entries)
        systems = {label: size for label, size in systems.items() if label not in visible}
        work += 3 * entries * (_entry_count(systems) + _WORK_PER_ENTRY)  # once from each end, and once to join them
    return _ContractionCost(most, work)


def dependence(operators: Sequence[Operator], visible: Collection[Name]) -> dict[Name, float]:
    """For each visible system X, how much the link product W depends on it: ‖W - Tr_X W ⊗ 1/d_X‖ / ‖W‖.

    This is `Operator.dependence` of W. But W is written down only if that is quicker than a sweep.
    """
    if len(operators) == 1:
        return operators[0].dependence()
    ordered = [operators[k] for k in _sweep_order(operators)]
    dense, swept = _dense_cost(ordered).affordable_work, _sweep_cost(ordered, visible).affordable_work
    require_affordable_work(min(dense, swept))
    if dense < swept:
        return functools.reduce(link, ordered).dependence()
    later = list(_partial_contractions(ordered[::-1], visible))
    result = {}
    for operator, left in zip(ordered, _partial_contractions(ordered, visible)):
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


def compare(first: Sequence[Operator], second: Sequence[Operator]) -> NormAndAngle:
    """The ratio of norms and the angle between W, the link product of `first`, and P, the link product of `second`.

    W and P must be on the same systems. Neither is written down.
    """
    partials = [_NOTHING_CONTRACTED, _NOTHING_CONTRACTED]
    log_ratios = []
    for which, operator in _comparison_steps(first, second):
        partials[which] = partials[which].absorb(operator)
        open_in_both = [label for label in partials[0].labels if label in partials[1].labels]
        partials = [partial.close(open_in_both) for partial in partials]
        side_by_side = _compress(np.hstack([partial.matrix for partial in partials]))
        parts = np.split(side_by_side, [partials[0].matrix.shape[1]], axis=1)
        norms = [math.sqrt(squared_norm(part)) for part in parts]
        partials = [partial.with_matrix(part / norm) for partial, part, norm in zip(partials, parts, norms)]
        log_ratios.append(math.log(norms[1] / norms[0]))
    one, other = (partial.array for partial in partials)
    sin2 = squared_norm(other - np.vdot(one, other) * one)
    return NormAndAngle(math.fsum(log_ratios), math.log1p(-sin2) if sin2 < 1 else -math.inf)


def _comparison_steps(first: Sequence[Operator], second: Sequence[Operator]) -> list[tuple[int, Operator]]:
    """The operators of both lists in the order that `compare` takes, each with 0 for `first` or 1 for `second`."""
    operators = [*first, *second]
    return [(0 if k < len(first) else 1, operators[k]) for k in _sweep_order(operators)]


def product_distance(comparisons: Sequence[NormAndAngle]) -> float:
    """The relative distance ‖⊗P - ⊗W‖ / ‖⊗W‖ for positive operators, from a comparison of each pair of factors.

    The ratios r of the norms multiply, and so do the cosines. The distance is then √((r cos θ - 1)² + (r sin θ)²).
    """
    log_ratio = min(math.fsum(each.log_ratio for each in comparisons), 300)
    log_cos2 = math.fsum(each.log_cos2 for each in comparisons)
    along = math.expm1(log_ratio + log_cos2 / 2)
    return math.hypot(along, math.exp(log_ratio) * math.sqrt(-math.expm1(log_cos2)))


def _partial_contractions(operators: Sequence[Operator], visible: Collection[Name]) -> Iterator[_PartialContraction]:
    """Yield, for each operator, the contraction of all operators before it, compressed by QR and scaled to norm 1."""
    partial = _NOTHING_CONTRACTED
    for operator in operators:
        yield partial
        partial = partial.absorb(operator).close([label for label in operator.systems if label in visible])
        matrix = _compress(partial.matrix)
        partial = partial.with_matrix(matrix / math.sqrt(squared_norm(matrix)))


def _compress(matrix: Array) -> Array:
    """A matrix T with T†T = M†M and no more rows than columns: the triangular T of M = Q T if M is tall, else M."""
    return np.asarray(np.linalg.qr(matrix, mode="r")) if matrix.shape[0] > matrix.shape[1] else matrix


def _open_after_link(first: Systems, second: Systems) -> Systems:
    """The systems that stay open when two operators are linked, which are the systems that only one of them has."""
    return {label: size for label, size in {**first, **second}.items() if (label in first) != (label in second)}


def _entry_count(systems: Systems) -> int:
    """The number of entries of a matrix on these systems: the square of the product of their dimensions."""
    return math.prod(systems.values()) ** 2


def _sweep_order(operators: Sequence[Operator]) -> list[int]:
    """An order in which to take the operators so that few wires are open at once, as positions in `operators`.

    The choice is greedy. Among the operators that share a system with one already taken, the next is the operator that
    leaves the smallest dimension open between taken and untaken operators. A tie goes to the operator that has waited
    longest.
    """
    # opt_einsum plans a tree of pairwise contractions, but a sweep needs a line: one operator at a time.
    holders = defaultdict(list)
    for k, operator in enumerate(operators):
        for label in operator.systems:
            holders[label].append(k)
    links = [
        [(other, math.log2(size)) for label, size in operator.systems.items() for other in holders[label] if other != k]
        for k, operator in enumerate(operators)
    ]
    # For each operator, how much taking it next would add to log₂ of the dimension that is open.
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
