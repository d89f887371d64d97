"""Fit a mixture of Markovian processes on given DAGs, by Levenberg-Marquardt steps.

In a product basis a Markovian process has the coordinates Π t_A, one table t_A per party, and is zero elsewhere.
Trace preservation fixes some entries of each table and leaves the rest free, so the fit is multilinear and touches
only the coordinates that the DAGs allow. Positivity is a penalty on the negative part of each Choi matrix.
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
        """What negativity the penalty left is removed by a step towards the depolarising channel."""
        channels = []
        for table, entries in zip(_tables(target, self.dag, real=False), self.entries):
            choi = np.tensordot([entries.get(offset, 0.0) for offset in table.offsets.tolist()], table.basis, 1)
            choi = choi if choi.imag.any() else choi.real
            choi -= min(0, np.linalg.eigvalsh(choi)[0]) * np.eye(len(choi))
            *sources, written = table.systems.items()
            channels.append(
                Channel(choi * (len(choi) / written[1] / choi.trace().real), dict(sources), dict([written]))
            )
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
        values = target.coordinates[table.offsets] + rng.normal(size=len(table.offsets)) * 0.4 / math.sqrt(
            len(table.offsets)
        )
        entries.append(dict(zip(table.offsets.tolist(), values.tolist())))
    return FittedTerm(dag, weight, entries)


def refine(target: Target, start: Sequence[FittedTerm], real: bool, clock: Clock) -> Fit:
    """Descend from `start`. Entries that a term's DAG does not have are dropped."""
    problem = _LeastSquares(target, [term.dag for term in start], real)
    point, damping = problem.pack(start), 1e-3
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
        self.starts: list[int] = []
        self.spans: list[list[slice]] = []
        self.size = 0
        for tables in self.tables:
            self.starts.append(self.size)
            ends = (self.size + 1 + np.cumsum([0, *(len(table.offsets) - 1 for table in tables)])).tolist()
            self.spans.append([slice(a, b) for a, b in zip(ends, ends[1:])])  # noqa: RUF007
            self.size = ends[-1]

    def pack(self, terms: Sequence[FittedTerm]) -> Array:
        point = []
        for term, tables in zip(terms, self.tables):
            point.append(math.sqrt(term.weight))
            point += [
                known.get(k, 0.0) for table, known in zip(tables, term.entries) for k in table.offsets[1:].tolist()
            ]
        return np.array(point)

    def unpack(self, point: Array) -> list[FittedTerm]:
        return [
            FittedTerm(
                dag,
                float(point[start] ** 2),
                [dict(zip(t.offsets.tolist(), v.tolist())) for t, v in zip(tables, values)],
            )
            for dag, start, tables, values in zip(self.dags, self.starts, self.tables, self._values(point))
        ]

    def misfit(self, point: Array) -> float:
        penalty = 0.0
        for tables, values in zip(self.tables, self._values(point)):
            for table, vector in zip(tables, values):
                penalty += np.sum(np.minimum(np.linalg.eigvalsh(_choi(table, vector)), 0) ** 2)
        residual = self._residual(point)
        return math.sqrt((residual @ residual + self.unreachable) / self.norm**2 + _PENALTY * penalty)

    def derivatives(self, point: Array) -> tuple[Array, Array]:
        """The gradient and the Gauss-Newton matrix of half the squared misfit."""
        rows, columns, slopes = [], [], []
        for own, start, spans, values in zip(self.rows, self.starts, self.spans, self._values(point)):
            grid = own.reshape([len(vector) for vector in values])
            rows.append(own)
            columns.append(np.full(len(own), start))
            slopes.append(2 * point[start] * outer_product(values))
            for k, span in enumerate(spans):
                others = point[start] ** 2 * outer_product(values[:k] + values[k + 1 :])
                rows.append(np.moveaxis(grid, k, 0)[1:].ravel())
                columns.append(np.repeat(np.arange(span.start, span.stop), len(others)))
                slopes.append(np.tile(others, span.stop - span.start))
        entries = (np.concatenate(slopes) / self.norm, (np.concatenate(rows), np.concatenate(columns)))
        jacobian = sp.csr_array(entries, shape=(len(self.wanted), self.size))
        gradient, hessian = jacobian.T @ self._residual(point) / self.norm, (jacobian.T @ jacobian).toarray()
        for tables, spans, values in zip(self.tables, self.spans, self._values(point)):
            for table, span, vector in zip(tables, spans, values):
                levels, vectors = np.linalg.eigh(_choi(table, vector))
                if count := int(np.sum(levels < 0)):
                    # The derivative of the negative part: 1 within the negative levels, a ratio of gaps across.
                    turned = vectors[:, :count].conj().T @ table.basis[1:] @ vectors
                    below = levels[:count, None]
                    ratios = np.hstack([np.ones((count, count)), 2 * below / (below - levels[count:])])
                    flat = (turned * np.sqrt(ratios)).reshape(len(turned), -1)
                    gradient[span] += _PENALTY * turned[:, range(count), range(count)].real @ levels[:count]
                    hessian[span, span] += _PENALTY * (flat @ flat.conj().T).real
        return gradient, hessian

    def _values(self, point: Array) -> list[list[Array]]:
        return [[np.concatenate([[1.0], point[span]]) for span in spans] for spans in self.spans]

    def _residual(self, point: Array) -> Array:
        residual = -self.wanted
        for rows, start, values in zip(self.rows, self.starts, self._values(point)):
            residual[rows] += point[start] ** 2 * outer_product(values)
        return residual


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
