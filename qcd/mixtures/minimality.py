"""Proofs that a decomposition has the fewest terms, and that its DAGs are the only ones.

They hold for every decomposition within the tolerance, since they use only the sectors and ranks that it cannot
explain.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from qcd.mixtures.candidates import least_terms
from qcd.mixtures.dags import ForcedArrows
from qcd.mixtures.term_coordinates import Dag, Target
from qcd.sdp.conditions import Order


def fewest_dags(target: Target, count: int, noise: bool, orders: Sequence[Order] | None, tol: float) -> bool:
    """Whether it is proved that fewer Markovian terms cannot do. With `noise`, white noise is not counted."""
    if count <= least_terms(target, tol, noise):
        return True
    forced = ForcedArrows(target, orders, tol)
    return next(forced.lists(count - 1), None) is None and forced.is_exhaustive


def only_dags(target: Target, dags: Sequence[Dag], orders: Sequence[Order] | None, tol: float) -> bool:
    """Whether it is proved that every decomposition into as many Markovian terms has these arrows, term by term."""
    forced = ForcedArrows(target, orders, tol)
    for others in forced.lists(len(dags)):
        lacking = np.array([[len(set(dag) - set(other)) for other in others] for dag in dags])
        if lacking[scipy.optimize.linear_sum_assignment(lacking)].any():
            return False
    return forced.is_exhaustive
