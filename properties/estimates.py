"""The ways in which laboratories make a noisy matrix physical, in plain NumPy."""

import numpy as np

from properties import oracles


def as_comb(matrix, dims, order):
    """The orthogonal projection onto the linear conditions of a comb."""
    sizes, result, rest = oracles.sizes_of(dims), matrix, matrix
    for party in reversed(order):
        idle = oracles.replaced(rest, sizes, [2 * party - 1])
        result, rest = result - (rest - idle), oracles.replaced(idle, sizes, [2 * party - 2])
    return result + np.eye(len(matrix)) * (dims.trace - result.trace()) / len(matrix)


def as_valid(matrix, dims):
    """The same for any process: remove what touches some parties on their outputs, and the others not at all."""
    sizes, result = oracles.sizes_of(dims), matrix
    for chosen in list(np.ndindex(*[2] * len(dims)))[1:]:
        part = matrix
        for k, inside in enumerate(chosen):
            idle = oracles.replaced(part, sizes, [2 * k + 1])
            part = part - idle if inside else oracles.replaced(idle, sizes, [2 * k])
        result = result - part
    return result + np.eye(len(matrix)) * (dims.trace - result.trace()) / len(matrix)


def cut(matrix):
    """Set the negative eigenvalues to 0, and restore the trace."""
    values, vectors = np.linalg.eigh(matrix)
    kept = np.maximum(values, 0)
    return (vectors * kept * values.sum() / kept.sum()) @ vectors.conj().T


def shifted(matrix):
    """Lower all eigenvalues alike before the cut, so that the trace stays (Smolin, Gambetta and Smith)."""
    values, vectors = np.linalg.eigh(matrix)
    shift = max((values[k:].sum() - values.sum()) / (len(values) - k) for k in range(len(values)))
    return (vectors * np.maximum(values - shift, 0)) @ vectors.conj().T


def alternated(matrix, linear, accuracy, rounds=20_000):
    for _ in range(rounds):
        matrix = cut(linear(matrix))
        if oracles.distance(linear(matrix), matrix) < accuracy:
            break
    return matrix


def dykstra(matrix, linear, accuracy):
    """Alternating projections with the correction that makes them converge to the nearest point."""
    correction = 0
    for _ in range(20_000):
        before = linear(matrix) + correction
        matrix = shifted(before)
        correction = before - matrix
        if oracles.distance(linear(matrix), matrix) < accuracy:
            break
    return matrix


METHODS = {
    "cut": lambda matrix, linear: cut(matrix),
    "linear, then cut": lambda matrix, linear: cut(linear(matrix)),
    "linear, then shifted": lambda matrix, linear: shifted(linear(matrix)),
    "two rounds": lambda matrix, linear: alternated(matrix, linear, 0, rounds=2),
    "Dykstra, stopped at 1e-4": lambda matrix, linear: dykstra(matrix, linear, 1e-4),
    "stopped at 1e-4": lambda matrix, linear: alternated(matrix, linear, 1e-4),
    "stopped at 1e-4, linear last": lambda matrix, linear: linear(alternated(matrix, linear, 1e-4)),
    "converged": lambda matrix, linear: alternated(matrix, linear, 1e-9),
}


def physical_estimate(matrix, dims, method, order=None):
    return METHODS[method](matrix, lambda each: as_valid(each, dims) if order is None else as_comb(each, dims, order))
