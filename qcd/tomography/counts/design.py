"""What the settings of an experiment measure: each outcome's probability as a linear function of the process.

A *setting* names one instrument for each party, and its *shots* are the number of times that it was run, which is the
sum of its counts.

W is expanded in an orthonormal product basis of Hermitian operators, such as the normalised Pauli strings. Its
*coordinates* are the coefficients divided by that of the identity. Validity forces some coordinates to be 0, and the
rest, apart from the identity's, are the *free coordinates*. The *design matrix* has a row for each outcome of each
setting, which gives the change of its probability with each free coordinate. The settings *measure* a linear
combination of the free coordinates if the probabilities determine it.
"""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from qcd.algebra.basis import coordinate_sectors, to_coordinates
from qcd.algebra.dims import Dims
from qcd.algebra.sectors import wires_of
from qcd.discovery.wording import describe_parties, describe_systems
from qcd.processes.coordinates import free_coordinates, identity_coordinate
from qcd.support.arrays import Array
from qcd.support.errors import InputError, TooLargeError
from qcd.support.limits import format_count, format_square

Setting: TypeAlias = tuple[str, ...]  # the name of each party's instrument

MAX_PARAMETERS = 5000  # of a process. The fit holds several square matrices of this dimension, of 200 MB each
MAX_MATRIX_DIMENSION = 256  # W may be up to 256×256. This bounds the work even where the parameters are few
_ENTRIES_AT_ONCE = 2**22  # of the design matrix are held at a time, which bounds the memory
_UNMEASURED_BELOW = 1e-11  # an eigenvalue of the information under this share of the largest is rounding, and so 0


class DesignRows(NamedTuple):
    """The rows of the design matrix for some settings, with their data. The probabilities are `offset + design @ x`.

    Here x is the vector of the free coordinates.
    """

    offset: Array  # the probability of the outcome if the process is white noise
    design: Array  # [outcome, free coordinate]
    shots: Array  # for each row, the total count of its setting
    frequencies: Array  # the outcome's count, divided by those shots
    starts: Array  # for each setting, the index of its first row in these arrays


class Design:
    """The design matrix of a table of counts, and which combinations of the free coordinates it determines.

    `free` has the indices of the free coordinates, and `settings` lists the settings that have any counts.
    """

    def __init__(self, dims: Dims, table: Mapping[Setting, Array], instrument: Callable[[int, str], Array]) -> None:
        """`table` has each setting's counts, and `instrument(party, name)` gives an instrument's matrices."""
        unknowns = dims.side**2 - math.prod(1 + p.input**2 * (p.output**2 - 1) for p in dims)
        if unknowns > MAX_PARAMETERS or dims.side > MAX_MATRIX_DIMENSION:
            size = format_square(dims.side)
            raise TooLargeError(
                f"A process with the dimensions {dims} is a {size} matrix with {format_count(unknowns)} free "
                f"parameters. Counts are analysed up to {format_square(MAX_MATRIX_DIMENSION)} and "
                f"{MAX_PARAMETERS} parameters. Randomised shots give the causal structure of a larger process."
            )
        if not unknowns:
            raise InputError(f"On {dims} there is only one process: no party has an input.")
        self.dims, self.table, self.instrument, self.free = dims, table, instrument, free_coordinates(dims)
        self.settings = [setting for setting, counts in table.items() if counts.any()]
        if not self.settings:
            raise InputError("There are no counts.")

    def rows(self) -> Iterator[DesignRows]:
        """The rows of the design matrix, a few settings at a time, in the order of `settings`."""
        width = len(self.free) + 1
        columns = np.unravel_index(np.r_[0, self.free], [(party.input * party.output) ** 2 for party in self.dims])

        @functools.cache
        def factor(party: int, name: str) -> Array:
            """One instrument's factor in the rows, with a row for each of its outcomes."""
            return self._instrument_coordinates(party, name)[:, columns[party - 1]]

        def block(setting: Setting) -> Array:
            """The rows of one setting, with the offset as their first column."""
            rows = np.full((1, width), identity_coordinate(self.dims))
            for party, name in enumerate(setting, 1):
                rows = (rows[:, None] * factor(party, name)).reshape(-1, width)
            return rows

        step = max(1, _ENTRIES_AT_ONCE // (width * max(self.table[setting].size for setting in self.settings)))
        for start in range(0, len(self.settings), step):
            settings = self.settings[start : start + step]
            tables = [self.table[setting].ravel() for setting in settings]
            lengths = [len(table) for table in tables]
            shots = np.repeat([float(table.sum()) for table in tables], lengths)
            matrix = np.vstack([block(setting) for setting in settings])
            yield DesignRows(
                matrix[:, 0], matrix[:, 1:], shots, np.concatenate(tables) / shots, np.cumsum([0, *lengths[:-1]])
            )

    @functools.cached_property
    def information(self) -> tuple[Array, Array]:
        """The nonzero eigenvalues of the information matrix Σ shots · rowᵀ row, and their eigenvectors as columns.

        The sum runs over the rows of the design matrix. The eigenvectors span what the settings measure.
        """
        weighted = (rows.design * np.sqrt(rows.shots)[:, None] for rows in self.rows())
        if sum(self.table[setting].size for setting in self.settings) < len(self.free):
            _, singular, right = np.linalg.svd(np.vstack(list(weighted)), full_matrices=False)
            eigenvalues, vectors = singular**2, right.T
        else:
            eigenvalues, vectors = np.linalg.eigh(sum(block.T @ block for block in weighted))
        measured = eigenvalues > _UNMEASURED_BELOW * max(eigenvalues.max(), 1.0)
        if not measured.any():
            raise InputError("These settings measure nothing: their outcomes are the same for every process.")
        return eigenvalues[measured], vectors[:, measured]

    @property
    def measured_directions(self) -> Array | None:
        """The combinations of the free coordinates that the settings measure, as orthonormal columns.

        The result is None if the settings are informationally complete, and so measure all.
        """
        vectors = self.information[1]
        return None if vectors.shape[1] == len(self.free) else vectors

    def what_is_missing(self) -> str:
        """A message for incomplete settings: the simplest terms of W that they miss, and the cause."""
        dims, vectors = self.dims, self.information[1]
        causes = []
        for number, party in enumerate(dims, 1):
            names = sorted({setting[number - 1] for setting in self.settings})
            span = np.vstack([self._instrument_coordinates(number, name) for name in names])
            span = span.reshape(-1, party.input**2, party.output**2)
            for axis, what in ((1, "measurements"), (2, "preparations")):
                size = span.shape[axis]
                if (rank := np.linalg.matrix_rank(np.moveaxis(span, axis, 0).reshape(size, -1), tol=1e-8)) < size:
                    causes.append(f"the {what} of {describe_parties(dims, [number])} span {rank} of {size} dimensions")
        sector_of_coordinate = coordinate_sectors(tuple(dims.sizes.values()))[self.free]
        affected = np.flatnonzero(np.bincount(sector_of_coordinate, 1 - (vectors**2).sum(axis=1)) > 1e-6).tolist()
        simplest = describe_systems(dims, wires_of(dims, min(affected, key=int.bit_count)))
        return (
            f"The settings are not informationally complete: they determine {vectors.shape[1]} of the {len(self.free)} "
            f"parameters of W. The simplest terms that they miss are those on {simplest}. "
            f"What is missing: {'; '.join(causes) or 'some bases and preparations were never run together'}."
        )

    def _instrument_coordinates(self, party: int, name: str) -> Array:
        """The coordinates of a party's instrument in the Hermitian basis, with a row for each outcome."""
        sizes = [size for wire, size in self.dims.sizes.items() if wire.party == party]
        return np.array([to_coordinates(matrix, sizes) for matrix in self.instrument(party, name)])
