"""Fit a mixture of Markovian processes on given DAGs, by Levenberg-Marquardt steps. The fit minimises

    ‖Σ_k q_k t_k1 ⊗ t_k2 ⊗ … - w‖² / ‖w‖²  +  penalty · Σ (negative eigenvalues of the Choi matrices)²,

where w are the coordinates of the process and t the tables of `term_coordinates.py`. The first part is linear in each
table, so its derivative by an entry of one table is the product of the other tables. A weight is the square of its
parameter, so that it cannot be negative.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from qcd.algebra.basis import coordinate_sectors, from_coordinates, to_coordinates
from qcd.mixtures.term_coordinates import Dag, FittedTerm, Table, Target
from qcd.sdp.solving.clock import Clock
from qcd.support.arrays import Array

_PENALTY = 0.05
_MAX_STEPS = 200
_EXACT = 1e-14
_PATIENCE, _LEAST_GAIN = 8, 0.05  # give up when this many steps shrink the misfit by less than this share
_DENSE_ENTRIES = 2**16
_FAINT = 0.05  # a term with less than this share of the heaviest one's weight is fitted on its own scale


@dataclass(frozen=True, eq=False)
class Fit:
    terms: list[FittedTerm]
    misfit: float  # relative, with the penalty
    real: bool  # whether the channels were kept real
    equations_per_unknown: float


def random_term(target: Target, dag: Dag | None, weight: float, spread: float, rng: np.random.Generator) -> FittedTerm:
    """A start whose tables are the process's own marginals, plus a random vector of about the norm `spread`."""
    entries = []
    for table in target.tables(dag, real=False):
        count = len(table.offsets)
        values = target.coordinates[table.offsets] + rng.normal(size=count) * spread / math.sqrt(count)
        entries.append(dict(zip(table.offsets.tolist(), values.tolist())))
    return FittedTerm(dag, weight, entries)


def misfit_of(target: Target, terms: Sequence[FittedTerm], real: bool) -> float:
    problem = LeastSquares(target, terms, real)
    return problem.misfit(problem.start)


def refine(target: Target, start: Sequence[FittedTerm], real: bool, clock: Clock, below: bool = False) -> Fit:
    """Descend from `start`. Entries that a term's DAG does not have are dropped.

    With `below`, the terms must also leave a positive rest when they are taken from the whole process.
    """
    # SciPy's least_squares takes about three times as long, and its trust-exact up to 1.7 times for two digits less.
    problem = (_WithPositiveRest if below else LeastSquares)(target, start, real)
    point = problem.start
    damping, patience = 1e-3, _PATIENCE // 4 if below else _PATIENCE  # its steps are dear
    history = [problem.misfit(point)]
    while history[-1] > _EXACT and len(history) <= _MAX_STEPS and not clock.expired:
        if len(history) > patience and history[-1] > (1 - _LEAST_GAIN) * history[-1 - patience]:
            break
        gradient, hessian = problem.derivatives(point)
        while damping < 1e3:
            try:
                factor = scipy.linalg.cho_factor(hessian + np.diag(damping * problem.stiffness), check_finite=False)
            except np.linalg.LinAlgError:
                damping *= 10
                continue
            trial = point - scipy.linalg.cho_solve(factor, gradient, check_finite=False)
            if (misfit := problem.misfit(trial)) < history[-1]:
                point, damping = trial, max(damping / 5, 1e-14)
                history.append(misfit)
                break
            damping *= 6
        else:
            break
    return Fit(problem.unpack(point), history[-1], real, len(problem.used) / problem.size)


class _Alike(NamedTuple):
    """All the tables of one shape, which are handled together."""

    basis: Array
    parameters: Array  # [table, entry] → its place among the parameters
    strengths: Array  # of each one's penalty


class LeastSquares:
    """The parameters are one for each weight, and then the free entries of each table.

    The place -1 stands for the constant 1, which is the first entry of every table. A *product* is one term's share of
    one coordinate. A faint term hardly moves the sum, so its penalty and its damping are scaled down with its weight.
    """

    def __init__(self, target: Target, start: Sequence[FittedTerm], real: bool) -> None:
        self.norm = target.norm
        self._dags = [term.dag for term in start]
        self._tables = [target.tables(dag, real) for dag in self._dags]
        self._is_noise = np.array([dag is None for dag in self._dags])
        weights = np.array([term.weight for term in start])
        scales = np.where(self._is_noise, 1, np.clip(weights / weights.max() / _FAINT, 1e-6, 1))

        values, stiffness = [np.where(self._is_noise, weights, np.sqrt(weights))], [scales]
        self._parameters: list[list[Array]] = []  # [term][table] → the places of its entries
        self.size = len(start)
        alike = defaultdict(list)
        for term, tables, scale in zip(start, self._tables, scales):
            self._parameters.append([])
            for table, entries in zip(tables, term.values(tables)):
                own = np.r_[-1, self.size : self.size + len(entries) - 1]
                self._parameters[-1].append(own)
                alike[id(table.basis)].append((table.basis, own, _PENALTY * scale**2))
                values.append(entries[1:])
                stiffness.append(np.full(len(entries) - 1, scale**2))
                self.size += len(entries) - 1
        self.start, self.stiffness = np.concatenate(values), np.concatenate(stiffness)
        self._alike = [_Alike(each[0][0], *map(np.array, list(zip(*each))[1:])) for each in alike.values()]
        self._list_products(target)

    def _list_products(self, target: Target) -> None:
        factors, places = [], []
        for tables, parameters in zip(self._tables, self._parameters):
            picks, own_places = _considered_entries(target, tables)
            factors.append(np.full((len(target.dims.inputs), len(own_places)), -1))
            for k, own in enumerate(parameters):
                factors[-1][k] = own[picks[k]]
            places.append(own_places)
        self._factors = np.hstack(factors)  # [table, product] → a place among the parameters
        self._owners = np.repeat(np.arange(len(places)), [len(own) for own in places])  # product → term
        self.used, self._rows = np.unique(np.concatenate(places), return_inverse=True)
        self._wanted = target.coordinates[self.used]
        self._unreachable = float(np.sum(target.coordinates[np.setdiff1d(target.support, self.used, True)] ** 2))

    def unpack(self, point: Array) -> list[FittedTerm]:
        terms, padded = [], np.append(point, 1)
        for dag, weight, tables, parameters in zip(self._dags, self._weights(point), self._tables, self._parameters):
            entries = [
                dict(zip(table.offsets.tolist(), padded[own].tolist())) for table, own in zip(tables, parameters)
            ]
            terms.append(FittedTerm(dag, max(float(weight), 0.0), entries))
        return terms

    def misfit(self, point: Array) -> float:
        penalty = _PENALTY * np.sum(np.minimum(self._weights(point), 0) ** 2)
        for tables in self._alike:
            penalty += tables.strengths @ _negativity(_chois(tables, point))
        residual = self.residual(point)
        return math.sqrt((residual @ residual + self._unreachable) / self.norm**2 + penalty)

    def derivatives(self, point: Array) -> tuple[Array, Array]:
        """The gradient and the Gauss-Newton matrix of half the squared misfit."""
        jacobian = self.jacobian(point)
        gradient = jacobian.T @ self.residual(point) / self.norm**2
        hessian = jacobian.T @ jacobian / self.norm**2
        if sp.issparse(hessian):
            hessian = hessian.toarray()
        for k in np.flatnonzero(self._weights(point) < 0):
            gradient[k] += _PENALTY * point[k]
            hessian[k, k] += _PENALTY
        for tables in self._alike:
            levels, vectors = np.linalg.eigh(_chois(tables, point))
            for k in np.flatnonzero(levels[:, 0] < 0):
                own = slice(tables.parameters[k, 1], tables.parameters[k, -1] + 1)
                first, second = _negativity_derivatives(levels[k], vectors[k], tables.basis[1:])
                gradient[own] += tables.strengths[k] * first
                hessian[own, own] += tables.strengths[k] * second
        return gradient, hessian

    def residual(self, point: Array) -> Array:
        products = self._weights(point)[self._owners] * np.append(point, 1)[self._factors].prod(axis=0)
        return np.bincount(self._rows, products, len(self.used)) - self._wanted

    def jacobian(self, point: Array, dense: bool = False) -> Array | sp.csr_array:
        """The derivative of each coordinate of the sum by each parameter. It is sparse if it is large."""
        factors, weights = np.append(point, 1)[self._factors], self._weights(point)[self._owners]
        weight_slopes = np.where(self._is_noise, 1, 2 * point[: len(self._dags)])
        slopes = [weight_slopes[self._owners] * factors.prod(axis=0)]
        slopes += [weights * factors[:k].prod(axis=0) * factors[k + 1 :].prod(axis=0) for k in range(len(factors))]
        columns = np.vstack([self._owners, self._factors])
        is_free = columns >= 0
        places = np.broadcast_to(self._rows, columns.shape)[is_free], columns[is_free]
        if not dense and len(self.used) * self.size > _DENSE_ENTRIES:
            return sp.csr_array((np.array(slopes)[is_free], places), shape=(len(self.used), self.size))
        jacobian = np.zeros((len(self.used), self.size))
        jacobian[places] = np.array(slopes)[is_free]
        return jacobian

    def _weights(self, point: Array) -> Array:
        """That of white noise often belongs at 0, where a square would converge slowly. It has a penalty instead."""
        own = point[: len(self._dags)]
        return np.where(self._is_noise, own, own**2)


class Rest:
    """(W - the sum of the terms) / ‖W‖, as a function of the parameters. Every sector counts."""

    def __init__(self, target: Target, start: Sequence[FittedTerm], real: bool) -> None:
        self._target = target
        self._whole = LeastSquares(replace(target, considered=np.ones_like(target.considered)), start, real)

    def matrix(self, point: Array) -> Array:
        return self._matrix(-self._whole.residual(point), self._target.coordinates.copy())

    def slopes(self, point: Array) -> Array:
        """Its derivative by each parameter."""
        slopes = self._whole.jacobian(point, dense=True).T
        return np.array([self._matrix(-slope, np.zeros_like(self._target.coordinates)) for slope in slopes])

    def gradient(self, point: Array, operator: Array) -> Array:
        """That of Tr[operator · rest]."""
        coordinates = to_coordinates(operator, self._target.sizes)[self._whole.used]
        return -(self._whole.jacobian(point).T @ coordinates) / self._target.norm

    def _matrix(self, used: Array, coordinates: Array) -> Array:
        coordinates[self._whole.used] = used
        return from_coordinates(coordinates / self._target.norm, self._target.sizes)


class _WithPositiveRest(LeastSquares):
    """Adds Σ λ² over the negative eigenvalues λ of the `Rest`."""

    def __init__(self, target: Target, start: Sequence[FittedTerm], real: bool) -> None:
        super().__init__(target, start, real)
        self._rest = Rest(target, start, real)

    def misfit(self, point: Array) -> float:
        return math.sqrt(super().misfit(point) ** 2 + _negativity(self._rest.matrix(point)))

    def derivatives(self, point: Array) -> tuple[Array, Array]:
        gradient, hessian = super().derivatives(point)
        levels, vectors = np.linalg.eigh(self._rest.matrix(point))
        if levels[0] >= 0:
            return gradient, hessian
        first, second = _negativity_derivatives(levels, vectors, self._rest.slopes(point))
        return gradient + first, hessian + second


def _considered_entries(target: Target, tables: list[Table]) -> tuple[Array, Array]:
    """The considered coordinates of a product of tables: [table, coordinate] → its entry, and each one's index."""
    depth = target.inputs_touched[target.considered].max()
    picks, places = np.zeros((0, 1), dtype=np.int16), np.zeros(1, dtype=np.intp)
    for table in tables:
        entries = np.arange(len(table.offsets), dtype=np.int16)
        old, new = np.nonzero(np.count_nonzero(picks, axis=0)[:, None] + (entries > 0) <= depth)
        picks, places = np.vstack([picks[:, old], entries[new]]), places[old] + table.offsets[new]
    is_considered = target.considered[coordinate_sectors(target.sizes)[places]]
    return picks[:, is_considered], places[is_considered]


def _chois(tables: _Alike, point: Array) -> Array:
    flat = np.append(point, 1)[tables.parameters] @ tables.basis.reshape(len(tables.basis), -1)
    return flat.reshape(-1, *tables.basis.shape[1:])


def _negativity(matrices: Array) -> Array:
    """Σ λ² over the negative eigenvalues λ of each matrix."""
    return np.sum(np.minimum(np.linalg.eigvalsh(matrices), 0) ** 2, axis=-1)


def _negativity_derivatives(levels: Array, vectors: Array, directions: Array) -> tuple[Array, Array]:
    """The first and second derivatives of half of that, for a matrix with these eigenvalues and eigenvectors.

    A change B of the matrix moves λ_i by B_ii to first order, in the eigenbasis. To second order it adds
    Σ_j |B_ij|² / (λ_i - λ_j). So a pair of negative levels has the weight 1, and a negative level i with a positive
    level j has the weight 2 λ_i / (λ_i - λ_j).
    """
    count = int(np.sum(levels < 0))
    changes = vectors[:, :count].conj().T @ directions @ vectors  # [direction, negative level, any level]
    negative = levels[:count, None]
    weights = np.hstack([np.ones((count, count)), 2 * negative / (negative - levels[count:])])
    weighted = (changes * np.sqrt(weights)).reshape(len(changes), -1)
    return changes[:, range(count), range(count)].real @ levels[:count], (weighted @ weighted.conj().T).real
