"""Which sectors a DAG allows, and which lists of DAGs allow all the sectors of a process."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from qcd.algebra import sectors
from qcd.algebra.dims import Arrow, Dims, Wire
from qcd.algebra.graph import edges_of, layers_of, respects
from qcd.mixtures.term_coordinates import Dag, Target, families
from qcd.sdp.conditions import Order
from qcd.support.arrays import Array

_MOST_BRANCHES = 1500


def first_order(dims: Dims, dag: Sequence[Arrow], orders: Sequence[Order] | None) -> Order | None:
    """An order that the arrows respect: the first of `orders`, or any if there is no such list."""
    edges = edges_of(dag)
    if orders is not None:
        return next((order for order in orders if respects([[party] for party in order], edges)), None)
    layers = layers_of(dims.numbers, edges)
    return None if layers is None else tuple(party for layer in layers for party in layer)


@functools.lru_cache(maxsize=16)
def wire_bits(dims: Dims) -> dict[Wire, int]:
    return {wire: 1 << k for k, wire in enumerate(dims.sizes)}


def allowed_sectors(dims: Dims, dag: Dag) -> Array:
    """A Markovian process touches an output only together with the input that it feeds."""
    return _stray_outputs(dims, dag, sectors.all_sectors(dims)) == 0


def _stray_outputs(dims: Dims, dag: Dag, some: Array) -> Array:
    """For each of these sectors, the outputs that it touches without an input that they feed."""
    bit = wire_bits(dims)
    stray = some & sum(bit[wire] for wire in dims.outputs)
    for arrow in dag:
        stray = np.where(some & bit[Wire(arrow.target)], stray & ~bit[arrow.wire], stray)
    return stray


class ForcedArrows:
    """The arrows that the sectors of a process force on its Markovian terms, whatever their channels are.

    1. A sector that is present must be allowed by some term. In that term, each output that the sector touches feeds
       one of the inputs that it touches.
    2. A term is a product. So if it has a sector, it also has the part of that sector in each of its families. Where
       the process lacks that part, a second term must allow it, in order to cancel it.

    The search takes a sector that breaks one of these rules, tries each way of adding arrows to mend that, and repeats.
    """

    def __init__(self, target: Target, orders: Sequence[Order] | None, tol: float) -> None:
        self._dims, self._orders, self._bit = target.dims, orders, wire_bits(target.dims)
        self._norms, self._tol = np.sqrt(target.weights), tol
        self._present = np.flatnonzero(self._norms > tol)
        self._is_absent = target.all_weights <= tol**2
        self._inputs_touched = target.inputs_touched[self._present].astype(float)
        self._ways = functools.cache(self._count_ways)
        self._allowed = functools.cache(functools.partial(allowed_sectors, target.dims))
        self.is_exhaustive = True  # whether the last search has been followed to its end

    def lists(self, count: int) -> Iterator[tuple[Dag, ...]]:
        """Lists of `count` DAGs. Every decomposition into so many terms has all the arrows of one of them."""
        self.is_exhaustive = True
        seen: set[tuple[Dag, ...]] = set()
        pending: list[tuple[Dag, ...]] = [((),) * count]
        while pending:
            dags = pending.pop()
            wanted = self._not_allowed(dags) or self._not_cancelled(dags)
            if not wanted:
                yield dags
            for sector, k in itertools.product(wanted, range(count)):
                if self._allowed(dags[k])[sector] or dags[k] in dags[:k]:
                    continue
                for larger in self._extensions(dags[k], sector):
                    following = tuple(sorted((*dags[:k], larger, *dags[k + 1 :])))
                    if following not in seen:
                        seen.add(following)
                        pending.append(following)
            if len(seen) > _MOST_BRANCHES:
                self.is_exhaustive = False
                return

    def _not_allowed(self, dags: Sequence[Dag]) -> list[int]:
        """Of the sectors that break rule 1, the one with the fewest ways to mend it."""
        ways = np.sum([self._ways(dag) for dag in dags], axis=0)
        return [int(self._present[ways.argmin()])] if np.isfinite(ways).any() else []

    def _not_cancelled(self, dags: Sequence[Dag]) -> list[int]:
        """A sector for which every term that allows it breaks rule 2, and their parts. A further term must allow one.

        Of n terms, one has at least 1/n of the sector. The other families make a part larger by at most √side.
        """
        strong = np.flatnonzero(self._norms > self._tol * (1 + 2 * len(dags) * math.sqrt(self._dims.side)))
        is_lone = self._is_absent & (np.sum([self._allowed(dag) for dag in dags], axis=0) == 1)
        parts = np.zeros((len(dags), len(strong)), dtype=np.intp)  # a part that breaks the rule, or 0
        is_mended = np.zeros(len(strong), dtype=bool)
        for own, dag in zip(parts, dags):
            is_allowed = self._allowed(dag)[strong]
            for family in families(self._dims, dag):
                part = strong & sum(self._bit[wire] for wire in family)
                np.copyto(own, part, where=is_allowed & is_lone[part])
            is_mended |= is_allowed & (own == 0)
        if is_mended.all():
            return []
        first = is_mended.argmin()
        return [int(strong[first]), *(part for part in parts[:, first].tolist() if part)]

    def _count_ways(self, dag: Dag) -> Array:
        """For each present sector, about how many sets of new arrows would allow it; ∞ if it is allowed already."""
        stray = _stray_outputs(self._dims, dag, self._present)
        taken = sum(self._bit[arrow.wire] for arrow in dag)
        return np.where(stray == 0, np.inf, (stray & taken == 0) * self._inputs_touched ** np.bitwise_count(stray))

    def _extensions(self, dag: Dag, sector: int) -> Iterator[Dag]:
        """The DAG with the new arrows that make it allow the sector, in each way."""
        taken = {arrow.wire for arrow in dag}
        if any(sector & self._bit[arrow.wire] and not sector & self._bit[Wire(arrow.target)] for arrow in dag):
            return
        sources = [wire for wire in self._dims.outputs if sector & self._bit[wire] and wire not in taken]
        targets = [wire.party for wire in self._dims.inputs if sector & self._bit[wire]]
        for chosen in itertools.product(targets, repeat=len(sources)):
            larger = tuple(sorted([*dag, *map(Wire.to, sources, chosen)]))
            if first_order(self._dims, larger, self._orders) is not None:
                yield larger
