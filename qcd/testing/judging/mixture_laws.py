"""What an answer may claim about mixtures of orders, and what is wrong with such a claim."""

import math

import numpy as np

from qcd.algebra import sectors
from qcd.algebra.graph import edges_of, respects
from qcd.algebra.weights import sector_weights
from qcd.generators.case import Case, Truth
from qcd.support.arrays import hermitian_part, relative_distance
from qcd.testing.judging.answers import Answer, ClaimedTerm
from qcd.testing.reference import Reference

_SLACK = 10  # times the tolerance, which is what a solver's terms may miss by
_ROBUSTNESS_ERROR = 1e-3


def known_robustness(truth: Truth) -> float | None:
    """The white robustness against fixed orders, where the construction gives it."""
    return 0.0 if truth.layers is not None or truth.terms else truth.robustness


def fault_in_claim(answer: Answer, case: Case, tol: float) -> str | None:
    if answer.mixture == (known_robustness(case.truth) == 0):
        return None
    return "it is called a mixture, and is none" if answer.mixture else "a mixture is called none"


def fault_in_robustness(answer: Answer, case: Case, tol: float) -> str | None:
    true, (lower, upper) = known_robustness(case.truth) or 0.0, answer.robustness or (0.0, math.inf)
    error = max(_ROBUSTNESS_ERROR, _SLACK * tol) * (1 + true)
    return "it is too large" if lower > true + error else "it is too small" if upper < true - error else None


def fault_in_terms(answer: Answer, case: Case, tol: float) -> str | None:
    terms, slack = answer.terms or (), _SLACK * tol
    weights = [term.weight for term in terms if term.weight is not None]
    if len(weights) < len(terms) or min(weights) <= 0:
        return "a weight is missing or not positive"
    if abs(sum(weights) - 1) > slack:
        return "the weights do not sum to 1"
    for term in terms:
        if term.arrows and term.order and not respects([[party] for party in term.order], edges_of(term.arrows)):
            return "a term's arrows run against its order"
    matrices = [term.matrix for term in terms if term.matrix is not None]
    faults = (_fault_in_matrix(term, case, slack / weight) for term, weight in zip(terms, weights))
    if fault := next(filter(None, faults), None):
        return fault
    if len(matrices) == len(terms) and relative_distance(np.tensordot(weights, matrices, 1), case.matrix) > slack:
        return "the terms do not add up to the process"
    return None


def _fault_in_matrix(term: ClaimedTerm, case: Case, slack: float) -> str | None:
    if (matrix := term.matrix) is None:
        return None
    dims = case.dims
    if not np.isfinite(matrix).all() or abs(matrix.trace() / dims.trace - 1) > min(slack, 0.5):
        return "a term's matrix does not have the trace of a process"
    allowed = slack * max(np.linalg.norm(matrix), np.linalg.norm(case.matrix))
    negative = np.minimum(np.linalg.eigvalsh(hermitian_part(matrix)), 0)
    if max(np.linalg.norm(matrix - hermitian_part(matrix)), np.linalg.norm(negative)) > allowed:
        return "a term's matrix is not positive"
    weights = sector_weights(matrix, tuple(dims.sizes.values()))
    if math.sqrt(weights[~sectors.valid_sectors(dims)].sum()) > allowed:
        return "a term's matrix is no valid process"
    if term.order is None:
        return None if Reference(matrix, dims.to_list(), slack).answer()["layers"] else "a term has no causal order"
    is_comb = math.sqrt(weights[~sectors.comb_sectors(dims, term.order)].sum()) <= allowed
    return None if is_comb else "a term does not have its stated order"
