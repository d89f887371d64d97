"""The stages of `decompose`. Each takes the result so far, and returns it with whatever it could settle."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qcd.discovery.result import Discovery, Simpler
from qcd.mixtures import beside_two_combs, partly_markovian
from qcd.mixtures.combs import OrderCovers, nearest_mixture, soon_ruled_out
from qcd.mixtures.markov_search import Search
from qcd.mixtures.minimality import fewest_dags, only_dags
from qcd.mixtures.result import Decomposition, Term
from qcd.mixtures.term_coordinates import Target
from qcd.mixtures.terms import Part, accepted, discover_term, markovian_parts, total_of
from qcd.processes.nearest import MAX_PROJECTION_SIDE
from qcd.processes.nearest import nearest as project
from qcd.processes.noise.noisy_estimate import NoisyEstimate
from qcd.processes.noise.uncertainty import RARE, Tolerance
from qcd.processes.process import Process
from qcd.sdp.conditions import Order
from qcd.sdp.cones import MAX_SDP_SIDE, Cone
from qcd.sdp.convex import distance_from_a_member, weight_ranges
from qcd.sdp.separation import separate
from qcd.sdp.solving.clock import Clock
from qcd.sdp.witness import Witness

_MOST_TERMS_IF_ORDERED = 3
_GLANCED_SIDE = 64  # up to it, a glance at the SDP costs less than a search in vain
_DOUBT = 0.02  # the share of true mixtures whose fit is not trusted, so that they are tested all the same


@dataclass(frozen=True)
class Options:
    """The arguments of `decompose`, checked."""

    tol: Tolerance
    orders: tuple[Order, ...] | None
    cone: Cone | None  # None if the SDP is too large
    ranges_over: Cone | None  # None unless the ranges are wanted
    markovian: bool  # whether Markovian terms are wanted, and the process is small enough for their fit
    max_terms: int
    solver: str
    clock: Clock
    rng: np.random.Generator


@dataclass(frozen=True)
class Subject:
    """The matrix that is decomposed, with what several stages work out about it."""

    process: Process
    orders: tuple[Order, ...] | None
    error_bound: float

    @cached_property
    def target(self) -> Target:
        return Target.of(self.process)

    @cached_property
    def covers(self) -> OrderCovers:
        return OrderCovers(self.process, self.orders, self.error_bound)


def is_open(result: Decomposition) -> bool:
    return result.verdict == "inconclusive" and not _speaks_against_a_mixture(result)


def _speaks_against_a_mixture(result: Decomposition) -> bool:
    return result.test is not None and result.test.p is not None and result.test.p <= result.uncertainty.alpha


def fit_if_only_noise_is_left(result: Decomposition, subject: Subject, options: Options) -> Decomposition:
    """On a large process the test against the cone takes far longer than a fit, which can make it needless."""
    is_test_slow = options.cone is not None and subject.process.dims.side > _GLANCED_SIDE
    if not (is_test_slow and options.markovian and result.uncertainty.kind == "gaussian"):
        return result
    fitted = fit_markovian_terms(result, subject, options, is_ordered=False)
    if not fitted.terms:
        return result
    noisy = NoisyEstimate.of(subject.process, result.uncertainty)
    return fitted if noisy.is_explained_by(total_of(fitted.terms), _DOUBT) else result


def check_against_noise(result: Decomposition, process: Process, options: Options) -> Decomposition:
    """Under random noise, test against the cone. The claim of no mixture needs a p-value of at most RARE."""
    if options.cone is None or not result.uncertainty.is_random:
        return result
    found = separate(NoisyEstimate.of(process, result.uncertainty), options.cone, options.rng, options.clock)
    if found is None:
        return result
    result = replace(result, test=found.readout)
    if found.readout.detected:
        return _refuted(result, found.witness, distance_from_a_member(process, options.cone, options.clock))
    if _speaks_against_a_mixture(result):
        return _noted(
            result, f"The data speak against a mixture, but not at the level {RARE:g}. More data would settle it."
        )
    return result


def fit_markovian_terms(result: Decomposition, subject: Subject, options: Options, is_ordered: bool) -> Decomposition:
    search = _search(subject, options, 0.5)

    def is_hopeless() -> bool:
        if is_ordered or options.cone is None or subject.process.dims.side > _GLANCED_SIDE:
            return False
        return soon_ruled_out(subject.process, options.cone, subject.error_bound, search.clock)

    most = min(options.max_terms, _MOST_TERMS_IF_ORDERED) if is_ordered else options.max_terms
    fitted = search.run(most, is_hopeless)
    if not fitted:
        return result
    if is_ordered and len({term.dag for term in fitted}) < len(fitted):
        return result  # terms that repeat a DAG are the classical memory of an ordered process, not a mixture of orders
    return accepted(result, markovian_parts(subject.target, fitted, options.orders), result.uncertainty.tolerance)


def fit_some_markovian_terms(result: Decomposition, subject: Subject, options: Options) -> Decomposition:
    if subject.process.dims.side > partly_markovian.MAX_PARTLY_MARKOVIAN_SIDE:
        return result
    found = partly_markovian.split(
        subject.process, _search(subject, options, 0.5), subject.covers.smallest[:2], options.max_terms
    )
    return result if found is None else _with_split(result, found, subject, options)


def fit_a_term_beside_two_combs(result: Decomposition, subject: Subject, options: Options) -> Decomposition:
    """In place of three combs or more. A Markovian term is given only if no other DAG is found to do as well."""
    if subject.process.dims.side > beside_two_combs.MAX_SIDE_BESIDE_TWO_COMBS:
        return result
    found = list(itertools.islice(beside_two_combs.splits(_search(subject, options, 1)), 2))
    if len(found) > 1:
        return replace(result, _has_rival_dags=True)
    return _with_split(result, found[0], subject, options) if found and not options.clock.expired else result


def _search(subject: Subject, options: Options, share_of_time: float) -> Search:
    return Search(subject.target, options.orders, subject.error_bound, options.rng, options.clock.share(share_of_time))


def _with_split(
    result: Decomposition, found: partly_markovian.Split, subject: Subject, options: Options
) -> Decomposition:
    parts = markovian_parts(subject.target, found.markovian, options.orders)
    parts += [Part(order, matrix) for order, matrix in found.combs.items()]
    return accepted(result, parts, result.uncertainty.tolerance)


def take_as_one_term(result: Decomposition, process: Process, order: Order, discovery: Discovery) -> Decomposition:
    noise = max([discovery.validity.worst, *(decision.value for decision in discovery.decisions if decision.vanishes)])
    if noise <= 1e-12 or process.dims.side > MAX_PROJECTION_SIDE:
        return replace(result, verdict="mixture", terms=(Term(1.0, order, process, discovery),), residual=0.0)
    comb = project(process, order)  # the term must be an exact comb
    if comb.moved > result.uncertainty.tolerance:
        return result
    term = Term(1.0, order, comb.process, discover_term(comb.process, result.uncertainty))
    return replace(result, verdict="mixture", terms=(term,), residual=comb.moved)


def solve_for_combs(result: Decomposition, subject: Subject, options: Options) -> Decomposition:
    """The SDP gives the nearest mixture of combs, or a witness that none is near enough."""
    error_bound, found = subject.error_bound, None
    if subject.process.dims.side <= MAX_SDP_SIDE:
        found = nearest_mixture(
            subject.process, subject.covers, options.cone, error_bound, options.solver, options.clock
        )
    if found is None:
        note = "No terms were found, and the SDP over all orders, which could decide, is too large."
        return _noted(result, f"{options.clock.reason} {note}" if options.clock.expired else note)
    if found.terms is not None:
        result = replace(result, residual=found.residual)
        if found.residual <= error_bound:
            parts = [Part(order, matrix) for order, matrix in zip(found.cone.orders, found.terms)]
            return accepted(result, parts, error_bound)
    if found.witness is not None and found.distance > error_bound and found.witness.verify():
        return _refuted(result, found.witness, found.upper_bound(subject.process))
    note = options.clock.reason
    if found.terms is not None:
        note += f" The distance from the mixtures is between {found.distance:.2g} and {found.residual:.2g}."
    return _noted(result, note)


def _refuted(result: Decomposition, witness: Witness, distance: float) -> Decomposition:
    """`distance` is that of some mixture."""
    simpler = Simpler(verdict="mixture", distance=distance)
    return replace(result, verdict="not-a-mixture", witness=witness, nearest_simpler=simpler)


def has_markovian_term(result: Decomposition) -> bool:
    return any(term.discovery.verdict == "markovian" for term in result.terms)


def noted_on_combs(result: Decomposition, options: Options) -> Decomposition:
    if result.markovian:
        return result
    if result._has_rival_dags:
        return _noted(
            result,
            "The terms are combs, and need not be unique. One Markovian term beside two combs fits too, but with more "
            "than one DAG, so the process does not identify it.",
        )
    if not options.markovian:
        return _noted(result, "Markovian terms were not sought. The terms are combs, and need not be unique.")
    if has_markovian_term(result):
        note = "The combs were not split into Markovian terms, though that may be possible."
        return _noted(result, f"{note} Other terms, or combs alone, may give the same process.")
    note = "No Markovian terms were found, though some may exist. The terms are combs, and need not be unique."
    return _noted(result, note)


def with_proofs(result: Decomposition, subject: Subject) -> Decomposition:
    """Try to prove that no fewer terms can do, and then that no other DAGs can."""
    if len(result.terms) == 1:
        return replace(result, fewest_terms=True, unique_dags=result.markovian)
    if not result.markovian:
        return replace(result, fewest_terms=subject.covers.need(len(result.terms)))
    dags = [term.discovery.arrows or () for term in result.terms if not term.is_white_noise]
    is_least = fewest_dags(
        subject.target, len(dags), len(dags) < len(result.terms), subject.orders, subject.error_bound
    )
    is_unique = is_least and only_dags(subject.target, dags, subject.orders, subject.error_bound)
    return replace(result, fewest_terms=is_least, unique_dags=is_unique)


def with_ranges(result: Decomposition, options: Options) -> Decomposition:
    if options.ranges_over is None:
        return result
    bounds, slack = weight_ranges(total_of(result.terms), options.ranges_over, options.solver, options.clock)
    result = replace(result, ranges=result.process.dims._lookup(bounds))
    if slack > 1e-4:
        result = _noted(result, f"The ranges hold, but may be too wide by about {slack:.1g}.")
    if not result.uncertainty.is_treated_as_exact:
        result = _noted(result, "The ranges are those of the mixture that was fitted. The noise can widen them.")
    return result


def _noted(result: Decomposition, note: str) -> Decomposition:
    return replace(result, warnings=(*result.warnings, note))
