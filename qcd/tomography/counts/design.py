"""What the settings of an experiment measure: each outcome's probability as a linear function of the process."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from qcd.algebra.basis import coordinate_sectors, to_coordinates
from qcd.algebra.dims import Dims
from qcd.processes.coordinates import free_coordinates, identity_coordinate
from qcd.support.arrays import Array
from qcd.support.errors import InputError, TooLargeError
from qcd.support.limits import format_count

Setting: TypeAlias = tuple[str, ...]  # the name of each party's instrument

MAX_PARAMETERS = 5000
_CHUNK = 2**22  # entries of the design matrix held at a time
_BLIND = 1e-11  # a direction is not measured if its share of the information is below this


class Rows(NamedTuple):
    """One row for each outcome of some settings. Its probability is `offset + design @ coordinates`."""

    offset: Array
    design: Array
    shots: Array  # of the row's setting
    frequencies: Array
    starts: Array  # the first row of each setting


class Design:
    """Coordinates are those that a valid process may have, scaled so that the identity's is 1."""

    def __init__(self, dims: Dims, table: Mapping[Setting, Array], instrument: Callable[[int, str], Array]) -> None:
        unknowns = dims.side**2 - math.prod(1 + p.input**2 * (p.output**2 - 1) for p in dims)
        if unknowns > MAX_PARAMETERS or dims.side > 256:
            raise TooLargeError(
                f"A process on {dims} has {format_count(unknowns)} parameters and side {format_count(dims.side)}. "
                f"The limits for reconstruction are {MAX_PARAMETERS} and 256."
            )
        if not unknowns:
            raise InputError(f"On {dims} there is only one process: no party has an input.")
        self.dims, self.table, self.instrument, self.free = dims, table, instrument, free_coordinates(dims)
        self.settings = [setting for setting, counts in table.items() if counts.any()]
        if not self.settings:
            raise InputError("There are no counts.")

    def rows(self) -> Iterator[Rows]:
        """The rows of all settings, a few at a time."""
        width = len(self.free) + 1
        columns = np.unravel_index(np.r_[0, self.free], [(party.input * party.output) ** 2 for party in self.dims])

        @functools.cache
        def factor(party: int, name: str) -> Array:
            return self._instrument_coordinates(party, name)[:, columns[party - 1]]

        def block(setting: Setting) -> Array:
            rows = np.full((1, width), identity_coordinate(self.dims))
            for party, name in enumerate(setting, 1):
                rows = (rows[:, None] * factor(party, name)).reshape(-1, width)
            return rows

        step = max(1, _CHUNK // (width * max(self.table[setting].size for setting in self.settings)))
        for start in range(0, len(self.settings), step):
            settings = self.settings[start : start + step]
            tables = [self.table[setting].ravel() for setting in settings]
            lengths = [len(table) for table in tables]
            shots = np.repeat([float(table.sum()) for table in tables], lengths)
            matrix = np.vstack([block(setting) for setting in settings])
            yield Rows(
                matrix[:, 0], matrix[:, 1:], shots, np.concatenate(tables) / shots, np.cumsum([0, *lengths[:-1]])
            )

    @functools.cached_property
    def information(self) -> tuple[Array, Array]:
        """The eigenvalues of Σ shots · rowᵀ row that are not zero, and their eigenvectors as columns."""
        weighted = (rows.design * np.sqrt(rows.shots)[:, None] for rows in self.rows())
        if sum(self.table[setting].size for setting in self.settings) < len(self.free):
            _, singular, right = np.linalg.svd(np.vstack(list(weighted)), full_matrices=False)
            levels, vectors = singular**2, right.T
        else:
            levels, vectors = np.linalg.eigh(sum(block.T @ block for block in weighted))
        measured = levels > _BLIND * max(levels.max(), 1.0)
        if not measured.any():
            raise InputError("These settings measure nothing: their outcomes are the same for every process.")
        return levels[measured], vectors[:, measured]

    @property
    def seen(self) -> Array | None:
        """Orthonormal columns: the combinations of the coordinates that are measured. None if all are."""
        vectors = self.information[1]
        return None if vectors.shape[1] == len(self.free) else vectors

    def what_is_missing(self) -> str:
        """Which terms of the process are not measured, and which party's instruments are the cause."""
        dims, vectors = self.dims, self.information[1]
        causes = []
        for number, party in enumerate(dims, 1):
            names = sorted({setting[number - 1] for setting in self.settings})
            span = np.vstack([self._instrument_coordinates(number, name) for name in names])
            span = span.reshape(-1, party.input**2, party.output**2)
            for axis, what in ((1, "measurements"), (2, "preparations")):
                size = span.shape[axis]
                if (rank := np.linalg.matrix_rank(np.moveaxis(span, axis, 0).reshape(size, -1), tol=1e-8)) < size:
                    causes.append(f"the {what} of party {number} span {rank} of {size} dimensions")
        owners = coordinate_sectors(tuple(dims.sizes.values()))[self.free]
        affected = np.flatnonzero(np.bincount(owners, 1 - (vectors**2).sum(axis=1)) > 1e-6).tolist()
        terms = [
            "·".join(str(wire) for k, wire in enumerate(dims.sizes) if sector >> k & 1)
            for sector in sorted(affected, key=int.bit_count)
        ]
        others = " and others" if len(terms) > 6 else ""
        return (
            f"The settings are not informationally complete: {len(self.free) - vectors.shape[1]} of {len(self.free)} "
            f"parameters are undetermined, in the terms on {', '.join(terms[:6])}{others}. "
            f"What is missing: {'; '.join(causes) or 'some bases and preparations were never run together'}."
        )

    def _instrument_coordinates(self, party: int, name: str) -> Array:
        sizes = [size for wire, size in self.dims.sizes.items() if wire.party == party]
        return np.array([to_coordinates(matrix, sizes) for matrix in self.instrument(party, name)])
