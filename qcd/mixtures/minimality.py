"""Proofs that a decomposition has the fewest terms, and that its DAGs are the only ones.

They hold for every decomposition within the tolerance, since they use only the sectors and ranks that it cannot
explain.
"""

import itertools
from collections.abc import Sequence

import numpy as np
import scipy

from qcd.algebra import sectors
from qcd.algebra.dims import Arrow
from qcd.mixtures.candidates import least_terms
from qcd.mixtures.dags import ForcedArrows, first_order
from qcd.mixtures.term_coordinates import Dag, Target
from qcd.sdp.conditions import Order


def fewest_dags(target: Target, count: int, noise: bool, orders: Sequence[Order] | None, tol: float) -> bool:
    """Whether it is proved that fewer Markovian terms cannot do. With `noise`, white noise is not counted."""
    if count <= least_terms(target, tol, noise):
        return True
    forced = ForcedArrows(target, orders, tol)
    return next(forced.lists(count - 1), None) is None and forced.is_exhaustive


def only_dags(target: Target, dags: Sequence[Dag], orders: Sequence[Order] | None, tol: float) -> bool:
    """Whether it is proved that every decomposition into as many Markovian terms has just these arrows, term by term.

    An arrow whose effect on the sum is within the tolerance does not count.
    """
    return _are_needed(target, dags, orders, tol) and _leave_no_room(target, dags, orders, tol)


def _are_needed(target: Target, dags: Sequence[Dag], orders: Sequence[Order] | None, tol: float) -> bool:
    """Whether every such decomposition has at least these arrows."""
    forced = ForcedArrows(target, orders, tol)
    for others in forced.lists(len(dags)):
        lacking = np.array([[len(set(dag) - set(other)) for other in others] for dag in dags])
        if lacking[scipy.optimize.linear_sum_assignment(lacking)].any():
            return False
    return forced.is_exhaustive


def _leave_no_room(target: Target, dags: Sequence[Dag], orders: Sequence[Order] | None, tol: float) -> bool:
    """Whether no term can have a further arrow X → A.

    A sector shows that some term has an arrow, and never how many do. So a term that has room for the arrow is cleared
    only if the marginal on A does not depend on X, and no second term could cancel that dependence.
    """
    dims, every = target.dims, sectors.all_sectors(target.dims)

    def has_room(dag: Dag, arrow: Arrow) -> bool:
        return all(each.wire != arrow.wire for each in dag) and first_order(dims, [*dag, arrow], orders) is not None

    for wire, end in itertools.product(dims.outputs, dims.inputs):
        arrow, own = wire.to(end.party), sectors.bits(dims, [wire, end])
        shown = target.all_weights[every & (own | sectors.bits(dims, dims.inputs)) == own].sum() > tol**2
        could = sum(has_room(dag, arrow) for dag in dags)
        if could and (shown or could + sum(arrow in dag for dag in dags) > 1):
            return False
    return True
