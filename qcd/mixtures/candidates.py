"""The lists of DAGs that are worth fitting to a process, read from its sectors and from the ranks of its parts."""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from qcd.algebra import sectors
from qcd.algebra.basis import coordinate_sectors
from qcd.algebra.covering import Covers
from qcd.algebra.dims import Wire
from qcd.mixtures.dags import ForcedArrows, allowed_sectors, first_order, wire_bits
from qcd.mixtures.term_coordinates import Dag, Target, families
from qcd.sdp.conditions import Order
from qcd.support.arrays import Array, outer_product

_MOST_LISTS = 12  # for each number of terms

_MAX_PARAMETERS = 1200  # of one term
_MOST_REPEATS = 2  # more terms on one DAG are better described as a comb with classical memory
_MOST_DAGS = 20_000


class Candidates:
    def __init__(self, target: Target, orders: Sequence[Order] | None, tol: float) -> None:
        self._target, self._dims, self._orders, self._tol = target, target.dims, orders, tol
        self._bit = wire_bits(target.dims)
        self.allowed = functools.cache(functools.partial(allowed_sectors, target.dims))
        self._ranks: dict[tuple[int, bytes], int] = {}
        self._parts: dict[int, tuple[Array, Array]] = {}

    def typical(self, count: int) -> list[tuple[Dag, ...]]:
        """Lists of `count` of the largest DAGs that have the sectors which generic channels would give, best first."""
        dags = self.typical_dags
        covers = [tuple(dags[k] for k in cover) for cover in self._covers.of_at_most(count)]
        lists = []
        for cover in sorted(covers, key=self._mismatch)[: 2 * _MOST_LISTS]:
            for start in dict.fromkeys([self._with_repeats(cover, count), cover]):
                extras = itertools.combinations_with_replacement(dict.fromkeys([*cover, *dags]), count - len(start))
                lists += [tuple(sorted(start + extra)) for extra in itertools.islice(extras, 2 * _MOST_LISTS)]
        return self._best(lists)

    def forced(self, counts: Iterable[int]) -> list[tuple[Dag, ...]]:
        """The shortest lists with only the arrows that they must have, for where sectors are missing or cancel."""
        search = ForcedArrows(self._target, self._orders, self._tol)
        for count in counts:
            if found := list(itertools.islice(search.lists(count), 2 * _MOST_LISTS)):
                return self._best([dags for dags in found if all(map(self._is_small, dags))])
            if not search.is_exhaustive:
                break
        return []

    def could_fit(self, dags: Sequence[Dag]) -> bool:
        """False if the sectors or the ranks prove that terms on these DAGs cannot come within the tolerance."""
        is_covered = self._target.weights[~self._reached(dags)].sum() <= self._tol**2
        return bool(is_covered) and self._short_of(dags) is None

    def own_part(self, dag: Dag, dags: Sequence[Dag | None]) -> float:
        """The relative norm of the sectors that this DAG allows and no different one of the list does."""
        others = [other for other in dags if other is not None and other != dag]
        return math.sqrt(self._target.weights[self.allowed(dag) & ~self._reached(others)].sum())

    def _best(self, lists: list[tuple[Dag, ...]]) -> list[tuple[Dag, ...]]:
        lists = [dags for dags in lists if max(map(dags.count, dags)) <= _MOST_REPEATS]
        ranked = sorted(dict.fromkeys(lists), key=self._mismatch)[: 4 * _MOST_LISTS]
        return list(itertools.islice(filter(self.could_fit, ranked), _MOST_LISTS))

    def _reached(self, dags: Sequence[Dag]) -> Array:
        return functools.reduce(np.logical_or, map(self.allowed, dags), sectors.all_sectors(self._dims) == 0)

    def _mismatch(self, dags: Sequence[Dag]) -> tuple[float, int]:
        """The weight of what the DAGs leave out, and the number of sectors that they allow and the process lacks."""
        reached = self._reached(dags)
        return float(self._target.weights[self._present & ~reached].sum()), int(np.sum(reached & ~self._present))

    @cached_property
    def _present(self) -> Array:
        """The sectors that the tolerance cannot explain, or that stand out from the noise among those it can."""
        weights = self._target.all_weights
        sizes = outer_product([np.array([1, size * size - 1]) for size in reversed(self._target.sizes)])
        density = weights / sizes
        ranked = np.argsort(density)
        faint = ranked[np.cumsum(weights[ranked]) <= self._tol**2]
        valid = faint[sectors.valid_sectors(self._dims)[faint]]
        noise = 0.0
        if len(valid):  # the median density, over the coordinates of the faint sectors
            noise = density[valid[np.searchsorted(np.cumsum(sizes[valid]), sizes[valid].sum() / 2)]]
        present = np.ones(len(sizes), dtype=bool)
        present[faint] = density[faint] > max(10 * noise, 1e-26)
        return present

    @cached_property
    def _covers(self) -> Covers:
        allowed = np.array([self.allowed(dag) for dag in self.typical_dags])
        return Covers(allowed, self._target.weights, self._tol**2)

    @cached_property
    def typical_dags(self) -> list[Dag]:
        largest: dict[Dag, frozenset[object]] = {}
        for dag in sorted(itertools.islice(self._grown((), [0], 0), _MOST_DAGS), key=len, reverse=True):
            if not any(map(frozenset(dag).issubset, largest.values())):
                largest[dag] = frozenset(dag)
        return list(largest)

    def _grown(self, dag: Dag, unions: list[int], done: int) -> Iterator[Dag]:
        """Give parents to one input after another.

        Generic channels give the sector of each whole family, and that of any families together. These `unions` must
        all be present, which soon ends the growth of a DAG that does not occur.
        """
        if done == len(self._dims.inputs):
            yield dag
            return
        end = self._dims.inputs[done]
        for family in self._present_families[end]:
            if family & unions[-1] or not self._present[np.array(unions) | family].all():
                continue
            parents = [wire for wire in self._dims.outputs if family & self._bit[wire]]
            larger = tuple(sorted([*dag, *(wire.to(end.party) for wire in parents)]))
            if first_order(self._dims, larger, self._orders) is not None and self._is_small(larger):
                yield from self._grown(larger, unions + [union | family for union in unions], done + 1)
        yield from self._grown(dag, unions, done + 1)

    @cached_property
    def _present_families(self) -> dict[Wire, list[int]]:
        """For each input, the sectors that touch it with some outputs, and no other input."""
        present, inputs = np.flatnonzero(self._present), sectors.bits(self._dims, self._dims.inputs)
        with_outputs = present[present & ~inputs != 0]
        return {end: with_outputs[with_outputs & inputs == self._bit[end]].tolist() for end in self._dims.inputs}

    def _is_small(self, dag: Dag) -> bool:
        sizes = self._dims.sizes
        sides = [math.prod(sizes[wire] for wire in family) for family in families(self._dims, dag)]
        return sum(side * side for side in sides) <= _MAX_PARAMETERS

    def _with_repeats(self, dags: tuple[Dag, ...], most: int) -> tuple[Dag, ...]:
        """The list with its DAGs repeated as the ranks call for, up to `most` in all."""
        while len(dags) < most and (short := self._short_of(dags)) is not None and dags.count(short) < _MOST_REPEATS:
            dags = (*dags, short)
        return dags

    def _short_of(self, dags: Sequence[Dag]) -> Dag | None:
        """A DAG with a family that too few of the terms have, if there is one.

        Write the process as a matrix whose rows are the coordinates of the family's sector, and whose columns are those
        of all other systems. A term with that family is a product across this cut, and has rank 1. So take some of
        these terms, and leave out the columns that any other term can reach. The rank of the rest is at most their
        number.
        """
        own = {dag: {sum(map(self._bit.__getitem__, each)) for each in families(self._dims, dag)} for dag in dags}
        for dag, its_families in own.items():
            different = [other for other in dags if other != dag]
            for family in sorted(its_families):
                for others in (different, [other for other in different if family not in own[other]]):
                    if self._rank(family, self._target.considered & ~self._reached(others)) > len(dags) - len(others):
                        return dag
        return None

    def _rank(self, family: int, kept: Array) -> int:
        """The least rank within the tolerance of the family's matrix, with only the `kept` sectors."""
        if (key := (family, kept.tobytes())) not in self._ranks:
            matrix, column_sectors = self._part(family)
            columns = matrix[:, kept[column_sectors]]
            self._ranks[key] = least_rank(columns, self._tol)
        return self._ranks[key]

    def _part(self, family: int) -> tuple[Array, Array]:
        """The family's matrix without its columns of zeros, and the sector of each column."""
        if family not in self._parts:
            target, owners = self._target, coordinate_sectors(self._target.sizes)
            places = target.support[owners[target.support] & family == family]
            own = np.zeros_like(places)
            for k, size in enumerate(target.shape):
                if family >> k & 1:
                    stride = math.prod(target.shape[k + 1 :])
                    own += places // stride % size * stride
            distinct_rows, rows = np.unique(own, return_inverse=True)
            distinct_columns, columns = np.unique(places - own, return_inverse=True)
            matrix = np.zeros((len(distinct_rows), len(distinct_columns)))
            matrix[rows, columns] = target.coordinates[places] / target.norm
            self._parts[family] = matrix, owners[distinct_columns] | family
        return self._parts[family]


def least_rank(matrix: Array, tol: float) -> int:
    """The least rank of any matrix within `tol` of this one, whose norm is at most 1."""
    if not matrix.size:
        return 0
    squares = np.linalg.eigvalsh(matrix @ matrix.T)
    return int(np.sum(np.cumsum(squares) > tol**2 + 1e-14))  # the allowance is for the rounding of the squares


def least_terms(target: Target, tol: float, noise: bool) -> int:
    """A lower bound on the number of Markovian terms, not counting white `noise` if that may be added.

    With the outputs traced out each term is a product state, so it adds at most 1 to the rank across any cut. White
    noise reaches only the first row and column.
    """
    chosen = tuple(slice(None) if wire.is_input else 0 for wire in target.dims.sizes)
    table = target.coordinates.reshape(target.shape)[chosen] / target.norm
    least = 1
    for size in range(1, table.ndim // 2 + 1):
        for cut in itertools.combinations(range(table.ndim), size):
            matrix = np.moveaxis(table, cut, range(size)).reshape(math.prod(table.shape[k] for k in cut), -1)
            if len(matrix) > matrix.shape[1]:
                matrix = matrix.T
            least = max(least, least_rank(matrix[1:] if noise else matrix, tol))
    return least
