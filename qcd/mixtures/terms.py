"""From matrices that should add up to a process, to the checked terms of a decomposition."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qcd.discovery.algorithm import discover
from qcd.discovery.result import Discovery
from qcd.mixtures.dags import first_order
from qcd.mixtures.result import Decomposition, Term
from qcd.mixtures.term_coordinates import FittedTerm, Target
from qcd.processes.noise.uncertainty import EXACT, Uncertainty
from qcd.processes.process import Process
from qcd.sdp.conditions import Order
from qcd.support.arrays import Array, relative_distance


class Part(NamedTuple):
    """A term that is not yet normalised."""

    order: Order
    matrix: Array

    @property
    def trace(self) -> float:
        return float(self.matrix.trace().real)


def markovian_parts(target: Target, terms: Sequence[FittedTerm], named: Sequence[Order] | None) -> list[Part]:
    return [
        Part(first_order(target.dims, term.dag or (), named) or (), term.weight * term.to_network(target).matrix)
        for term in terms
    ]


def accepted(result: Decomposition, parts: list[Part], tol: float) -> Decomposition:
    """Normalise the terms, leave out those that do not matter, and accept them if they do sum to the process."""
    process, dims = result.process, result.process.dims
    parts = sorted(parts, key=lambda part: -part.trace)
    residuals, total = [], np.zeros(())
    for part in parts:
        total = total + part.matrix
        residuals.append(relative_distance(total * (dims.trace / total.trace().real), process.matrix))
    if residuals[-1] > tol:
        return result
    count = next(k for k, residual in enumerate(residuals, 1) if residual <= min(tol, residuals[-1] + tol / 1000))
    total_trace = sum(part.trace for part in parts[:count])
    terms = []
    for part in parts[:count]:
        term = Process(part.matrix * (dims.trace / part.trace), dims, uncertainty=EXACT)
        terms.append(Term(part.trace / total_trace, part.order, term, discover_term(term, result.uncertainty)))
    return replace(result, verdict="mixture", terms=tuple(terms), residual=residuals[count - 1])


def discover_term(term: Process, uncertainty: Uncertainty) -> Discovery:
    """A tolerance that the caller gave applies to the terms too."""
    return discover(term, uncertainty.error_bound if uncertainty.kind == "tolerance" else None)


def total_of(terms: Sequence[Term]) -> Array:
    return np.sum([term.weight * term.process.matrix for term in terms], axis=0)
