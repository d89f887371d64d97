"""Decomposing into combs by the SDP, and placing a process that is no mixture among the larger cones."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from qcd.algebra import sectors
from qcd.algebra.basis import keep_sectors
from qcd.algebra.covering import Covers
from qcd.algebra.operator import Operator
from qcd.processes.process import Process
from qcd.sdp.conditions import Order
from qcd.sdp.cones import Cone, conditions_of, sufficient_orders
from qcd.sdp.convex import Nearest, nearest_member
from qcd.sdp.solving.clock import Clock
from qcd.sdp.solving.solvers import DEFAULT_SOLVER
from qcd.sdp.witness import Witness
from qcd.support.errors import TooLargeError

_MOST_TRIALS = 5
_TRIAL_STEPS = 2000  # on a few orders. Too few orders are refuted much sooner
_GLANCE_STEPS = 100
_QUICK_WORK = 3e9  # Σ side³ over the blocks and the steps, which is a few seconds
_QUICK_STEPS = 1000


class OrderCovers:
    """The sets of orders that between them allow all the sectors of a process."""

    def __init__(self, process: Process, named: Sequence[Order] | None, tol: float) -> None:
        self.orders = tuple(named or sufficient_orders(process.dims))
        self._allowed = np.array([sectors.comb_sectors(process.dims, order) for order in self.orders])
        self._weights = weights = process._entries.weights / process._entries.weights.sum()
        self._is_absent = weights <= 1e-6 * tol**2
        self._covers = Covers(self._allowed, weights, tol**2)

    @cached_property
    def smallest(self) -> list[tuple[Order, ...]]:
        """Those with the fewest orders. The best allow few sectors that the process lacks, and much that it has."""

        def excess(cover: tuple[int, ...]) -> tuple[int, float]:
            allowed = self._allowed[list(cover)]
            return int(np.sum(allowed & self._is_absent)), -float(np.sum(allowed @ self._weights))

        for count in range(1, len(self.orders) + 1):
            if found := self._covers.of_at_most(count):
                return [tuple(self.orders[k] for k in cover) for cover in sorted(found, key=excess)]
            if not self._covers.is_exhaustive:
                break
        return []

    def need(self, count: int) -> bool:
        """Whether it is proved that fewer than `count` orders cannot do."""
        return not self._covers.of_at_most(count - 1) and self._covers.is_exhaustive


def nearest_mixture(
    process: Process, covers: OrderCovers, cone: Cone | None, tol: float, solver: str, clock: Clock
) -> Nearest | None:
    """The SDP over the whole `cone`, or if that is too large (None) over a few orders alone.

    A solver spreads the weight over all the orders it is given, so the few that the sectors call for are tried first.
    While witnesses refute them, the nearest set is given the order on which its witness is most negative.
    """
    pending = covers.smallest[:2]
    refuted: list[Witness] = []
    for _ in range(_MOST_TRIALS):
        if refuted and not pending:
            witness = min(refuted, key=lambda each: each.distance(process))
            unused = [order for order in covers.orders if order not in witness.cone.orders]
            pending, refuted = [(*witness.cone.orders, _most_promising(witness, unused))], []
        if not pending or not 0 < len(pending[0]) < len(covers.orders) or clock.expired:
            break
        try:
            few = Cone.of(process.dims, pending.pop(0))
        except TooLargeError:
            break
        trial = nearest_member(process, few, tol, solver, clock, _TRIAL_STEPS)
        if trial.residual <= tol:
            return trial
        if trial.witness is None or trial.distance <= tol:  # it crawls, and would with other orders too
            break
        refuted.append(trial.witness)
    return None if cone is None else nearest_member(process, cone, tol, solver, clock)


def _most_promising(witness: Witness, orders: Sequence[Order]) -> Order:
    dims, sizes = witness.cone.dims, witness.cone.sizes

    def least_eigenvalue(order: Order) -> float:
        allowed = keep_sectors(witness.matrix, sizes, sectors.comb_sectors(dims, order))
        block = Operator(allowed, dims.sizes).trace_out(dims.outputs_of(order[-1]))
        return float(np.linalg.eigvalsh(block.matrix)[0]) / dims.party(order[-1]).output

    return min(orders, key=least_eigenvalue)


def soon_ruled_out(process: Process, cone: Cone, tol: float, clock: Clock) -> bool:
    """Whether a few steps already give a witness."""
    return nearest_member(process, cone, tol, DEFAULT_SOLVER, clock, _GLANCE_STEPS).distance > tol


def smallest_cone(process: Process, tol: float, clock: Clock) -> str | None:
    """For a process that is no mixture: "dynamical", "quantum" or "none"; or None if that is not quick to find."""
    for kind in ("dynamical", "quantum"):
        try:
            cone = Cone.of(process.dims, None, kind)
        except TooLargeError:
            return None
        work = sum(math.prod(systems.values()) ** 3 for systems in conditions_of(cone).systems)
        steps = min(_QUICK_STEPS, int(_QUICK_WORK / work))
        if steps < _GLANCE_STEPS / 2 or clock.expired:
            return None
        found = nearest_member(process, cone, tol, DEFAULT_SOLVER, clock, steps)
        if found.residual <= tol:
            return kind
        if found.witness is None or found.distance <= tol or not found.witness.verify():
            return None
    return "none"
