"""From a mixture of causal orders to the DAG of each term."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qcd.algebra import sectors
from qcd.algebra.dims import Dims
from qcd.discovery.algorithm import POSITIVITY_UNCHECKED, discover
from qcd.discovery.result import Discovery
from qcd.mixtures.markov_search import Search, first_order
from qcd.mixtures.result import Decomposition, Term
from qcd.processes.interface import ProcessLike
from qcd.processes.nearest import MAX_SIDE as MAX_PROJECTED_SIDE
from qcd.processes.nearest import nearest as project
from qcd.processes.nearest import nearest_if_asked
from qcd.processes.process import Process, check_process, dense
from qcd.processes.scatter import Scatter
from qcd.processes.uncertainty import EXACT, RARE, Tolerance, Uncertainty, check_tolerance
from qcd.sdp.clock import DEFAULT_TIME_LIMIT, Clock, Progress
from qcd.sdp.cones import Cone, Order, check_orders
from qcd.sdp.convex import nearest_mixture, soon_ruled_out, weight_ranges
from qcd.sdp.separation import separate
from qcd.sdp.solvers import DEFAULT_SOLVER, check_solver
from qcd.support.arrays import Array, relative_distance
from qcd.support.errors import TooLargeError, check_count
from qcd.support.seeds import Seed, as_rng
from qcd.support.threads import one_thread

_MOST_TERMS_IF_ORDERED = 3
_SMALL_SIDE = 256  # on blocks up to this side, threads only get in each other's way


class _Part(NamedTuple):
    """A term that is not yet normalised."""

    order: Order
    matrix: Array

    @property
    def trace(self) -> float:
        return float(self.matrix.trace().real)


@dataclass(frozen=True)
class _Options:
    """The arguments of `decompose`, checked."""

    tol: Tolerance
    orders: tuple[Order, ...] | None
    cone: Cone | None  # None for an ordered process that is too large for the SDP, which it does not need
    ranges_over: Cone | None  # None unless the ranges are wanted
    markovian: bool
    max_terms: int
    solver: str
    clock: Clock
    rng: np.random.Generator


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

    Markovian terms are sought first, by a fit. If that fails, an SDP finds combs or a witness.

    Args:
        process: A `Process` or a `Network`.
        tol: As in `qcd.discover`. The sum need only be within the process's uncertainty, and a witness must clear it.
        orders: The orders that the terms may have, as in [[1, 2, 3], [2, 1, 3]]. By default any.
        markovian: Whether to seek Markovian terms.
        max_terms: The most Markovian terms to try.
        ranges: Whether to bound each order's weight over all decompositions.
        nearest: As in `qcd.discover`.
        solver: "splitting", or a solver of cvxpy such as "SCS" or "CLARABEL".
        time_limit: Seconds after which to stop with what is known. None sets no limit.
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
    options = _Options(
        tol=tol,
        orders=named,
        markovian=markovian,
        max_terms=check_count("max_terms", max_terms),
        solver=check_solver(solver),
        clock=Clock.start(time_limit, progress),
        rng=as_rng(seed),
        ranges_over=_cone_for_ranges(process.dims, named) if ranges else None,
        cone=_cone_if_needed(process, named, tol),
    )
    projection = nearest_if_asked(process, nearest)
    whole = dense(process) if projection is None else projection.process
    with one_thread(whole.dims.side <= _SMALL_SIDE):
        result = _decompose(whole, options)
    if projection is None:
        return result
    return replace(result, moved=projection.moved, warnings=(*process.notes, str(projection), *result.warnings))


def _decompose(process: Process, options: _Options) -> Decomposition:
    """Each stage runs only if those before it have left the question open."""
    discovery = discover(process, options.tol)
    result = _nothing_yet(process, discovery)
    order = _single_order(result.process, discovery, options.orders)
    if not order:
        result = _test_against_noise(result, process, options)
    if _is_open(result) and options.markovian and not (order and discovery.verdict == "markovian"):
        result = _fit_markovian_terms(result, options, is_ordered=bool(order))
    if _is_open(result) and order:
        result = _take_as_one_term(result, process, order, discovery)
    if _is_open(result):
        result = _solve_for_combs(result, options)
    return _about(process, _with_ranges(result, options))


def _cone_if_needed(process: ProcessLike, orders: Sequence[Order] | None, tol: Tolerance) -> Cone | None:
    try:
        return Cone.of(process.dims, orders)
    except TooLargeError:
        if orders is not None or discover(process, tol, positivity=False).layers is None:
            raise
        return None


def _cone_for_ranges(dims: Dims, orders: Sequence[Order] | None) -> Cone:
    return Cone.of_every_order(dims) if orders is None else Cone.of(dims, orders)


def _nothing_yet(process: Process, discovery: Discovery) -> Decomposition:
    """Terms are fitted to the matrix from before any projection, whose distance from the truth is known."""
    uncertainty = discovery.uncertainty
    if uncertainty.estimate is not None:
        process = Process(uncertainty.estimate, process.dims, uncertainty=uncertainty)
    notes = tuple(note for note in discovery.warnings if note != POSITIVITY_UNCHECKED)
    return Decomposition("inconclusive", process, warnings=notes, uncertainty=uncertainty)


def _about(process: Process, result: Decomposition) -> Decomposition:
    """The result with the caller's own process, in place of the matrix that was fitted."""
    if result.terms and result.process is not process:
        result = replace(result, residual=relative_distance(_total(result), process.matrix))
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
    weights = process.exactness.weights
    for order in named:
        forbidden = ~sectors.comb_sectors(process.dims, order)
        if weights[forbidden].sum() <= discovery.uncertainty.radius**2 * weights.sum():
            return order
    return None


def _test_against_noise(result: Decomposition, process: Process, options: _Options) -> Decomposition:
    """Under random noise, test against the cone. The claim of no mixture needs a p-value of at most RARE."""
    if options.cone is None or not result.uncertainty.is_random:
        return result
    found = separate(Scatter.of(process, result.uncertainty), options.cone, options.rng, options.clock)
    if found is None:
        return result
    result = replace(result, test=found.readout)
    if found.readout.detected:
        return replace(result, verdict="not-a-mixture", witness=found.witness)
    if _speaks_against_a_mixture(result):
        return _noted(
            result, f"The data speak against a mixture, but not at the level {RARE:g}. More data would settle it."
        )
    return result


def _fit_markovian_terms(result: Decomposition, options: _Options, is_ordered: bool) -> Decomposition:
    process, cone, radius = result.process, options.cone, result.uncertainty.radius
    if cone is None:
        return result
    search = Search(process, options.orders, radius, options.rng, options.clock.share(0.5))

    def is_hopeless() -> bool:
        return not is_ordered and soon_ruled_out(process, cone, radius, search.clock)

    most = min(options.max_terms, _MOST_TERMS_IF_ORDERED) if is_ordered else options.max_terms
    fitted = search.run(most, is_hopeless)
    if not fitted:
        return result
    if is_ordered and len({term.dag for term in fitted}) < len(fitted):
        return result  # terms that repeat a DAG are the classical memory of an ordered process, not a mixture of orders
    parts = []
    for term in fitted:
        order = first_order(process.dims, term.dag, options.orders) or ()
        parts.append(_Part(order, term.weight * term.to_network(search.target).matrix))
    return _accept(result, parts, result.uncertainty.tolerance)


def _take_as_one_term(result: Decomposition, process: Process, order: Order, discovery: Discovery) -> Decomposition:
    noise = max([discovery.validity.worst, *(decision.value for decision in discovery.decisions if decision.vanishes)])
    if noise <= 1e-12 or process.dims.side > MAX_PROJECTED_SIDE:
        return replace(result, verdict="mixture", terms=(Term(1.0, order, process, discovery),), residual=0.0)
    comb = project(process, order)  # the term must be an exact comb
    if comb.moved > result.uncertainty.tolerance:
        return result
    term = Term(1.0, order, comb.process, _discover_term(comb.process, result.uncertainty))
    return replace(result, verdict="mixture", terms=(term,), residual=comb.moved)


def _solve_for_combs(result: Decomposition, options: _Options) -> Decomposition:
    """The SDP gives the nearest mixture of combs, or a witness that none is near enough."""
    if options.cone is None:
        return result
    radius = result.uncertainty.radius
    found = nearest_mixture(result.process, options.cone, radius, options.solver, options.clock)
    if found.terms:
        result = replace(result, residual=found.residual)
    if found.residual <= radius:
        result = _accept(result, [_Part(order, matrix) for order, matrix in found.terms.items()], radius)
        if not result.terms or result.markovian:
            return result
        if options.markovian:
            note = "No Markovian terms were found, though some may exist."
        else:
            note = "Markovian terms were not sought."
        return _noted(result, f"{note} The terms are combs, and need not be unique.")
    if found.witness is not None and found.distance > radius and found.witness.verify():
        return replace(result, verdict="not-a-mixture", witness=found.witness)
    note = "The time limit was reached." if options.clock.expired else "The solver stopped short."
    if found.terms:
        note += f" The distance from the mixtures is between {found.distance:.2g} and {found.residual:.2g}."
    return _noted(result, note)


def _with_ranges(result: Decomposition, options: _Options) -> Decomposition:
    if options.ranges_over is None or not result.terms:
        return result
    bounds, slack = weight_ranges(_total(result), options.ranges_over, options.solver, options.clock)
    result = replace(result, ranges=bounds)
    if slack > 1e-4:
        result = _noted(result, f"The ranges hold, but may be too wide by about {slack:.1g}.")
    if not result.uncertainty.is_sharp:
        result = _noted(result, "The ranges are those of the mixture that was fitted. The noise can widen them.")
    return result


def _accept(result: Decomposition, parts: list[_Part], tol: float) -> Decomposition:
    """Normalise the terms, leave out those that do not matter, and accept them if they do sum to the process."""
    process, dims = result.process, result.process.dims
    parts = sorted(parts, key=lambda part: -part.trace)

    def residual(count: int) -> float:
        total = np.sum([part.matrix for part in parts[:count]], axis=0)
        return relative_distance(total * (dims.trace / total.trace().real), process.matrix)

    with_all = residual(len(parts))
    if with_all > tol:
        return result
    count = next(k for k in range(1, len(parts) + 1) if residual(k) <= min(tol, with_all + tol / 1000))
    total_trace = sum(part.trace for part in parts[:count])
    terms = []
    for part in parts[:count]:
        term = Process(part.matrix * (dims.trace / part.trace), dims, uncertainty=EXACT)
        terms.append(Term(part.trace / total_trace, part.order, term, _discover_term(term, result.uncertainty)))
    return replace(result, verdict="mixture", terms=tuple(terms), residual=residual(count))


def _discover_term(term: Process, uncertainty: Uncertainty) -> Discovery:
    """A tolerance that the caller gave applies to the terms too."""
    return discover(term, uncertainty.radius if uncertainty.kind == "tolerance" else None)


def _total(result: Decomposition) -> Array:
    return np.sum([term.weight * term.process.matrix for term in result.terms], axis=0)


def _noted(result: Decomposition, note: str) -> Decomposition:
    return replace(result, warnings=(*result.warnings, note))
