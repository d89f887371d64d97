"""The cones of processes that have a causal order.

A member is a sum of positive terms, one per order. In the cone of fixed orders each term is a comb, so it has none of
the sectors that its order forbids. In the dynamical cone (Wechs, Abbott and Branciard, New J. Phys. 21, 013027) a
forbidden sector need only cancel among the orders that agree up to the last party it touches.
"""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from qcd.algebra import sectors
from qcd.algebra.basis import coordinate_sectors, from_coordinates, to_coordinates
from qcd.algebra.dims import Dims
from qcd.support.arrays import Array
from qcd.support.errors import InputError, TooLargeError, check_choice
from qcd.support.limits import format_count

Order: TypeAlias = tuple[int, ...]

CONES = ("fixed", "dynamical")
MAX_SIDE = 1024
MAX_ENTRIES = 2**22  # orders × side²


@dataclass(frozen=True)
class Cone:
    dims: Dims
    orders: tuple[Order, ...]
    kind: str
    complete: bool  # whether every order that is left out is covered by one that is listed

    @classmethod
    def of(cls, dims: Dims, orders: Iterable[Iterable[int]] | None = None, kind: str = "fixed") -> "Cone":
        """The cone over the given orders, or over all. Refused if it is too large to solve."""
        check_choice("cone", kind, CONES)
        # Nothing is lost by putting a party without an output last, or among fixed orders one without an input first.
        last = [p for p in dims.numbers if dims.party(p).output == 1]
        first = [p for p in dims.numbers if dims.party(p).input == 1 and p not in last and kind == "fixed"]
        middle = sorted(set(dims.numbers) - {*first, *last})
        needed = ((*first, *order, *last) for order in itertools.permutations(middle))
        if orders is None:
            _require_size(dims, math.factorial(len(middle)))
            return cls(dims, tuple(needed), kind, True)
        named = check_orders(dims, orders)
        _require_size(dims, len(named))
        return cls(dims, named, kind, all(order in named for order in needed))

    @classmethod
    def of_every_order(cls, dims: Dims) -> "Cone":
        _require_size(dims, math.factorial(len(dims)))
        return cls(dims, tuple(itertools.permutations(dims.numbers)), "fixed", True)

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(self.dims.sizes.values())

    @property
    def description(self) -> str:
        named = "" if self.complete else " " + "; ".join(",".join(map(str, order)) for order in self.orders)
        return f"fixed orders{named}" if self.kind == "fixed" else f"dynamical orders{named}"

    @cached_property
    def groups(self) -> Array:
        """[order, sector] → -1 if the order allows the sector, or else the first order of those it must cancel with."""
        every = sectors.all_sectors(self.dims)
        table = np.empty((len(self.orders), len(every)), dtype=np.intp)
        first_with_prefix: dict[Order, int] = {}
        for k, order in enumerate(self.orders):
            table[k] = k
            if self.kind == "dynamical":
                for length, party in enumerate(order, 1):  # later parties overwrite earlier ones
                    touched = every & sectors.party_bits(self.dims, [party]) != 0
                    table[k, touched] = first_with_prefix.setdefault(order[:length], k)
            table[k, sectors.comb_sectors(self.dims, order)] = -1
        return table

    def project(self, terms: Array, total: Array | None = None) -> Array:
        """The nearest terms that meet the linear conditions, and sum to `total` as far as the orders allow."""
        # Each coordinate of each term is in one sum: with the others of its group, or with all that allow it.
        # The nearest solution takes each sum's excess from its members in equal parts.
        groups = self.groups[:, coordinate_sectors(self.sizes)]
        count = groups.shape[1]
        coordinates = np.array([to_coordinates(term, self.sizes) for term in terms])
        sum_of = (groups + 1) * count + np.arange(count)
        sums = np.bincount(sum_of.ravel(), coordinates.ravel(), count)
        if total is not None:
            sums[:count] -= to_coordinates(total, self.sizes)
        excess = sums[sum_of] / np.bincount(sum_of.ravel())[sum_of]
        if total is None:
            excess[groups < 0] = 0
        projected = np.array([from_coordinates(row, self.sizes) for row in coordinates - excess])
        return projected if np.iscomplexobj(terms) else projected.real


def check_orders(dims: Dims, orders: Iterable[Iterable[int]]) -> tuple[Order, ...]:
    try:
        named = tuple(dict.fromkeys(map(dims.check_order, orders)))
    except TypeError:
        named = ()
    if not named:
        raise InputError(f"orders must be a list of orders, such as [[1, 2], [2, 1]]; got {orders!r}.")
    return named


def _require_size(dims: Dims, count: int) -> None:
    entries = count * dims.side**2
    if dims.side > MAX_SIDE or entries > MAX_ENTRIES:
        raise TooLargeError(
            f"The problem is too large: {format_count(count)} orders of a matrix of side {format_count(dims.side)} "
            f"have {format_count(entries)} entries, and the limits are {MAX_ENTRIES} entries and side {MAX_SIDE}. "
            "Name fewer orders with --orders, or trace out open subsystems and parties that do not matter."
        )
