"""Slow, plain statements of the definitions, which share no code with the package."""

import itertools
import math

import numpy as np


def sizes_of(dims):
    """One axis for each party's input and one for its whole output."""
    return [size for party in dims for size in (party.input, party.output)]


def replaced(matrix, sizes, axes):
    """_X W: trace out these systems, and put back 1/d."""
    for k in axes:
        shape = 2 * [math.prod(sizes[:k]), sizes[k], math.prod(sizes[k + 1 :])]
        matrix = np.einsum("akbckd,ij->aibcjd", matrix.reshape(shape), np.eye(sizes[k]) / sizes[k]).reshape(
            matrix.shape
        )
    return matrix


def linear_defect(matrix, dims):
    """The conditions of Araújo et al., New J. Phys. 17, 102001: one for each non-empty set of parties."""
    sizes, worst = sizes_of(dims), 0.0
    for chosen in itertools.product([False, True], repeat=len(dims)):
        part = matrix
        for k, inside in enumerate(chosen):
            part = part - replaced(part, sizes, [2 * k + 1]) if inside else replaced(part, sizes, [2 * k, 2 * k + 1])
        worst = max(worst, np.linalg.norm(part) * any(chosen))
    return worst / np.linalg.norm(matrix)


def comb_defect(matrix, dims, order):
    sizes, worst, rest = sizes_of(dims), 0.0, matrix
    for party in reversed(order):
        idle = replaced(rest, sizes, [2 * party - 1])
        worst = max(worst, np.linalg.norm(rest - idle))
        rest = replaced(idle, sizes, [2 * party - 2])
    return worst / np.linalg.norm(matrix)


def assert_valid(matrix, dims, tol=1e-10):
    norm = np.linalg.norm(matrix)
    assert np.linalg.norm(matrix - matrix.conj().T) <= tol * norm
    assert np.linalg.eigvalsh(matrix)[0] >= -tol * norm
    assert math.isclose(matrix.trace().real, math.prod(party.output for party in dims), rel_tol=tol)
    assert linear_defect(matrix, dims) <= tol


def distance(matrix, reference):
    return np.linalg.norm(matrix - reference) / np.linalg.norm(reference)


def structure(result):
    """What a discovery and a truth have in common."""
    return result.verdict, result.layers, result.arrows, result.open


def decomposition_defect(result, matrix):
    """The worst violation of what a "mixture" claims: normalised valid combs that sum to the matrix."""
    dims, defects = result.process.dims, [abs(sum(term.weight for term in result.terms) - 1)]
    for term in result.terms:
        part = term.process.matrix
        defects += [-term.weight, -np.linalg.eigvalsh(part)[0], comb_defect(part, dims, term.order)]
        defects += [distance(part.conj().T, part), abs(part.trace() / math.prod(party.output for party in dims) - 1)]
    return max(*defects, distance(sum(term.weight * term.process.matrix for term in result.terms), matrix))


def quantum_control_defect(terms, dims):
    """The equations of Wechs, Dourdent, Abbott and Branciard. `terms[K, k]` is V(K, k), filled up with identities."""
    sizes, parties, worst = sizes_of(dims), set(range(1, len(dims) + 1)), 0.0
    for (done, party), term in terms.items():
        idle = [2 * party - 1] + [axis for later in parties - done - {party} for axis in (2 * later - 2, 2 * later - 1)]
        worst = max(worst, np.linalg.norm(term - replaced(term, sizes, idle)))
    for stage in {done for done, _ in terms if done}:
        leaving = sum(replaced(term, sizes, [2 * k - 2]) for (done, k), term in terms.items() if done == stage)
        arriving = sum(term for (done, k), term in terms.items() if done | {k} == stage)
        worst = max(worst, np.linalg.norm(leaving - arriving))
    return worst
