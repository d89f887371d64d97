"""One Markovian term beside two combs, whose orders may allow most of the term's sectors, or all.

What pins the term down is then that both combs are positive. So the term's entries θ and the combs' blocks z are
fitted together, by L-BFGS. With X the projection of z onto the combs that sum to W - term(θ), the fit minimises

    ‖the negative part of X‖² + the squared misfit of the term on the sectors that both orders forbid.

Every DAG that the sectors allow is tried, since the term says something only if no other DAG fits too.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.optimize

from qcd.algebra.sectors import comb_sectors
from qcd.mixtures.markov_fit import LeastSquares, Rest, random_term, refine
from qcd.mixtures.markov_search import FAR_START, NEAR_START, Search
from qcd.mixtures.partly_markovian import Split
from qcd.mixtures.term_coordinates import FittedTerm, Target
from qcd.processes.coordinates import identity_coordinate
from qcd.sdp.certificates import nearby_member
from qcd.sdp.cones import Cone, sufficient_orders
from qcd.sdp.model import Model, Plane, Problem
from qcd.sdp.solving.blocks import to_matrices
from qcd.support.arrays import Array

MAX_SIDE_BESIDE_TWO_COMBS = 64

_SPREADS = (NEAR_START, FAR_START)
_MOST_STEPS = 300
_PATIENCE, _LEAST_GAIN = 10, 0.1  # give up when this many steps shrink the misfit by less than this share


def splits(search: Search) -> Iterator[Split]:
    """One split for each of the largest DAGs that fits. The search is local, so it may miss some."""
    target, candidates, tol, rng, clock = search.target, search.candidates, search.tol, search.rng, search.clock
    forbidden = {order: ~comb_sectors(target.dims, order) for order in search.orders or sufficient_orders(target.dims)}
    own_parts = {
        pair: target.within(forbidden[pair[0]] & forbidden[pair[1]]) for pair in itertools.combinations(forbidden, 2)
    }
    for dag in candidates.typical_dags:
        for pair, own in own_parts.items():
            if own.weights[~candidates.allowed(dag)].sum() > tol**2 or clock.expired:
                continue
            starts = (refine(own, [random_term(own, dag, 1 / 3, spread, rng)], False, clock) for spread in _SPREADS)
            start = next((fit.terms for fit in starts if fit.misfit <= tol), None)
            if start and (found := _JointFit(own, start, Cone.of(target.dims, pair)).run(tol)):
                yield found
                break


class _JointFit:
    """A point is θ and then z. Matrices are in units of ‖W‖."""

    def __init__(self, own: Target, start: list[FittedTerm], cone: Cone) -> None:
        self._own, self._term, self._rest = own, LeastSquares(own, start, real=False), Rest(own, start, real=False)
        self._model = Model(cone, is_complex=True)
        nothing = np.zeros_like(self._model.norms)
        self._problem = Problem(self._model, np.zeros(self._model.blocks.length), target=nothing, softness=nothing)
        self._plane = Plane(self._problem)

    def run(self, tol: float) -> Split | None:
        history: list[float] = []

        def watch(intermediate_result: scipy.optimize.OptimizeResult) -> None:
            history.append(np.sqrt(2 * intermediate_result.fun))
            is_stalled = len(history) > _PATIENCE and history[-1] > (1 - _LEAST_GAIN) * history[-1 - _PATIENCE]
            if is_stalled or history[-1] < tol / 1000:
                raise StopIteration

        start = np.concatenate([self._term.start, np.zeros(self._model.blocks.length)])
        limits = {"maxiter": _MOST_STEPS, "ftol": 0, "gtol": 0}
        best = scipy.optimize.minimize(self._loss, start, jac=True, method="L-BFGS-B", callback=watch, options=limits)
        if np.sqrt(2 * best.fun) > tol:
            return None
        entries, rest, combs = self._parts(best.x)
        member, _ = nearby_member(replace(self._problem, target=rest), combs)
        norm = self._own.norm * identity_coordinate(self._own.dims)
        return Split(self._term.unpack(entries), dict(zip(self._model.cone.orders, norm * self._model.terms(member))))

    def _parts(self, point: Array) -> tuple[Array, Array, Array]:
        """θ, the coordinates of W - term(θ), and X."""
        entries, blocks = np.split(point, [self._term.size])
        rest, rows = self._model.target(self._rest.matrix(entries)), self._model.matrix
        return entries, rest, blocks - rows.T @ self._plane.weigh(rows @ blocks - rest)

    def _loss(self, point: Array) -> tuple[float, Array]:
        """Half of what is minimised, and its gradient."""
        (entries, _, combs), model = self._parts(point), self._model
        negative = combs - model.blocks.positive_part(combs)
        by_rest = self._plane.weigh(model.matrix @ negative)
        (as_matrix,) = to_matrices(by_rest[: model.cone.dims.side**2], model.cone.sizes, is_complex=True)
        by_entries = self._term.derivatives(entries)[0] + self._rest.gradient(entries, as_matrix)
        loss = (negative @ negative + self._term.misfit(entries) ** 2) / 2
        return loss, np.concatenate([by_entries, negative - model.matrix.T @ by_rest])
