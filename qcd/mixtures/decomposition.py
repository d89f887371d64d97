"""From a mixture of causal orders to the DAG of each term."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qcd.algebra import sectors
from qcd.algebra.dims import Dims
from qcd.discovery.algorithm import POSITIVITY_UNCHECKED, discover
from qcd.discovery.result import Discovery, Simpler
from qcd.mixtures import beside_two_combs, partly_markovian
from qcd.mixtures.combs import OrderCovers, nearest_mixture, smallest_cone, soon_ruled_out
from qcd.mixtures.markov_search import Search
from qcd.mixtures.minimality import fewest_dags, only_dags
from qcd.mixtures.result import Decomposition, Term
from qcd.mixtures.term_coordinates import Target
from qcd.mixtures.terms import Part, accepted, discover_term, markovian_parts, total_of
from qcd.processes.interface import ProcessLike
from qcd.processes.nearest import MAX_SIDE as MAX_PROJECTED_SIDE
from qcd.processes.nearest import nearest as project
from qcd.processes.nearest import nearest_if_asked
from qcd.processes.noisy_estimate import NoisyEstimate
from qcd.processes.process import Process, check_process, dense
from qcd.processes.uncertainty import RARE, Tolerance, check_tolerance
from qcd.sdp.clock import DEFAULT_TIME_LIMIT, Clock, Progress
from qcd.sdp.conditions import Order
from qcd.sdp.cones import MAX_SIDE as MAX_SDP_SIDE
from qcd.sdp.cones import Cone, check_orders
from qcd.sdp.convex import distance_from_a_member, weight_ranges
from qcd.sdp.separation import separate
from qcd.sdp.solvers import DEFAULT_SOLVER, check_solver
from qcd.sdp.witness import Witness
from qcd.support.arrays import relative_distance
from qcd.support.errors import TooLargeError, check_count
from qcd.support.limits import format_count, require_memory
from qcd.support.seeds import Seed, as_rng
from qcd.support.threads import one_thread

MAX_FITTED_SIDE = 4096

_MATRICES_IN_A_FIT = 12  # the coordinates, the terms and their sum
_MOST_TERMS_IF_ORDERED = 3
_GLANCED_SIDE = 64  # up to it, a glance at the SDP costs less than a search in vain
_DOUBT = 0.02  # the share of true mixtures whose fit is not trusted, so that they are tested all the same
_SMALL_SIDE = 256  # on blocks up to this side, BLAS's threads only get in each other's way
_SEVERAL_DAGS = (
    "The terms are combs, and need not be unique. One Markovian term beside two combs fits too, but with more than "
    "one DAG, so the process does not identify it."
)


@dataclass(frozen=True)
class _Options:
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
class _Subject:
    """The matrix that is decomposed, with what several stages work out about it."""

    process: Process
    orders: tuple[Order, ...] | None
    radius: float

    @cached_property
    def target(self) -> Target:
        return Target.of(self.process)

    @cached_property
    def covers(self) -> OrderCovers:
        return OrderCovers(self.process, self.orders, self.radius)


def decompose(
    process: ProcessLike,
    tol: Tolerance = None,
    *,
    orders: Iterable[Iterable[int]] | None = None,
    markovian: bool = True,
    max_terms: int = 6,
    ranges: bool = False,
    nearest: bool | Sequence[int] = False,
    solver: str = DEFAULT_SOLVER,
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    progress: Progress | None = None,
    seed: Seed = 0,
) -> Decomposition:
    """Write a process as W = Σ q_k W_k with each W_k causally ordered, or show that there is no such sum.

    Markovian terms are sought first, by a fit. Where that fails, an SDP finds combs or a witness.

    Args:
        process: A `Process` or a `Network`.
        tol: As in `qcd.discover`. The sum need only be within the process's uncertainty, and a witness must clear it.
        orders: The orders that the terms may have, as in [[1, 2, 3], [2, 1, 3]]. By default any.
        markovian: Whether to seek Markovian terms.
        max_terms: The most Markovian terms to try, not counting one of white noise.
        ranges: Whether to bound each order's weight over all decompositions.
        nearest: As in `qcd.discover`.
        solver: "splitting", or a solver of cvxpy such as "SCS" or "CLARABEL".
        time_limit: Seconds after which to stop with what is known, as Ctrl-C also does. None sets no limit.
        progress: A function that is called with a line of text now and then.
        seed: For the starts of the fit, and the test under random noise.

    Returns:
        The `verdict` "mixture" with its `terms`, "not-a-mixture" with its `witness`, or "inconclusive".

    >>> from qcd.generators import random_mixture
    >>> result = decompose(random_mixture(2, chains=True, seed=0).process)
    >>> result.verdict, result.markovian, sorted(term.order for term in result.terms)
    ('mixture', True, [(1, 2), (2, 1)])
    """
    check_process(process)
    tol = check_tolerance(tol)
    named = None if orders is None else check_orders(process.dims, orders)
    cone, can_fit = _within_limits(process, named, tol, markovian)
    options = _Options(
        tol=tol,
        orders=named,
        cone=cone,
        ranges_over=_cone_for_ranges(process.dims, named) if ranges else None,
        markovian=can_fit,
        max_terms=check_count("max_terms", max_terms),
        solver=check_solver(solver),
        clock=Clock.start(time_limit, progress),
        rng=as_rng(seed),
    )
    projection = nearest_if_asked(process, nearest)
    whole = dense(process) if projection is None else projection.process
    with options.clock.stopping_on_ctrl_c(), one_thread(whole.dims.side <= _SMALL_SIDE):
        result = _decompose(whole, options)
    if projection is None:
        return result
    return replace(result, moved=projection.moved, warnings=(*process.notes, str(projection), *result.warnings))


def _decompose(process: Process, options: _Options) -> Decomposition:
    """Each stage runs only if those before it have left the question open."""
    discovery = discover(process, options.tol)
    result = _nothing_yet(process, discovery)
    subject = _Subject(result.process, options.orders, result.uncertainty.radius)
    order = _single_order(result.process, discovery, options.orders)
    if not order:
        result = _fit_if_only_noise_is_left(result, subject, options)
    if _is_open(result) and not order:
        result = _test_against_noise(result, process, options)
    if _is_open(result) and options.markovian and not (order and discovery.verdict == "markovian"):
        result = _fit_markovian_terms(result, subject, options, is_ordered=bool(order))
    if _is_open(result) and order:
        result = _take_as_one_term(result, process, order, discovery)
    if _is_open(result) and options.markovian:
        result = _fit_some_markovian_terms(result, subject, options)
    if _is_open(result):
        result = _solve_for_combs(result, subject, options)
        if options.markovian and len(result.terms) > 2 and not _has_markovian_term(result):
            result = _fit_a_term_beside_two_combs(result, subject, options)
    if len(result.terms) > 1 or (result.terms and not order):
        result = _noted_on_combs(result, options)
    if result.terms:
        result = _with_ranges(_with_proofs(result, subject), options)
    elif result.witness is not None and result.witness.cone.complete:
        result = replace(result, smallest_cone=smallest_cone(subject.process, subject.radius, options.clock))
    return _about(process, result)


def _within_limits(
    process: ProcessLike, orders: Sequence[Order] | None, tol: Tolerance, markovian: bool
) -> tuple[Cone | None, bool]:
    """The cone, if the SDP can take it, and whether to fit Markovian terms. An ordered process needs neither."""
    side = process.dims.side
    refusal = None
    if markovian:
        try:
            _require_room_to_fit(side)
        except TooLargeError as error:
            refusal, markovian = error, False
    try:
        return Cone.of(process.dims, orders), markovian
    except TooLargeError as error:
        if not markovian and (orders is not None or discover(process, tol, positivity=False).layers is None):
            raise refusal or error from None
        return None, markovian


def _require_room_to_fit(side: int) -> None:
    advice = "Trace out open subsystems and parties that do not matter."
    if side > MAX_FITTED_SIDE:
        raise TooLargeError(
            f"The problem is too large: the matrix has side {format_count(side)}, and Markovian terms are fitted up to "
            f"side {MAX_FITTED_SIDE}. {advice}"
        )
    require_memory(_MATRICES_IN_A_FIT * 16 * side**2, f"Fitting Markovian terms at side {side}", advice)


def _cone_for_ranges(dims: Dims, orders: Sequence[Order] | None) -> Cone:
    return Cone.of_every_order(dims) if orders is None else Cone.of(dims, orders)


def _nothing_yet(process: Process, discovery: Discovery) -> Decomposition:
    """Terms are fitted to the matrix from before any projection, whose distance from the truth is known."""
    uncertainty = discovery.uncertainty
    if uncertainty.estimate is not None:
        process = Process(uncertainty.estimate, process.dims, uncertainty=uncertainty)
    notes = tuple(note for note in discovery.warnings if note != POSITIVITY_UNCHECKED)
    return Decomposition("inconclusive", process, warnings=notes, uncertainty=uncertainty, discovery=discovery)


def _about(process: Process, result: Decomposition) -> Decomposition:
    """The result with the caller's own process, in place of the matrix that was fitted."""
    if result.terms and result.process is not process:
        result = replace(result, residual=relative_distance(total_of(result.terms), process.matrix))
    if result.witness is not None and not process.uncertainty.is_sharp:
        result = replace(result, witness=replace(result.witness, fitted=True))
    return replace(result, process=process)


def _is_open(result: Decomposition) -> bool:
    return result.verdict == "inconclusive" and not _speaks_against_a_mixture(result)


def _speaks_against_a_mixture(result: Decomposition) -> bool:
    return result.test is not None and result.test.p is not None and result.test.p <= result.uncertainty.alpha


def _single_order(process: Process, discovery: Discovery, named: Sequence[Order] | None) -> Order | None:
    """An allowed order in which the whole process is a comb."""
    if discovery.layers is None:
        return None
    if named is None:
        return tuple(party for layer in discovery.layers for party in layer)
    weights = process._entries.weights
    for order in named:
        forbidden = ~sectors.comb_sectors(process.dims, order)
        if weights[forbidden].sum() <= discovery.uncertainty.radius**2 * weights.sum():
            return order
    return None


def _fit_if_only_noise_is_left(result: Decomposition, subject: _Subject, options: _Options) -> Decomposition:
    """On a large process the test against the cone takes far longer than a fit, which can make it needless."""
    is_test_slow = options.cone is not None and subject.process.dims.side > _GLANCED_SIDE
    if not (is_test_slow and options.markovian and result.uncertainty.kind == "gaussian"):
        return result
    fitted = _fit_markovian_terms(result, subject, options, is_ordered=False)
    noisy = NoisyEstimate.of(subject.process, result.uncertainty)
    return fitted if fitted.terms and noisy.is_explained_by(total_of(fitted.terms), _DOUBT) else result


def _test_against_noise(result: Decomposition, process: Process, options: _Options) -> Decomposition:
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


def _fit_markovian_terms(
    result: Decomposition, subject: _Subject, options: _Options, is_ordered: bool
) -> Decomposition:
    search = Search(subject.target, options.orders, subject.radius, options.rng, options.clock.share(0.5))

    def is_hopeless() -> bool:
        if is_ordered or options.cone is None or subject.process.dims.side > _GLANCED_SIDE:
            return False
        return soon_ruled_out(subject.process, options.cone, subject.radius, search.clock)

    most = min(options.max_terms, _MOST_TERMS_IF_ORDERED) if is_ordered else options.max_terms
    fitted = search.run(most, is_hopeless)
    if not fitted:
        return result
    if is_ordered and len({term.dag for term in fitted}) < len(fitted):
        return result  # terms that repeat a DAG are the classical memory of an ordered process, not a mixture of orders
    return accepted(result, markovian_parts(subject.target, fitted, options.orders), result.uncertainty.tolerance)


def _fit_some_markovian_terms(result: Decomposition, subject: _Subject, options: _Options) -> Decomposition:
    if subject.process.dims.side > partly_markovian.MAX_SIDE:
        return result
    found = partly_markovian.split(
        subject.process,
        subject.target,
        subject.covers.smallest[:2],
        options.orders,
        options.max_terms,
        subject.radius,
        options.rng,
        options.clock.share(0.5),
    )
    return result if found is None else _with_split(result, found, subject, options)


def _fit_a_term_beside_two_combs(result: Decomposition, subject: _Subject, options: _Options) -> Decomposition:
    """In place of three combs or more. A Markovian term is given only if no other DAG is found to do as well."""
    if subject.process.dims.side > beside_two_combs.MAX_SIDE:
        return result
    splits = beside_two_combs.splits(subject.target, options.orders, subject.radius, options.rng, options.clock)
    found = list(itertools.islice(splits, 2))
    if len(found) > 1:
        return _noted(result, _SEVERAL_DAGS)
    return _with_split(result, found[0], subject, options) if found and not options.clock.expired else result


def _with_split(
    result: Decomposition, found: partly_markovian.Split, subject: _Subject, options: _Options
) -> Decomposition:
    parts = markovian_parts(subject.target, found.markovian, options.orders)
    parts += [Part(order, matrix) for order, matrix in found.combs.items()]
    return accepted(result, parts, result.uncertainty.tolerance)


def _take_as_one_term(result: Decomposition, process: Process, order: Order, discovery: Discovery) -> Decomposition:
    noise = max([discovery.validity.worst, *(decision.value for decision in discovery.decisions if decision.vanishes)])
    if noise <= 1e-12 or process.dims.side > MAX_PROJECTED_SIDE:
        return replace(result, verdict="mixture", terms=(Term(1.0, order, process, discovery),), residual=0.0)
    comb = project(process, order)  # the term must be an exact comb
    if comb.moved > result.uncertainty.tolerance:
        return result
    term = Term(1.0, order, comb.process, discover_term(comb.process, result.uncertainty))
    return replace(result, verdict="mixture", terms=(term,), residual=comb.moved)


def _solve_for_combs(result: Decomposition, subject: _Subject, options: _Options) -> Decomposition:
    """The SDP gives the nearest mixture of combs, or a witness that none is near enough."""
    radius, found = subject.radius, None
    if subject.process.dims.side <= MAX_SDP_SIDE:
        found = nearest_mixture(subject.process, subject.covers, options.cone, radius, options.solver, options.clock)
    if found is None:
        note = "No terms were found, and the SDP over all orders, which could decide, is too large."
        return _noted(result, f"{options.clock.reason} {note}" if options.clock.expired else note)
    if found.terms is not None:
        result = replace(result, residual=found.residual)
        if found.residual <= radius:
            parts = [Part(order, matrix) for order, matrix in zip(found.cone.orders, found.terms)]
            return accepted(result, parts, radius)
    if found.witness is not None and found.distance > radius and found.witness.verify():
        return _refuted(result, found.witness, found.upper_bound(subject.process))
    note = options.clock.reason
    if found.terms is not None:
        note += f" The distance from the mixtures is between {found.distance:.2g} and {found.residual:.2g}."
    return _noted(result, note)


def _refuted(result: Decomposition, witness: Witness, distance: float) -> Decomposition:
    """`distance` is that of some mixture."""
    simpler = Simpler(verdict="mixture", distance=distance)
    return replace(result, verdict="not-a-mixture", witness=witness, nearest_simpler=simpler)


def _has_markovian_term(result: Decomposition) -> bool:
    return any(term.discovery.verdict == "markovian" for term in result.terms)


def _noted_on_combs(result: Decomposition, options: _Options) -> Decomposition:
    if result.markovian or _SEVERAL_DAGS in result.warnings:
        return result
    if not options.markovian:
        return _noted(result, "Markovian terms were not sought. The terms are combs, and need not be unique.")
    if _has_markovian_term(result):
        note = "The combs were not split into Markovian terms, though that may be possible."
        return _noted(result, f"{note} Other terms, or combs alone, may give the same process.")
    note = "No Markovian terms were found, though some may exist. The terms are combs, and need not be unique."
    return _noted(result, note)


def _with_proofs(result: Decomposition, subject: _Subject) -> Decomposition:
    """Try to prove that no fewer terms can do, and then that no other DAGs can."""
    if len(result.terms) == 1:
        return replace(result, fewest_terms=True, unique_dags=result.markovian)
    if not result.markovian:
        return replace(result, fewest_terms=subject.covers.need(len(result.terms)))
    dags = [term.discovery.arrows or () for term in result.terms if not term.is_white_noise]
    is_least = fewest_dags(subject.target, len(dags), len(dags) < len(result.terms), subject.orders, subject.radius)
    is_unique = is_least and only_dags(subject.target, dags, subject.orders, subject.radius)
    return replace(result, fewest_terms=is_least, unique_dags=is_unique)


def _with_ranges(result: Decomposition, options: _Options) -> Decomposition:
    if options.ranges_over is None:
        return result
    bounds, slack = weight_ranges(total_of(result.terms), options.ranges_over, options.solver, options.clock)
    result = replace(result, ranges=result.process.dims._lookup(bounds))
    if slack > 1e-4:
        result = _noted(result, f"The ranges hold, but may be too wide by about {slack:.1g}.")
    if not result.uncertainty.is_sharp:
        result = _noted(result, "The ranges are those of the mixture that was fitted. The noise can widen them.")
    return result


def _noted(result: Decomposition, note: str) -> Decomposition:
    return replace(result, warnings=(*result.warnings, note))
