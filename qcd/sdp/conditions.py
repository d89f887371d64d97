"""The linear conditions of each cone, sector by sector.

A member of a cone is made of positive terms. In a basis whose elements each lie in one sector, every condition
concerns a single coordinate, and is the same for all the coordinates of a sector. So it is a row of numbers, one for
each term. Each sector has one row that gives the coordinate of the process, and some that must give 0. The rows of a
sector are orthogonal to each other, so that a projection onto them takes no solve.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from qcd.algebra import sectors
from qcd.algebra.basis import coordinate_sectors, from_coordinates, to_coordinates
from qcd.algebra.dims import Dims, Wire
from qcd.support.arrays import Array

Order: TypeAlias = tuple[int, ...]


class Step(NamedTuple):
    """A term in which `party` acts next, after the parties in `done`.

    It is the identity on the output of `party`, and on all the parties that are still to come.
    """

    done: frozenset[int]
    party: int


class _Rows(NamedTuple):
    coefficients: sp.csr_array  # [row, term]. Row s gives sector s of the process, and the later rows must give 0
    sectors: Array  # the sector that each row concerns


class Equations(NamedTuple):
    """The rows, written out for each coordinate. The first side² give the coordinates of the process."""

    matrix: sp.csr_array  # it acts on the coordinates that the terms span, one term after another
    coordinates: Array  # the coordinate that each row concerns
    norms: Array  # the squared norm of each row


@dataclass(frozen=True, eq=False)
class Conditions:
    dims: Dims
    orders: tuple[Order, ...]
    kind: str

    @cached_property
    def steps(self) -> tuple[Step, ...]:
        if self.kind == "quantum":
            return tuple(sorted(self._orders_through, key=lambda step: (len(step.done), sorted(step.done), step.party)))
        return tuple(Step(frozenset(order[:-1]), order[-1]) for order in self.orders)

    @cached_property
    def is_final(self) -> Array:
        """Which terms add up to the process."""
        return np.array([len(step.done) == len(self.dims) - 1 for step in self.steps])

    @property
    def terms_per_order(self) -> int:
        return len(self.dims) if self.kind == "quantum" else 1

    @cached_property
    def systems(self) -> list[dict[Wire, int]]:
        """The systems of each term. It is the identity on the others."""
        return [
            {
                wire: size
                for wire, size in self.dims.sizes.items()
                if wire.party in step.done or wire == Wire(step.party)
            }
            for step in self.steps
        ]

    @cached_property
    def reachable_sectors(self) -> Array:
        """Which sectors a member of the cone can have."""
        return np.diff(self._rows.coefficients.indptr)[: 1 << len(self.dims.sizes)] > 0

    @cached_property
    def even_shares(self) -> Array:
        """Each term's multiple of the identity, if the process is the identity and all orders are equally likely."""
        if self.kind != "quantum":
            return np.full(len(self.orders), 1 / len(self.orders))
        return np.array([self._orders_through[step] for step in self.steps]) / len(self.orders)

    def total(self, terms: Array) -> Array:
        """The process that the terms make up."""
        return terms[self.is_final].sum(axis=0)

    def lifts(self, needed: Array) -> Array:
        """Multiples of the identity that are at least those `needed`, and keep the conditions if added to the terms.

        Every order allows the identity. Under quantum control it has to be added along whole orders, so all the
        orders get the same amount.
        """
        if self.kind != "quantum":
            return needed
        return self.even_shares * np.max(needed / self.even_shares)

    def project(self, terms: Array, total: Array | None = None) -> Array:
        """The nearest terms that meet the conditions, and make up `total` as far as the orders allow."""
        sizes, count = tuple(self.dims.sizes.values()), self.dims.side**2
        matrix, _, norms = self.equations
        coordinates = np.array([to_coordinates(term, sizes) for term in terms])
        point = coordinates[self._spanned_coordinates]
        misfit = matrix @ point
        if total is None:
            misfit[:count] = 0
        else:
            misfit[:count] -= to_coordinates(total, sizes)
        coordinates[:] = 0
        coordinates[self._spanned_coordinates] = point - matrix.T @ (misfit / np.where(norms > 0, norms, np.inf))
        projected = np.array([from_coordinates(row, sizes) for row in coordinates])
        return projected if np.iscomplexobj(terms) else projected.real

    @cached_property
    def equations(self) -> Equations:
        owners = coordinate_sectors(tuple(self.dims.sizes.values()))
        members = np.split(np.argsort(owners, kind="stable"), np.cumsum(np.bincount(owners))[:-1])
        columns = np.cumsum(self._spanned_coordinates).reshape(len(self.steps), -1) - 1  # [term, coordinate]
        coefficients, row_sectors = self._rows

        # A row of the process has the number of its coordinate. The others follow, in blocks.
        numbers, count = list(members), len(owners)
        for sector in row_sectors[len(members) :]:
            numbers.append(np.arange(count, count + len(members[sector])))
            count += len(members[sector])
        coordinates = np.concatenate([np.arange(len(owners)), *(members[s] for s in row_sectors[len(members) :])])

        entries = coefficients.tocoo()
        rows = [numbers[row] for row in entries.row]
        places = [columns[term, members[row_sectors[row]]] for row, term in zip(entries.row, entries.col)]
        values = np.repeat(entries.data, [len(each) for each in rows])
        shape = (count, int(columns[-1, -1]) + 1)
        matrix = sp.csr_array((values, (np.concatenate(rows), np.concatenate(places))), shape=shape)
        return Equations(matrix, coordinates, matrix.power(2).sum(axis=1))

    @cached_property
    def _rows(self) -> _Rows:
        if self.kind == "quantum":
            return _quantum_rows(self.dims, self.steps, self._spanned, self.is_final)
        return _classical_rows(cancelling_groups(self.dims, self.orders, self.kind == "dynamical"), self._spanned)

    @cached_property
    def _orders_through(self) -> Counter[Step]:
        return Counter(Step(frozenset(order[:k]), party) for order in self.orders for k, party in enumerate(order))

    @cached_property
    def _spanned(self) -> Array:
        """[term, sector] → whether the sector lies within the term's systems."""
        every = sectors.all_sectors(self.dims)
        return np.array([every & ~sectors.bits(self.dims, systems) == 0 for systems in self.systems])

    @cached_property
    def _spanned_coordinates(self) -> Array:
        return self._spanned[:, coordinate_sectors(tuple(self.dims.sizes.values()))]


def cancelling_groups(dims: Dims, orders: Sequence[Order], dynamical: bool) -> Array:
    """[order, sector] → -1 if the order allows the sector, or else the first order of those it must cancel with.

    Among fixed orders a forbidden sector vanishes in each term. Among dynamical ones it need only cancel among the
    orders that agree up to the last party that it touches.
    """
    every = sectors.all_sectors(dims)
    table = np.empty((len(orders), len(every)), dtype=np.intp)
    first_with_prefix: dict[Order, int] = {}
    for k, order in enumerate(orders):
        table[k] = k
        if dynamical:
            for length, party in enumerate(order, 1):  # later parties overwrite earlier ones
                touched = every & sectors.party_bits(dims, [party]) != 0
                table[k, touched] = first_with_prefix.setdefault(order[:length], k)
        table[k, sectors.comb_sectors(dims, order)] = -1
    return table


def _classical_rows(groups: Array, spanned: Array) -> _Rows:
    """With one term for each order, a row adds up the terms of one group."""
    count = groups.shape[1]
    term, sector = np.nonzero(spanned)
    keys = (groups[term, sector] + 1) * count + sector  # which is the sector itself where it is allowed
    distinct, row = np.unique(np.concatenate([np.arange(count), keys]), return_inverse=True)
    rows = sp.csr_array((np.ones(len(term)), (row[count:], term)), shape=(len(distinct), len(groups)))
    return _Rows(rows, distinct % count)


def _quantum_rows(dims: Dims, steps: Sequence[Step], spanned: Array, is_final: Array) -> _Rows:
    """For each set K of parties, what leaves K is what has reached it (Wechs, Dourdent, Abbott and Branciard):

        Σ_{k ∉ K} Tr_{k_I} V(K, k) = Σ_{k ∈ K} V(K - k, k) ⊗ 1(k_O),

    with W on the left if K is every party. The equation concerns the sectors that touch the parties of K alone.
    """
    stages = sorted({step.done for step in steps if step.done}, key=sorted)
    balance = np.zeros((len(stages), len(steps)))
    for row, stage in zip(balance, stages):
        row += [step.done | {step.party} == stage for step in steps]
        row -= [step.done == stage for step in steps]
    stage_bits = np.array([sectors.party_bits(dims, stage) for stage in stages], dtype=np.intp)

    totals, vanishing, owners = [], [], []
    for sector, has_it in enumerate(spanned.T):
        equations = balance[sector & ~stage_bits == 0] * has_it
        basis = scipy.linalg.orth(equations.T).T
        total = (is_final & has_it).astype(float)
        totals.append(total - basis.T @ (basis @ total))  # it gives the same wherever the equations hold
        vanishing.append(basis)
        owners += [sector] * len(basis)
    rows = np.vstack([totals, *vanishing])
    rows[np.abs(rows) < 1e-12] = 0
    return _Rows(sp.csr_array(rows), np.array([*range(len(totals)), *owners]))
