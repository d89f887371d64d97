"""From a mixture of causal orders to the DAG of each term."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from qcd.algebra import sectors
from qcd.discovery.algorithm import discover
from qcd.discovery.result import Discovery, format_arrow, format_layers
from qcd.mixtures.markov_search import Search, first_order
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
from qcd.sdp.readout import Readout
from qcd.sdp.separation import separate
from qcd.sdp.solvers import DEFAULT_SOLVER, check_solver
from qcd.sdp.witness import Witness
from qcd.support.arrays import Array, relative_distance
from qcd.support.errors import TooLargeError, check_count
from qcd.support.seeds import Seed, as_rng
from qcd.support.summary import Rows, Summarised

_MOST_TERMS_IF_ORDERED = 3


@dataclass(frozen=True, eq=False)
class Term:
    weight: float
    order: Order
    process: Process  # valid and normalised
    discovery: Discovery


@dataclass(frozen=True, eq=False, repr=False)
class Decomposition(Summarised):
    verdict: str  # "mixture", "not-a-mixture" or "inconclusive"
    process: Process  # what was decomposed
    terms: tuple[Term, ...] = ()  # heaviest first; empty unless it is a mixture
    residual: float | None = None  # the relative distance from the nearest mixture that was found
    witness: Witness | None = None  # if it is not a mixture
    ranges: Mapping[Order, tuple[float, float]] | None = None  # of each order's weight, over all decompositions
    moved: float | None = None
    warnings: tuple[str, ...] = ()
    uncertainty: Uncertainty = EXACT
    test: Readout | None = None  # under random noise: a witness chosen on one half of the data, on the other half

    @property
    def weakest_distance(self) -> float:
        """The distance from the mixtures, or the size of a term or an arrow, that could not have been overlooked."""
        return self.uncertainty.radius if self.uncertainty.is_sharp else self.uncertainty.tolerance

    @property
    def markovian(self) -> bool:
        """Whether there are terms, and all are Markovian."""
        return bool(self.terms) and all(term.discovery.verdict == "markovian" for term in self.terms)

    def __repr__(self) -> str:
        return f"Decomposition(verdict={self.verdict!r}, orders={[term.order for term in self.terms]})"

    def to_dict(self) -> dict[str, Any]:
        ranges = self.ranges and [{"order": list(o), "lower": a, "upper": b} for o, (a, b) in self.ranges.items()]
        return {
            "verdict": self.verdict,
            "residual": self.residual,
            "terms": [
                {"weight": t.weight, "order": list(t.order), "discovery": t.discovery.to_dict()} for t in self.terms
            ],
            "markovian": self.markovian,
            "witness": self.witness and self.witness.to_dict(self.process),
            "ranges": ranges,
            "moved": self.moved,
            "uncertainty": self.uncertainty.to_dict(),
            "weakest_distance": self.weakest_distance,
            "test": self.test and self.test.to_dict(),
            "warnings": list(self.warnings),
        }

    def summary(self) -> tuple[str, Rows]:
        dims, rows = self.process.dims, []
        for number, term in enumerate(self.terms, 1):
            arrows = term.discovery.arrows
            dag = "a comb, not Markovian" if arrows is None else ", ".join(format_arrow(dims, a) for a in arrows)
            rows.append(
                (f"Term {number}", [f"weight {term.weight:.4g}, order {self._order(term.order)}: {dag or 'no arrows'}"])
            )
        if self.witness is not None:
            headline = f"Not a mixture of {self.witness.cone.description}"
            value, distance = self.witness.evaluate(self.process), self.witness.distance(self.process)
            rows.append(("Witness", [f"{value:.3g} on this process, and at least 0 on every such mixture (verified)"]))
            whose = "its norm" if self.uncertainty.is_sharp else "its norm, for the matrix as it stands,"
            rows.append(("Distance", [f"at least {distance:.3g} of {whose} from any of them"]))
        elif self.terms:
            kind = "Markovian processes" if self.markovian else "combs"
            headline = f"A mixture of {len(self.terms)} {kind}" if len(self.terms) > 1 else "One causally ordered term"
            if not self.uncertainty.is_sharp:
                headline += ", within the noise"
            rows.append(("Residual", [f"{self.residual:.2g} (verified)"]))
        else:
            headline = "Inconclusive: neither a decomposition nor a witness was found"
        if len(self.terms) > 1:
            hint = "" if self.ranges else " --ranges (ranges=True) bounds them."
            rows.append(("Weights", [f"These belong to one decomposition, and others may have other weights.{hint}"]))
        lines = [f"{self._order(order)}: {low:.4f} to {high:.4f}" for order, (low, high) in (self.ranges or {}).items()]
        return headline, [
            *rows,
            ("Weight ranges", lines),
            ("Test", [f"a witness from half of the data gives {self.test.gist} on the rest"] if self.test else []),
            ("Noise", [str(self.uncertainty)]),
            ("Could see", [f"terms, arrows and a distance from the mixtures from {self.weakest_distance:.2g}"]),
            ("Note", list(self.warnings)),
        ]

    def _order(self, order: Order) -> str:
        return format_layers(self.process.dims, tuple((party,) for party in order))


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
    """Write a process as Σ q_k W_k with each W_k causally ordered, or show that there is no such sum.

    `tol` is as in `discover`: the sum need only be within the process's uncertainty, and a witness must clear it.
    Up to `max_terms` Markovian terms are sought first, unless `markovian` is false; then combs, by the SDP. `orders`
    limits the orders. `ranges` also bounds each order's weight over all decompositions. `nearest` is as in
    `discover`. `progress` is called with a line of text now and then.

    >>> from qcd.generators import random_mixture
    >>> result = decompose(random_mixture(2, chains=True, seed=0).process)
    >>> result.verdict, result.markovian, sorted(term.order for term in result.terms)
    ('mixture', True, [(1, 2), (2, 1)])
    """
    check_process(process)
    tol = check_tolerance(tol)
    check_count("max_terms", max_terms)
    clock, solver, rng, dims = Clock.start(time_limit, progress), check_solver(solver), as_rng(seed), process.dims
    named = None if orders is None else check_orders(dims, orders)
    every = (Cone.of(dims, named) if named else Cone.of_every_order(dims)) if ranges else None
    try:
        cone = Cone.of(dims, named)
    except TooLargeError:
        if discover(process, tol, positivity=False).layers is None or named:
            raise
        cone = None  # an ordered process needs no SDP
    notes, moved = process.notes, None
    if projection := nearest_if_asked(process, nearest):
        process, moved, notes = projection.process, projection.moved, (*notes, str(projection))
    whole = dense(process)
    discovery = discover(whole, tol)
    uncertainty = discovery.uncertainty
    notes += tuple(note for note in discovery.warnings if note not in notes and not note.startswith("Positivity"))
    # Terms are fitted to the matrix from before any projection, whose distance from the truth is known.
    target = whole if uncertainty.estimate is None else Process(uncertainty.estimate, dims, uncertainty=uncertainty)
    result = Decomposition("inconclusive", target, moved=moved, warnings=notes, uncertainty=uncertainty)
    radius = uncertainty.radius
    order = _single_order(target, discovery, named, radius)

    with threadpool_limits(1 if dims.side <= 256 else None):  # on small blocks threads only get in each other's way
        if uncertainty.is_random and cone is not None and not order:
            result = _tested(result, Scatter.of(whole, uncertainty), cone, rng, clock)
            if result.test is not None and result.test.p is not None and result.test.p <= uncertainty.alpha:
                return replace(result, process=whole)
        if markovian and cone is not None and not (order and discovery.verdict == "markovian"):
            search = Search(target, named, radius, rng, clock.share(0.5))
            most = min(max_terms, _MOST_TERMS_IF_ORDERED) if order else max_terms
            fitted = search.run(most, lambda: not order and soon_ruled_out(target, cone, radius, search.clock)) or []
            # Terms that repeat a DAG are the classical memory of an ordered process, and not a mixture of orders.
            if fitted and not (order and len({term.dag for term in fitted}) < len(fitted)):
                parts = [
                    (first_order(dims, t.dag, named) or (), t.weight * t.to_network(search.target).matrix)
                    for t in fitted
                ]
                result = _mixture(result, parts, uncertainty.tolerance)
        if not result.terms and order:
            result = _one_term(result, whole, order, discovery)
        if not result.terms and cone is not None:
            result = _convex(result, cone, radius, solver, clock, markovian)
        if result.terms and every is not None:
            result = _with_ranges(result, every, solver, clock)
    if result.terms and target is not whole:
        result = replace(result, residual=relative_distance(_total(result), whole.matrix))
    if result.witness is not None and not whole.uncertainty.is_sharp:
        result = replace(result, witness=replace(result.witness, fitted=True))
    return replace(result, process=whole)


def _tested(
    result: Decomposition, scatter: Scatter, cone: Cone, rng: np.random.Generator, clock: Clock
) -> Decomposition:
    """Test against the cone under random noise. The claim of no mixture needs a p-value of at most RARE."""
    found = separate(scatter, cone, rng, clock)
    if found is None:
        return result
    result = replace(result, test=found.readout)
    if found.readout.detected:
        return replace(result, verdict="not-a-mixture", witness=found.witness)
    if found.readout.p is not None and found.readout.p <= result.uncertainty.alpha:
        note = f"The data speak against a mixture, but not at the level {RARE:g}. More data would settle it."
        return replace(result, warnings=(*result.warnings, note))
    return result


def _with_ranges(result: Decomposition, cone: Cone, solver: str, clock: Clock) -> Decomposition:
    bounds, slack = weight_ranges(_total(result), cone, solver, clock)
    notes = result.warnings
    if slack > 1e-4:
        notes += (f"The ranges hold, but may be too wide by about {slack:.1g}.",)
    if not result.uncertainty.is_sharp:
        notes += ("The ranges are those of the mixture that was fitted. The noise can widen them.",)
    return replace(result, ranges=bounds, warnings=notes)


def _total(result: Decomposition) -> Array:
    return np.sum([term.weight * term.process.matrix for term in result.terms], axis=0)


def _single_order(process: Process, discovery: Discovery, named: Sequence[Order] | None, tol: float) -> Order | None:
    """An allowed order in which the whole process is a comb."""
    if discovery.layers is None:
        return None
    if named is None:
        return tuple(party for layer in discovery.layers for party in layer)
    weights = sectors.sector_weights(process.matrix, tuple(process.dims.sizes.values()))
    defects = {order: weights[~sectors.comb_sectors(process.dims, order)].sum() / weights.sum() for order in named}
    return next((order for order, defect in defects.items() if defect <= tol**2), None)


def _one_term(result: Decomposition, process: Process, order: Order, discovery: Discovery) -> Decomposition:
    uncertainty = result.uncertainty
    noise = max([discovery.validity.worst, *(decision.value for decision in discovery.decisions if decision.vanishes)])
    if noise > 1e-12 and process.dims.side <= MAX_PROJECTED_SIDE:  # the term must be an exact comb
        comb = project(process, order)
        if comb.moved > uncertainty.tolerance:
            return result
        found = discover(comb.process, uncertainty.radius if uncertainty.kind == "tolerance" else None)
        return replace(result, verdict="mixture", terms=(Term(1.0, order, comb.process, found),), residual=comb.moved)
    return replace(result, verdict="mixture", terms=(Term(1.0, order, process, discovery),), residual=0.0)


def _convex(result: Decomposition, cone: Cone, tol: float, solver: str, clock: Clock, searched: bool) -> Decomposition:
    found = nearest_mixture(result.process, cone, tol, solver, clock)
    result = replace(result, residual=found.residual if math.isfinite(found.residual) else None)
    if found.residual <= tol:
        result = _mixture(result, list(found.terms.items()), tol)
        if result.terms and not result.markovian:
            note = (
                "No Markovian terms were found, though some may exist."
                if searched
                else "Markovian terms were not sought."
            )
            result = replace(
                result, warnings=(*result.warnings, f"{note} The terms are combs, and need not be unique.")
            )
        return result
    if found.witness is not None and found.distance > tol and found.witness.verify():
        return replace(result, verdict="not-a-mixture", witness=found.witness)
    reason = "The time limit was reached" if clock.expired else "The solver stopped short"
    bounds = f" The distance from the mixtures is between {found.distance:.2g} and {found.residual:.2g}." * bool(
        found.terms
    )
    return replace(result, warnings=(*result.warnings, f"{reason}.{bounds}"))


def _mixture(result: Decomposition, parts: list[tuple[Order, Array]], tol: float) -> Decomposition:
    """Normalise the terms, leave out those that do not matter, and accept them if they do sum to the process."""
    process = result.process
    parts = sorted(parts, key=lambda part: -part[1].trace().real)

    def residual(count: int) -> float:
        total = np.sum([matrix for _, matrix in parts[:count]], axis=0)
        return relative_distance(total * (process.dims.trace / total.trace().real), process.matrix)

    whole = residual(len(parts))
    if whole > tol:
        return result
    count = next(k for k in range(1, len(parts) + 1) if residual(k) <= min(tol, whole + tol / 1000))
    traces = [float(matrix.trace().real) for _, matrix in parts[:count]]
    terms = []
    for (order, matrix), trace in zip(parts, traces):
        term = Process(matrix * (process.dims.trace / trace), process.dims, uncertainty=EXACT)
        found = discover(term, tol if result.uncertainty.kind == "tolerance" else None)
        terms.append(Term(trace / sum(traces), order, term, found))
    return replace(result, verdict="mixture", terms=tuple(terms), residual=residual(count))
