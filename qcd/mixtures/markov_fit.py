"""Fit a mixture of Markovian processes on given DAGs, by Levenberg-Marquardt steps.

Take a product basis, and scale so that the identity's coordinate is 1. The coordinates of a tensor product are products
of the factors' coordinates. So a Markovian process has the coordinates t_1 ⊗ t_2 ⊗ …, with one table t_A for each
party's channel, and is zero elsewhere. A channel preserves the trace if the entries of its table that do not touch its
target vanish, apart from the identity's. The other entries are free. The fit minimises

    ‖Σ_k s_k² t_k1 ⊗ t_k2 ⊗ … - w‖² / ‖w‖²  +  penalty · Σ (negative eigenvalues of the Choi matrices)²,

where w are the coordinates of the process, and the weights s_k² cannot be negative. The first part is linear in each
table, so its derivative by an entry of one table is the product of the other tables.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from qcd.algebra.basis import from_coordinates, to_coordinates
from qcd.algebra.dims import Arrow, Dims, Wire
from qcd.processes.channel import Channel
from qcd.processes.network import Network
from qcd.processes.process import Process
from qcd.sdp.clock import Clock
from qcd.support.arrays import Array, outer_product

Dag: TypeAlias = tuple[Arrow, ...]

_PENALTY = 0.05
_MAX_STEPS = 200
_EXACT = 1e-14
_PATIENCE, _LEAST_GAIN = 8, 0.05  # give up when this many steps shrink the misfit by less than this share


class Target:
    """The coordinates of a process, scaled so that the identity's is 1."""

    def __init__(self, process: Process) -> None:
        self.dims = process.dims
        sizes = tuple(self.dims.sizes.values())
        coordinates = to_coordinates(process.matrix, sizes)
        self.coordinates = coordinates / coordinates[0]
        self.norm = float(np.linalg.norm(self.coordinates))
        self.grid = np.arange(len(coordinates)).reshape([size * size for size in sizes])
        self.is_real = not process.matrix.imag.any()


@dataclass(frozen=True, eq=False)
class _Table:
    """One party's channel in one term. Entry 0 is the identity's coordinate, and always 1."""

    systems: dict[Wire, int]  # its parents, then its input
    offsets: Array  # each entry's share of the index of a coordinate of the process
    basis: Array  # each entry's matrix


@dataclass(frozen=True, eq=False)
class FittedTerm:
    dag: Dag
    weight: float
    entries: list[dict[int, float]]  # per input: offset → value

    def to_network(self, target: Target) -> Network:
        """The term as a network of physical channels.

        The fit only penalises negative eigenvalues, so a Choi matrix T may keep one, -λ. It is replaced by T + λ·1,
        rescaled to its trace. That is a step towards the depolarising channel.
        """
        channels = []
        for table, entries in zip(_tables(target, self.dag, real=False), self.entries):
            choi = np.tensordot([entries.get(offset, 0.0) for offset in table.offsets.tolist()], table.basis, 1)
            if not choi.imag.any():
                choi = choi.real
            choi -= min(0, np.linalg.eigvalsh(choi)[0]) * np.eye(len(choi))
            *parents, end = table.systems
            choi *= len(choi) / table.systems[end] / choi.trace().real
            channels.append(Channel(choi, {wire: table.systems[wire] for wire in parents}, {end: table.systems[end]}))
        return Network(channels, target.dims)


@dataclass(frozen=True, eq=False)
class Fit:
    terms: list[FittedTerm]
    misfit: float  # relative, with the penalty


def parameter_count(dims: Dims, dag: Dag) -> int:
    return sum(math.prod(systems.values()) ** 2 for systems in _families(dims, dag))


def random_term(target: Target, dag: Dag, weight: float, rng: np.random.Generator) -> FittedTerm:
    """A start near the process's own marginals."""
    entries = []
    for table in _tables(target, dag, real=False):
        count = len(table.offsets)
        values = target.coordinates[table.offsets] + rng.normal(size=count) * 0.4 / math.sqrt(count)
        entries.append(dict(zip(table.offsets.tolist(), values.tolist())))
    return FittedTerm(dag, weight, entries)


def refine(target: Target, start: Sequence[FittedTerm], real: bool, clock: Clock) -> Fit:
    """Descend from `start`. Entries that a term's DAG does not have are dropped."""
    # SciPy's least_squares takes about three times as long, and its trust-exact up to 1.7 times for two digits less.
    problem = _LeastSquares(target, [term.dag for term in start], real)
    point = problem.pack(start)
    damping = 1e-3
    history = [problem.misfit(point)]
    while history[-1] > _EXACT and len(history) <= _MAX_STEPS and not clock.expired:
        if len(history) > _PATIENCE and history[-1] > (1 - _LEAST_GAIN) * history[-1 - _PATIENCE]:
            break
        gradient, hessian = problem.derivatives(point)
        while damping < 1e3:
            try:
                factor = scipy.linalg.cho_factor(hessian + damping * np.eye(len(point)), check_finite=False)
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
    return Fit(problem.unpack(point), history[-1])


class _LeastSquares:
    """A term's parameters are the square root of its weight, then the free entries of each of its tables."""

    def __init__(self, target: Target, dags: Sequence[Dag], real: bool) -> None:
        self.dags, self.norm = dags, target.norm
        self.tables = [_tables(target, dag, real) for dag in dags]
        supports = [functools.reduce(np.add.outer, [t.offsets for t in tables]).ravel() for tables in self.tables]
        used, rows = np.unique(np.concatenate(supports), return_inverse=True)
        self.rows = np.split(rows, np.cumsum([len(support) for support in supports[:-1]]))
        self.wanted = target.coordinates[used]
        self.unreachable = float(np.sum(np.delete(target.coordinates, used) ** 2))
        self.starts: list[int] = []  # the place of each term's weight among the parameters
        self.spans: list[list[slice]] = []  # and the places of each of its tables
        self.size = 0
        for tables in self.tables:
            self.starts.append(self.size)
            self.size += 1
            spans = []
            for table in tables:
                spans.append(slice(self.size, self.size + len(table.offsets) - 1))
                self.size = spans[-1].stop
            self.spans.append(spans)

    def pack(self, terms: Sequence[FittedTerm]) -> Array:
        point = []
        for term, tables in zip(terms, self.tables):
            point.append(math.sqrt(term.weight))
            point += [
                known.get(k, 0.0) for table, known in zip(tables, term.entries) for k in table.offsets[1:].tolist()
            ]
        return np.array(point)

    def unpack(self, point: Array) -> list[FittedTerm]:
        terms = []
        for dag, start, tables, vectors in zip(self.dags, self.starts, self.tables, self._values(point)):
            entries = [dict(zip(table.offsets.tolist(), vector.tolist())) for table, vector in zip(tables, vectors)]
            terms.append(FittedTerm(dag, float(point[start] ** 2), entries))
        return terms

    def misfit(self, point: Array) -> float:
        penalty = 0.0
        for tables, values in zip(self.tables, self._values(point)):
            for table, vector in zip(tables, values):
                penalty += np.sum(np.minimum(np.linalg.eigvalsh(_choi(table, vector)), 0) ** 2)
        residual = self._residual(point)
        return math.sqrt((residual @ residual + self.unreachable) / self.norm**2 + _PENALTY * penalty)

    def derivatives(self, point: Array) -> tuple[Array, Array]:
        """The gradient and the Gauss-Newton matrix of half the squared misfit."""
        jacobian = self._jacobian(point)
        gradient = jacobian.T @ self._residual(point) / self.norm
        hessian = (jacobian.T @ jacobian).toarray()
        for tables, spans, values in zip(self.tables, self.spans, self._values(point)):
            for table, span, vector in zip(tables, spans, values):
                if (penalty := _penalty_derivatives(table, vector)) is not None:
                    gradient[span] += _PENALTY * penalty[0]
                    hessian[span, span] += _PENALTY * penalty[1]
        return gradient, hessian

    def _jacobian(self, point: Array) -> sp.csr_array:
        """The derivative of each relative residual by each parameter."""
        rows, columns, slopes = [], [], []
        for own, start, spans, values in zip(self.rows, self.starts, self.spans, self._values(point)):
            rows.append(own)  # by the root of the weight
            columns.append(np.full(len(own), start))
            slopes.append(2 * point[start] * outer_product(values))
            grid = own.reshape([len(vector) for vector in values])
            for k, span in enumerate(spans):  # by the free entries of table k
                others = point[start] ** 2 * outer_product(values[:k] + values[k + 1 :])
                rows.append(np.moveaxis(grid, k, 0)[1:].ravel())
                columns.append(np.repeat(np.arange(span.start, span.stop), len(others)))
                slopes.append(np.tile(others, span.stop - span.start))
        entries = (np.concatenate(slopes) / self.norm, (np.concatenate(rows), np.concatenate(columns)))
        return sp.csr_array(entries, shape=(len(self.wanted), self.size))

    def _values(self, point: Array) -> list[list[Array]]:
        return [[np.concatenate([[1.0], point[span]]) for span in spans] for spans in self.spans]

    def _residual(self, point: Array) -> Array:
        residual = -self.wanted
        for rows, start, values in zip(self.rows, self.starts, self._values(point)):
            residual[rows] += point[start] ** 2 * outer_product(values)
        return residual


def _penalty_derivatives(table: _Table, values: Array) -> tuple[Array, Array] | None:
    """The first and second derivatives of ½ Σ λ² over the negative eigenvalues λ of a Choi matrix; None if it has none.

    A change B of the matrix moves λ_i by B_ii to first order, in the eigenbasis. To second order it adds
    Σ_j |B_ij|² / (λ_i - λ_j). So a pair of negative levels has the weight 1, and a negative level i with a positive
    level j has the weight 2 λ_i / (λ_i - λ_j).
    """
    levels, vectors = np.linalg.eigh(_choi(table, values))
    count = int(np.sum(levels < 0))
    if not count:
        return None
    changes = vectors[:, :count].conj().T @ table.basis[1:] @ vectors  # [entry, negative level, any level]
    negative = levels[:count, None]
    weights = np.hstack([np.ones((count, count)), 2 * negative / (negative - levels[count:])])
    weighted = (changes * np.sqrt(weights)).reshape(len(changes), -1)
    return changes[:, range(count), range(count)].real @ levels[:count], (weighted @ weighted.conj().T).real


def _choi(table: _Table, values: Array) -> Array:
    return (values @ table.basis.reshape(len(values), -1)).reshape(table.basis.shape[1:])


def _families(dims: Dims, dag: Dag) -> list[dict[Wire, int]]:
    wires = [[*(arrow.wire for arrow in dag if arrow.target == end.party), end] for end in dims.inputs]
    return [{wire: dims.sizes[wire] for wire in family} for family in wires]


def _tables(target: Target, dag: Dag, real: bool) -> list[_Table]:
    tables, order = [], list(target.dims.sizes)
    for systems in _families(target.dims, dag):
        part = target.grid[tuple(slice(None) if wire in systems else 0 for wire in order)]
        offsets = part.transpose([sorted(systems).index(wire) for wire in systems]).ravel()
        free, basis = _free_entries(tuple(systems.values()), real)
        tables.append(_Table(systems, offsets[free], basis))
    return tables


@functools.lru_cache(maxsize=16)
def _free_entries(sizes: tuple[int, ...], real: bool) -> tuple[Array, Array]:
    """The identity, and the coordinates that touch the channel's target."""
    count = math.prod(sizes) ** 2
    free = np.array([k for k in range(count) if k == 0 or k % sizes[-1] ** 2])
    basis = np.array([from_coordinates(np.eye(1, count, k)[0], sizes) for k in free])
    kept = ~basis.imag.any(axis=(1, 2))
    return (free[kept], basis[kept].real) if real else (free, basis)
