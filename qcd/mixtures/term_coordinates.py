"""A process in the coordinates in which Markovian terms are fitted, and the terms themselves.

A Markovian process has the coordinates t_1 ⊗ t_2 ⊗ …, with one table t_A for each party's channel, and is zero
elsewhere. A channel preserves the trace if the entries of its table that do not touch its target vanish, apart from the
identity's. The other entries are free.
"""

import functools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from qcd.algebra import sectors
from qcd.algebra.basis import coordinate_sectors, from_coordinates
from qcd.algebra.dims import Arrow, Dims, Wire
from qcd.processes.channel import Channel
from qcd.processes.coordinates import Coordinates
from qcd.processes.networks.network import Network
from qcd.processes.process import Process
from qcd.support.arrays import Array

Dag: TypeAlias = tuple[Arrow, ...]

_NOTHING = 1e-15  # a relative size that is rounding


@dataclass(frozen=True, eq=False)
class Target:
    dims: Dims
    coordinates: Array
    all_weights: Array  # each sector's share of the squared norm
    norm: float
    is_real: bool
    classical: frozenset[Wire]  # the process is diagonal on these, so nothing is lost if the terms are too
    considered: Array  # the sectors that are to be fitted

    @classmethod
    def of(cls, process: Process) -> "Target":
        sizes, whole = tuple(process.dims.sizes.values()), Coordinates.of(process.matrix, process.dims)
        coordinates, norm, weights = whole.values, whole.norm, whole.weights / whole.norm**2
        classical = []
        for k, wire in enumerate(process.dims.sizes):
            by_wire = coordinates.reshape(math.prod(sizes[:k]) ** 2, sizes[k] ** 2, -1)
            if np.abs(by_wire[:, sizes[k] :]).max() <= _NOTHING * norm:
                classical.append(wire)
        is_real = not process.matrix.imag.any()
        return cls(process.dims, coordinates, weights, norm, is_real, frozenset(classical), np.ones(len(weights), bool))

    def within(self, chosen: Array) -> "Target":
        """The same, with only these sectors to be fitted."""
        return replace(self, considered=self.considered & chosen)

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(self.dims.sizes.values())

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the coordinates as a tensor, with one axis for each system."""
        return tuple(size * size for size in self.sizes)

    @cached_property
    def weights(self) -> Array:
        return self.all_weights * self.considered

    @cached_property
    def inputs_touched(self) -> Array:
        """Their number in each sector."""
        return np.bitwise_count(sectors.all_sectors(self.dims) & sectors.bits(self.dims, self.dims.inputs))

    @cached_property
    def support(self) -> Array:
        """The considered coordinates that are not zero."""
        is_there = np.abs(self.coordinates) > _NOTHING * self.norm
        return np.flatnonzero(is_there & self.considered[coordinate_sectors(self.sizes)])

    def tables(self, dag: Dag | None, real: bool) -> list["Table"]:
        """One for each input. White noise, which is the DAG None, has none."""
        if dag is None:
            return []
        return [_table(self.dims, family, real, self.classical) for family in families(self.dims, dag)]


@dataclass(frozen=True, eq=False)
class Table:
    """One party's channel in one term. Entry 0 is the identity's coordinate, and always 1."""

    systems: dict[Wire, int]  # its parents, then its input
    offsets: Array  # each entry's share of the index of a coordinate of the process
    basis: Array  # each entry's matrix

    def choi(self, values: Array) -> Array:
        """The Choi matrix with these entries, up to its normalisation."""
        return (values @ self.basis.reshape(len(values), -1)).reshape(self.basis.shape[1:])


@dataclass(frozen=True, eq=False)
class FittedTerm:
    dag: Dag | None  # None for white noise
    weight: float
    entries: list[dict[int, float]]  # per input: offset → value

    def values(self, tables: list[Table]) -> list[Array]:
        return [
            np.array([1.0, *(known.get(offset, 0.0) for offset in table.offsets[1:].tolist())])
            for table, known in zip(tables, self.entries)
        ]

    def to_network(self, target: Target) -> Network:
        """The term as a network of physical channels.

        The fit only penalises negative eigenvalues, so a Choi matrix T may keep one, -λ. It is replaced by T + λ·1,
        rescaled to its trace. That is a step towards the depolarising channel.
        """
        if self.dag is None:
            sizes = target.dims.sizes
            mixed = [Channel(np.eye(sizes[end]) / sizes[end], {}, {end: sizes[end]}) for end in target.dims.inputs]
            return Network(mixed, target.dims)
        channels, tables = [], target.tables(self.dag, real=False)
        for table, values in zip(tables, self.values(tables)):
            choi = table.choi(values)
            if not choi.imag.any():
                choi = choi.real
            choi -= min(0, np.linalg.eigvalsh(choi)[0]) * np.eye(len(choi))
            *parents, end = table.systems
            choi *= len(choi) / table.systems[end] / choi.trace().real
            channels.append(Channel(choi, {wire: table.systems[wire] for wire in parents}, {end: table.systems[end]}))
        return Network(channels, target.dims)


def families(dims: Dims, dag: Dag) -> list[tuple[Wire, ...]]:
    """For each input: its parents, and then itself."""
    return [(*(arrow.wire for arrow in dag if arrow.target == end.party), end) for end in dims.inputs]


@functools.lru_cache(maxsize=64)
def _table(dims: Dims, family: tuple[Wire, ...], real: bool, classical: frozenset[Wire]) -> Table:
    systems = {wire: dims.sizes[wire] for wire in family}
    sizes, wires = tuple(systems.values()), list(dims.sizes)
    digits, basis = _free_entries(sizes, tuple(wire in classical for wire in family), real)
    strides = [math.prod(dims.sizes[later] for later in wires[wires.index(wire) + 1 :]) ** 2 for wire in family]
    return Table(systems, digits @ strides, basis)


@functools.lru_cache(maxsize=16)
def _free_entries(sizes: tuple[int, ...], classical: tuple[bool, ...], real: bool) -> tuple[Array, Array]:
    """The identity, and the coordinates that touch the channel's target: each one's digits, and its matrix."""
    shape = [size * size for size in sizes]
    ranges = [size if is_classical else size * size for size, is_classical in zip(sizes, classical)]
    digits = np.array([each for each in np.ndindex(*ranges) if each[-1] or not any(each)])
    units = (np.eye(1, math.prod(shape), k)[0] for k in np.ravel_multi_index(tuple(digits.T), shape))
    basis = np.array([from_coordinates(unit, sizes) for unit in units])
    kept = ~basis.imag.any(axis=(1, 2))
    return (digits[kept], basis[kept].real) if real else (digits, basis)
