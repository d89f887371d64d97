"""Shots whose settings repeat, as on a device. A circuit is one draw of the settings, with all its shots."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import scipy.sparse

from qcd.algebra.dims import Wire
from qcd.support.arrays import Array
from qcd.support.errors import InputError
from qcd.tomography.shots.frames import choices_of, frame
from qcd.tomography.shots.pairwise import Features
from qcd.tomography.shots.randomness import LEAST, require_random_settings
from qcd.tomography.shots.residuals import Residuals
from qcd.tomography.shots.table import Shots

_CIRCUITS_A_TERM = 4  # of a fit, at least


class Circuits:
    def __init__(self, shots: Shots, labels: Array) -> None:
        """Shots with the same label are one circuit. The circuits are numbered as they first appear."""
        _, firsts, which = np.unique(labels, return_index=True, return_inverse=True)
        self.shots, self.dims = shots, shots.dims
        self.of_shot = np.argsort(np.argsort(firsts))[which]
        self.sizes = np.bincount(self.of_shot)
        self.first_rows = np.sort(firsts)
        self.firsts = Shots(shots.dims, shots.prepared[self.first_rows], shots.measured[self.first_rows])

    def __len__(self) -> int:
        return len(self.sizes)

    def sums(self, rows: Array, table: Array) -> Array:
        """For each circuit, the sum over its shots of the row of the table that each has."""
        counts = scipy.sparse.coo_array((np.ones(len(rows)), (self.of_shot, rows)), (len(self), len(table)))
        return counts.tocsr() @ table

    def slow_waves(self, count: int) -> Array:
        """Cosines of 1 to `count` half periods over the run, with variance 1 and a row for each circuit."""
        times = (np.arange(len(self)) + 0.5) / len(self)
        return math.sqrt(2) * np.cos(np.pi * np.outer(times, np.arange(1, count + 1)))

    @cached_property
    def outputs(self) -> Features:
        """The features of the prepared states, with a row for each circuit."""
        sizes = self.dims.sizes
        return Features(
            {wire: (_with_short_tails(sizes[wire]), self.firsts.codes(wire)) for wire in self.dims.outputs}, len(self)
        )

    @cached_property
    def stretches(self) -> "Circuits":
        """The same shots, where a circuit that is taken up again later counts as a new one."""
        return Circuits(self.shots, _stretches(self.of_shot))


class CircuitResiduals(Residuals):
    """The table has a row for each circuit: the sum of u over its m shots, divided by √m."""

    def __init__(self, circuits: Circuits, wire: Wire, parents: Sequence[Wire]) -> None:
        super().__init__(circuits.shots, wire, parents, len(circuits) / _CIRCUITS_A_TERM)
        self.table = circuits.sums(self.cells, self.table) / np.sqrt(circuits.sizes)[:, None]
        self.cells, self.shares = np.arange(len(circuits)), np.full(len(circuits), 1 / len(circuits))


def circuits_of(shots: Shots) -> Circuits | None:
    """The circuits in this table, if their settings are random. None if every shot has random settings of its own."""
    try:
        require_random_settings(shots)
    except InputError:
        for labels in _groupings(shots):
            if LEAST <= len(circuits := Circuits(shots, labels)) < len(shots):
                with contextlib.suppress(InputError):
                    require_random_settings(circuits.firsts)
                    return circuits
        raise
    return None


def row_labels(columns: Sequence[Array]) -> Array:
    """One number for each row, which equal rows share."""
    rows = np.stack(columns, axis=1)
    return np.unique(rows.view(f"V{rows.shape[1] * rows.itemsize}").ravel(), return_inverse=True)[1]


def _groupings(shots: Shots) -> Iterator[Array]:
    """A circuit's shots stand together, or else they are all those with its settings."""
    labels = row_labels([shots.settings(wire) for wire in shots.dims.sizes])
    yield _in_equal_parts(_stretches(labels))
    parts, combinations = _in_equal_parts(labels), math.prod(choices_of(*each) for each in shots.dims.sizes.items())
    if np.gcd.reduce(np.bincount(labels)) > 1 or 2 * int(labels.max()) < combinations:  # else they repeat by chance
        yield parts


def _stretches(labels: Array) -> Array:
    return np.concatenate([[0], np.cumsum(labels[1:] != labels[:-1])])


def _in_equal_parts(labels: Array) -> Array:
    """Two circuits may have drawn the same settings. So groups of 200, 200 and 400 shots are four circuits."""
    size = np.gcd.reduce(np.bincount(labels))
    return labels if size == 1 else np.argsort(np.argsort(labels, kind="stable")) // size


def _with_short_tails(size: int) -> Array:
    """The features f, scaled so that E exp(t f) ≤ exp(t²/2). A qubit's are so already.

    A few circuits can dominate a sum, which then has the tails of its terms and not those of a Gaussian.
    """
    features, t = frame(size).features, np.linspace(-6, 6, 120)[:, None]
    variances = 2 * np.log(np.exp(t[:, None] * features).mean(axis=1)) / t**2
    return features / math.sqrt(max(1, variances.max()))
