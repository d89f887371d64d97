"""The laws on mixtures of fixed causal orders: how such claims are judged, and how a failure shows them.

A *mixture* is W = Σ_k q_k W_k, where the weights q_k are probabilities and each *term* W_k is a causally ordered
process. The *robustness* is the random (white) robustness: the least r ≥ 0 for which (W + r N)/(1 + r) is a mixture,
where N is the white-noise process. Each `fault_in_…` function gives a short phrase for what is wrong with an answer, or
None if nothing is. Its `tol` is the algorithm's tolerance, as a relative norm.

A *case* is a generated process together with its *truth*: what is known of it from the way it was built.
"""

import math

import numpy as np

from qcd.algebra import sectors
from qcd.algebra.graph import edges_of, respects
from qcd.algebra.weights import sector_weights
from qcd.generators.case import Case, Truth
from qcd.support.arrays import hermitian_part, relative_distance
from qcd.testing.judging.answers import Answer, ClaimedTerm
from qcd.testing.reference import Reference

# Claims about mixtures come from a numerical solver, so they may be off by this many times the algorithm's tolerance.
_SLACK_PER_TOLERANCE = 10
# However small the tolerance, a robustness r may be off by this fraction of 1 + r.
_ROBUSTNESS_ERROR = 1e-3


def known_robustness(truth: Truth) -> float | None:
    """The robustness of a generated process if its construction gives it, and otherwise None.

    It is 0 for a causally ordered process and for one that was built as a mixture.
    """
    return 0.0 if truth.layers is not None or truth.terms else truth.robustness


def fault_in_claim(answer: Answer, case: Case, tol: float) -> str | None:
    """What is wrong with the answer's yes or no to whether W is a mixture. The case's robustness must be known."""
    is_mixture = known_robustness(case.truth) == 0
    if answer.mixture == is_mixture:
        return None
    return "it is wrongly called a mixture" if answer.mixture else "a mixture is not recognised"


def fault_in_robustness(answer: Answer, case: Case, tol: float) -> str | None:
    """Says whether the claimed robustness is too large or too small. The case's robustness r must be known.

    The claim is right if its interval [lower, upper] comes within max(0.001, 10 tol) · (1 + r) of r.
    """
    true = known_robustness(case.truth) or 0.0
    lower, upper = answer.robustness or (0.0, math.inf)
    error = max(_ROBUSTNESS_ERROR, _SLACK_PER_TOLERANCE * tol) * (1 + true)
    if lower > true + error:
        return "the robustness is too large"
    if upper < true - error:
        return "the robustness is too small"
    return None


def fault_in_terms(answer: Answer, case: Case, tol: float) -> str | None:
    """The first thing that is wrong with a claimed decomposition W = Σ_k q_k W_k, or None.

    The weights must be positive and sum to 1 within 10 tol. A term's arrows must agree with its order. A term's matrix,
    if given, must be an ordered process to within 10 tol / q_k, so a term of small weight may be less accurate. If
    every term has a matrix, the weighted sum must be W to a relative norm of 10 tol.
    """
    terms, slack = answer.terms or (), _SLACK_PER_TOLERANCE * tol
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


def true_robustness_text(case: Case) -> str:
    """The truth about a case in one line, such as "not a mixture of fixed orders; random robustness 0.41421"."""
    true = known_robustness(case.truth)
    if true is None:
        return "an answer, though the true robustness is not known"
    return _robustness_text(not true, (true, true))


def claimed_robustness_text(answer: Answer, case: Case) -> str:
    """What an answer claims about being a mixture, in one line, such as "random robustness 0.2 to 0.4"."""
    return _robustness_text(answer.mixture, answer.robustness)


def _robustness_text(is_mixture: bool | None, bounds: tuple[float, float] | None) -> str:
    """Whether W is a mixture, and the bounds on its robustness, in one line. A part that is None is left out."""
    parts = [] if is_mixture is None else [f"{'a' if is_mixture else 'not a'} mixture of fixed orders"]
    if bounds is not None:
        parts.append("random robustness " + " to ".join(dict.fromkeys(f"{bound:.5g}" for bound in bounds)))
    return "; ".join(parts)


def claimed_weights_text(answer: Answer, case: Case) -> str:
    """The weights of an answer's terms in one line, such as "terms with the weights 0.4, 0.6"."""
    weights = ", ".join(f"{term.weight:.4g}" for term in answer.terms or () if term.weight is not None)
    return f"terms with the weights {weights}"


def _fault_in_matrix(term: ClaimedTerm, case: Case, slack: float) -> str | None:
    """The first reason why a term's matrix is not a causally ordered process. None if it is one, or is not given.

    The matrix must have the trace of a process, be Hermitian and positive, be valid, and be a comb in the term's stated
    order. If no order is stated, the algorithm of Giarmatzi and Costa must find one. `slack` is the relative error that
    each of these tests allows, except that the trace may never be off by more than half.
    """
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
        return "a term's matrix is not a valid process"
    if term.order is None:
        return None if Reference(matrix, dims.to_list(), slack).answer()["layers"] else "a term has no causal order"
    is_comb = math.sqrt(weights[~sectors.comb_sectors(dims, term.order)].sum()) <= allowed
    return None if is_comb else "a term does not have its stated order"
