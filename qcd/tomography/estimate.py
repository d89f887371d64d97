"""The linear estimate of a process, with the covariance that shot noise gives it."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qcd.core.basis import coordinate_sectors, from_coordinates, to_coordinates
from qcd.core.dims import Dims, Wire
from qcd.core.errors import InputError, TooLargeError
from qcd.core.limits import format_count
from qcd.core.sectors import Array, valid_sectors
from qcd.tomography.counts import Counts, Setting

MAX_PARAMETERS = 5000
_CHUNK = 2**22  # entries of the design matrix held at a time


@dataclass(frozen=True, eq=False)
class Estimate:
    """Least squares over the valid subspace. It is unbiased, and need not be positive.

    Coordinates are scaled so that the identity's is 1.
    """

    dims: Dims
    free: Array  # the coordinates that a valid process may have, besides the identity's
    values: Array
    covariance: Array
    misfit: float  # the weighted sum of squared residuals
    misfit_mean: float  # what shot noise alone gives it
    misfit_variance: float

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(self.dims.sizes.values())

    @property
    def sectors(self) -> Array:
        return coordinate_sectors(self.sizes)[self.free]

    def coordinates(self, values: Array) -> Array:
        whole = np.eye(1, self.dims.side**2)[0]
        whole[self.free] = values
        return whole

    def to_matrix(self, values: Array) -> Array:
        return from_coordinates(self.coordinates(values) * _identity_coordinate(self.dims), self.sizes)

    def to_values(self, matrix: Array) -> Array:
        return to_coordinates(matrix, self.sizes)[self.free] / _identity_coordinate(self.dims)


def estimate(counts: Counts) -> Estimate:
    """Each setting is weighted by its shots. Raises an error that says what is missing if they do not fix W."""
    dims = counts.dims
    unknowns = dims.side**2 - math.prod(1 + p.input**2 * (p.output**2 - 1) for p in dims)
    if unknowns > MAX_PARAMETERS or dims.side > 256:
        raise TooLargeError(
            f"A process on {dims} has {format_count(unknowns)} parameters and side {format_count(dims.side)}. "
            f"The limits for reconstruction are {MAX_PARAMETERS} and 256."
        )
    settings = [setting for setting, table in counts.table.items() if table.any()]
    if not settings or not unknowns:
        raise InputError(
            "There are no counts." if unknowns else f"On {dims} there is only one process: no party has an input."
        )
    if single := [setting for setting in settings if counts.table[setting].sum() < 2]:
        raise InputError(
            f"Shot noise is estimated from two or more shots a setting, and {','.join(single[0])} has one."
        )
    free = np.flatnonzero(valid_sectors(dims)[coordinate_sectors(tuple(dims.sizes.values()))])[1:]
    gram, noise, noise2 = np.zeros((3, len(free), len(free)))
    moment, trace, trace2, squares = np.zeros(len(free)), 0.0, 0.0, 0.0
    for design, shots, frequencies, starts in _chunks(counts, settings, free):
        owner = np.repeat(np.arange(len(starts)), np.diff([*starts, len(shots)]))
        observed, design = (frequencies - design[:, 0]) * np.sqrt(shots), design[:, 1:] * np.sqrt(shots)[:, None]
        # C = (diag f - f fᵀ) N / (N - 1) is the unbiased covariance of one setting's weighted frequencies.
        spread, second = frequencies * shots / (shots - 1), np.add.reduceat(frequencies**2, starts)[owner]
        mixed = spread[:, None] * (design - np.add.reduceat(frequencies[:, None] * design, starts)[owner])
        gram += design.T @ design
        noise += design.T @ mixed
        noise2 += mixed.T @ mixed
        moment += design.T @ observed
        squares += observed @ observed
        trace += spread @ (1 - frequencies)
        trace2 += spread**2 @ (1 - 2 * frequencies + second)
    levels, vectors = np.linalg.eigh(gram)
    if (blind := levels <= 1e-11 * levels[-1]).any():
        raise InputError(_what_is_missing(counts, settings, free, vectors[:, blind]))
    inverse = (vectors / levels) @ vectors.T
    values, explained = inverse @ moment, inverse @ noise
    variance = 2 * (trace2 - 2 * np.vdot(inverse, noise2) + np.vdot(explained, explained.T))
    return Estimate(
        dims, free, values, explained @ inverse, squares - values @ moment, trace - explained.trace(), variance
    )


def _identity_coordinate(dims: Dims) -> float:
    return dims.trace / math.sqrt(dims.side)


def _instrument_coordinates(counts: Counts, party: int, name: str) -> Array:
    sizes = [size for wire, size in counts.dims.sizes.items() if wire.party == party]
    return np.array([to_coordinates(matrix, sizes) for matrix in counts.instrument(party, name)])


def _chunks(counts: Counts, settings: list[Setting], free: Array) -> Iterator[tuple[Array, Array, Array, Array]]:
    """Design rows (the identity's column first), their shots and frequencies, and each setting's start."""
    dims = counts.dims
    columns = np.unravel_index(np.r_[0, free], [(party.input * party.output) ** 2 for party in dims])

    @functools.cache
    def factor(party: int, name: str) -> Array:
        return _instrument_coordinates(counts, party, name)[:, columns[party - 1]]

    step = max(1, _CHUNK // (len(free) * max(counts.table[setting].size for setting in settings)))
    for start in range(0, len(settings), step):
        blocks, tables = [], [counts.table[setting].ravel() for setting in settings[start : start + step]]
        for setting in settings[start : start + step]:
            block = np.full((1, len(free) + 1), _identity_coordinate(dims))
            for party, name in enumerate(setting, 1):
                block = (block[:, None] * factor(party, name)).reshape(-1, len(free) + 1)
            blocks.append(block)
        lengths = [len(table) for table in tables]
        shots = np.repeat([float(table.sum()) for table in tables], lengths)
        yield np.vstack(blocks), shots, np.concatenate(tables) / shots, np.cumsum([0, *lengths[:-1]])


def _what_is_missing(counts: Counts, settings: list[Setting], free: Array, blind: Array) -> str:
    dims, causes = counts.dims, []
    for number, party in enumerate(dims, 1):
        names = sorted({setting[number - 1] for setting in settings})
        span = np.vstack([_instrument_coordinates(counts, number, name) for name in names])
        span = span.reshape(-1, party.input**2, party.output**2)
        for axis, what in ((1, "measurements"), (2, "preparations")):
            size = span.shape[axis]
            if (rank := np.linalg.matrix_rank(np.moveaxis(span, axis, 0).reshape(size, -1), tol=1e-8)) < size:
                causes.append(f"the {what} of party {number} span {rank} of {size} dimensions")
    owners = coordinate_sectors(tuple(dims.sizes.values()))[free]
    affected = np.flatnonzero(np.bincount(owners, (blind**2).sum(axis=1)) > 1e-6).tolist()
    wires: list[Wire] = list(dims.sizes)
    terms = [
        "·".join(str(w) for k, w in enumerate(wires) if sector >> k & 1)
        for sector in sorted(affected, key=int.bit_count)
    ]
    return (
        f"The settings are not informationally complete: {blind.shape[1]} of {len(free)} parameters are undetermined, "
        f"in the terms on {', '.join(terms[:6])}{' and others' * (len(terms) > 6)}. "
        f"What is missing: {'; '.join(causes) or 'some bases and preparations were never run together'}."
    )
