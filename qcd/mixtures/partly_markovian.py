"""Decomposing into some Markovian terms and some combs.

The sectors that the combs' orders forbid belong to the Markovian terms alone, so those are fitted there. What these
sectors leave open is chosen so that the rest of the process is positive. The SDP then splits that rest into combs.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qcd.algebra import sectors
from qcd.mixtures.markov_search import Search
from qcd.mixtures.term_coordinates import FittedTerm
from qcd.processes.noise.uncertainty import EXACT
from qcd.processes.process import Process
from qcd.sdp.conditions import Order
from qcd.sdp.cones import Cone
from qcd.sdp.convex import nearest_member
from qcd.sdp.solving.solvers import DEFAULT_SOLVER
from qcd.support.arrays import Array

MAX_PARTLY_MARKOVIAN_SIDE = 512

_MOST_CHOICES = 8
_STEPS = 300


class Split(NamedTuple):
    markovian: list[FittedTerm]
    combs: dict[Order, Array]  # not normalised


def split(process: Process, whole: Search, covers: Sequence[Sequence[Order]], max_terms: int) -> Split | None:
    """Give some of the orders of a cover to combs, as few as can be, and the other sectors to Markovian terms."""
    for orders in itertools.islice(_proper_parts(covers), _MOST_CHOICES):
        if whole.clock.expired:
            break
        allowed = np.any([sectors.comb_sectors(process.dims, order) for order in orders], axis=0)
        for terms in whole.within(~allowed).below(max_terms, combs=len(orders)):
            if (combs := _rest_as_combs(process, terms, Cone.of(process.dims, orders), whole)) is not None:
                return Split(terms, combs)
    return None


def _proper_parts(covers: Sequence[Sequence[Order]]) -> Iterator[tuple[Order, ...]]:
    for count in range(1, len(covers[0]) if covers else 0):
        yield from dict.fromkeys(part for cover in covers for part in itertools.combinations(cover, count))


def _rest_as_combs(process: Process, terms: list[FittedTerm], cone: Cone, search: Search) -> dict[Order, Array] | None:
    target, tol, clock = search.target, search.tol, search.clock
    rest = process.matrix - sum(term.weight * term.to_network(target).matrix for term in terms)
    share = rest.trace().real / process.dims.trace
    if share <= tol:
        return None
    own_tol = min(0.5, tol * float(np.linalg.norm(process.matrix) / np.linalg.norm(rest)))
    found = nearest_member(
        Process(rest / share, process.dims, uncertainty=EXACT), cone, own_tol, DEFAULT_SOLVER, clock, _STEPS
    )
    if found.terms is None or found.residual > own_tol:
        return None
    return dict(zip(cone.orders, share * found.terms))
