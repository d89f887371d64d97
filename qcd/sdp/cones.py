"""The cones of processes whose order is fixed, dynamical, or under quantum control. Each holds the one before.

In the first two, a member is a sum of positive terms, one for each order. Among fixed orders each term is a comb. The
dynamical cone is that of Wechs, Abbott and Branciard (New J. Phys. 21, 013027). In the quantum cone there is a term
for each step of the circuit instead, and only the final steps add up to the process. `conditions.py` has the equations.

The classical memories of one order are a cone too. It is no SDP, so `classical/` bounds it from outside and inside.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

from qcd.algebra.dims import Dims
from qcd.sdp.classical.steps import TimeSteps
from qcd.sdp.conditions import Conditions, Order, Step, cancelling_groups
from qcd.support.arrays import Array
from qcd.support.errors import InputError, TooLargeError, check_choice
from qcd.support.limits import format_count, require_memory

CONES = {
    "fixed": "fixed orders",
    "dynamical": "dynamical orders",
    "quantum": "quantum-controlled orders",
    "classical": "classical memories in the order",
}
MAX_CLASSICAL_SIDE = 256  # without the outputs after the last input
MAX_SDP_SIDE = 1024
MAX_ENTRIES = 2**22  # terms × side²

_MAX_ORDERS = math.factorial(8)
_BYTES_PER_ENTRY = 200  # the splitting's history and the certificates, for complex terms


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
        if kind == "classical":
            return cls._of_classical_memory(dims, orders)
        if orders is None:
            count = math.factorial(len(_free_parties(dims, kind)))
            if kind != "quantum" or count > _MAX_ORDERS or dims.side > MAX_SDP_SIDE:
                _require_size(dims, count)
            cone = cls(dims, tuple(sufficient_orders(dims, kind)), kind, True)
        else:
            named = check_orders(dims, orders)
            cone = cls(dims, named, kind, all(order in named for order in sufficient_orders(dims, kind)))
        _require_size(dims, len(cone.steps), "steps" if kind == "quantum" else "orders")
        return cone

    @classmethod
    def _of_classical_memory(cls, dims: Dims, orders: Iterable[Iterable[int]] | None) -> "Cone":
        if orders is None or len(named := check_orders(dims, orders)) > 1:
            raise InputError("Classical memory needs the one order of the time steps, as in --orders 1,2,3 (orders=).")
        if (side := TimeSteps(dims, named[0]).side) > MAX_CLASSICAL_SIDE or dims.side > MAX_SDP_SIDE:
            raise TooLargeError(
                f"The problem is too large: these time steps span a side of {format_count(side)}, in a matrix of side "
                f"{format_count(dims.side)}. For classical memory the limits are {MAX_CLASSICAL_SIDE} and "
                f"{MAX_SDP_SIDE}."
            )
        return cls(dims, named, "classical", False)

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
        return CONES[self.kind] + named

    @property
    def steps(self) -> tuple[Step, ...]:
        """For each term, the parties that have acted and the one that acts next. An order's term is its last step."""
        return conditions_of(self).steps

    @cached_property
    def groups(self) -> Array:
        """[order, sector] → -1 if the order allows the sector, or else the first order of those it must cancel with."""
        return cancelling_groups(self.dims, self.orders, self.kind == "dynamical")

    def project(self, terms: Array, total: Array | None = None) -> Array:
        """The nearest terms that meet the linear conditions, and sum to `total` as far as the orders allow."""
        return conditions_of(self).project(terms, total)

    @cached_property
    def _conditions(self) -> Conditions:
        return Conditions(self.dims, self.orders, self.kind)


def conditions_of(cone: Cone) -> Conditions:
    """The equations behind a cone, which are no part of its public face."""
    return cone._conditions


def sufficient_orders(dims: Dims, kind: str = "fixed") -> Iterator[Order]:
    """Orders that give the same cone as all orders do."""
    free = _free_parties(dims, kind)
    last = [party for party in dims.numbers if dims.party(party).output == 1]
    first = [party for party in dims.numbers if party not in free and party not in last]
    return ((*first, *order, *last) for order in itertools.permutations(free))


def check_orders(dims: Dims, orders: Iterable[Iterable[int]]) -> tuple[Order, ...]:
    try:
        named = tuple(dict.fromkeys(map(dims.check_order, orders)))
    except TypeError:
        named = ()
    if not named:
        raise InputError(f"orders must be a list of orders, such as [[1, 2], [2, 1]]; got {orders!r}.")
    return named


def _free_parties(dims: Dims, kind: str) -> list[int]:
    """Nothing is lost by putting a party without an output last, or among fixed orders one without an input first."""
    senders = [party for party in dims.numbers if dims.party(party).output > 1]
    return [party for party in senders if dims.party(party).input > 1 or kind != "fixed"]


def _require_size(dims: Dims, count: int, what: str = "orders") -> None:
    entries = count * dims.side**2
    advice = "Name fewer orders with --orders, or trace out open subsystems and parties that do not matter."
    if dims.side > MAX_SDP_SIDE or entries > MAX_ENTRIES:
        raise TooLargeError(
            f"The problem is too large: {format_count(count)} {what} of a matrix of side {format_count(dims.side)} "
            f"have {format_count(entries)} entries, and the limits are {MAX_ENTRIES} entries and side {MAX_SDP_SIDE}. "
            f"{advice}"
        )
    require_memory(entries * _BYTES_PER_ENTRY, f"An SDP with {count} {what} of side {dims.side}", advice)
