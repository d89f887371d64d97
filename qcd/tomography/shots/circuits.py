"""Shots whose settings repeat, as on a device.

A *circuit* is one random draw of all the bases and prepared states, together with all the shots that were run with it.
A *block* is an unbroken sequence of rows from one circuit. The *features* of a state are its generalised Bloch vector,
scaled to mean 0 and covariance 1 over the states in use.

A *parent* of an input is an output that influences it. The features of the state found at an input are fitted by least
squares on the features of its parents' states, and a *term* is one coefficient of that fit: 3 · 4 for a qubit with one
qubit parent, as it has 3 bases. The *residual* u of a shot is what the fit leaves unexplained (see `Residuals`).
"""

import contextlib
import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import scipy.sparse

from qcd.algebra.dims import Wire
from qcd.support.arrays import Array
from qcd.support.errors import InputError
from qcd.tomography.shots.features import Features
from qcd.tomography.shots.frames import frame, setting_count
from qcd.tomography.shots.randomness import MIN_SHOTS_OR_CIRCUITS, require_random_settings
from qcd.tomography.shots.residuals import Residuals
from qcd.tomography.shots.table import Shots

# Against overfitting, a fit takes a further parent only if there are then still so many circuits for each term. So a
# qubit is fitted on two qubit parents, with 48 terms, only if there are at least 192 circuits.
_CIRCUITS_A_TERM = 4


class Circuits:
    """A table of shots, grouped into circuits.

    Attributes:
        circuit_of_shot: For each shot, the number of its circuit.
        shot_counts: For each circuit, how many shots it has.
        first_rows: For each circuit, the row of its first shot.
        first_shots: The table of those first shots, which gives the settings of each circuit.
    """

    def __init__(self, shots: Shots, labels: Array) -> None:
        """Make one circuit of the shots that have the same label. The circuits are numbered as they first appear."""
        _, first_rows, which = np.unique(labels, return_index=True, return_inverse=True)
        self.shots, self.dims = shots, shots.dims
        self.circuit_of_shot = np.argsort(np.argsort(first_rows))[which]
        self.shot_counts = np.bincount(self.circuit_of_shot)
        self.first_rows = np.sort(first_rows)
        self.first_shots = Shots(shots.dims, shots.prepared[self.first_rows], shots.measured[self.first_rows])

    def __len__(self) -> int:
        return len(self.shot_counts)

    def sums_by_circuit(self, rows: Array, table: Array) -> Array:
        """For each circuit, the sum of table[rows[shot]] over its shots."""
        counts = scipy.sparse.coo_array((np.ones(len(rows)), (self.circuit_of_shot, rows)), (len(self), len(table)))
        return counts.tocsr() @ table

    def drift_cosines(self, count: int) -> Array:
        """The slow functions of time that model drift: √2 cos(π k t) for k = 1 to `count`, with a row for each circuit.

        The time t runs from 0 to 1 over the circuits, so each column has mean 0 and variance 1.
        """
        times = (np.arange(len(self)) + 0.5) / len(self)
        return math.sqrt(2) * np.cos(np.pi * np.outer(times, np.arange(1, count + 1)))

    @cached_property
    def output_features(self) -> Features:
        """The features of the states that were prepared on all the outputs, with a row for each circuit.

        Those of a system larger than a qubit may be scaled down, so that a weighted sum of them over the circuits has
        tails within the Gaussian bound (see `_subgaussian_features`).
        """
        sizes = self.dims.sizes
        return Features(
            {wire: (_subgaussian_features(sizes[wire]), self.first_shots.codes(wire)) for wire in self.dims.outputs},
            len(self),
        )

    @cached_property
    def blocks(self) -> "Circuits":
        """The shots grouped into blocks, so that a circuit which is taken up again later counts as a new circuit."""
        return Circuits(self.shots, _block_labels(self.circuit_of_shot))


class CircuitResiduals(Residuals):
    """What an input's parents leave unexplained, with the circuit as the unit in place of the shot.

    The `table` has a row for each circuit: the sum of the residual u over its m shots, divided by √m. So a test that is
    written for independent shots treats each circuit as one observation.
    """

    def __init__(self, circuits: Circuits, wire: Wire, parents: Sequence[Wire]) -> None:
        super().__init__(circuits.shots, wire, parents, len(circuits) / _CIRCUITS_A_TERM)
        self.table = circuits.sums_by_circuit(self.cells, self.table) / np.sqrt(circuits.shot_counts)[:, None]
        self.cells, self.cell_shares = np.arange(len(circuits)), np.full(len(circuits), 1 / len(circuits))


def circuits_of(shots: Shots) -> Circuits | None:
    """The shots grouped into circuits, or None if every shot has random settings of its own.

    A grouping is accepted if it has at least 30 circuits, fewer than there are shots, and their settings pass as
    random. If there is no such grouping, the `InputError` about the settings of the single shots is raised.
    """
    try:
        require_random_settings(shots)
    except InputError:
        for labels in _candidate_groupings(shots):
            circuits = Circuits(shots, labels)
            are_enough, do_repeat = len(circuits) >= MIN_SHOTS_OR_CIRCUITS, len(circuits) < len(shots)
            if are_enough and do_repeat:
                with contextlib.suppress(InputError):
                    require_random_settings(circuits.first_shots)
                    return circuits
        raise
    return None


def row_labels(columns: Sequence[Array]) -> Array:
    """For a table given by its columns, a number from 0 up for each row, such that only equal rows share a number."""
    rows = np.stack(columns, axis=1)
    return np.unique(rows.view(f"V{rows.shape[1] * rows.itemsize}").ravel(), return_inverse=True)[1]


def _candidate_groupings(shots: Shots) -> Iterator[Array]:
    """Up to two guesses at which shots form a circuit, each as a label for every shot.

    The first guess joins neighbouring shots with equal settings. The second joins all shots with equal settings,
    wherever they stand in the table. But equal settings also occur by chance, so the second guess is made only if there
    is a sign of deliberate repeats: the sizes of its groups have a common factor, such as 200, 200 and 400, or no more
    than about half of the possible settings occur.
    """
    labels = row_labels([shots.settings(wire) for wire in shots.dims.sizes])
    yield _in_equal_parts(_block_labels(labels))
    combinations = math.prod(setting_count(*each) for each in shots.dims.sizes.items())
    have_common_size = np.gcd.reduce(np.bincount(labels)) > 1
    are_few = 2 * int(labels.max()) < combinations
    if have_common_size or are_few:
        yield _in_equal_parts(labels)


def _block_labels(labels: Array) -> Array:
    """For each row, the number of its unbroken sequence of equal labels: 7, 7, 3, 7 gives 0, 0, 1, 2."""
    return np.concatenate([[0], np.cumsum(labels[1:] != labels[:-1])])


def _in_equal_parts(labels: Array) -> Array:
    """New labels that cut each group into parts whose size is the greatest common divisor of the groups' sizes.

    Two circuits may have drawn the same settings, so groups of 200, 200 and 400 shots are four circuits. If the divisor
    is 1, the labels stay as they are.
    """
    size = np.gcd.reduce(np.bincount(labels))
    return labels if size == 1 else np.argsort(np.argsort(labels, kind="stable")) // size


def _subgaussian_features(size: int) -> Array:
    """The features f of each state in dimension `size`, scaled down until E exp(t f) ≤ exp(t²/2) for |t| ≤ 6.

    A few circuits can dominate a sum, which then has the tails of its terms. With this scaling, those tails obey the
    Gaussian bound too. A qubit's features need no scaling.
    """
    features, t = frame(size).features, np.linspace(-6, 6, 120)[:, None]
    variances = 2 * np.log(np.exp(t[:, None] * features).mean(axis=1)) / t**2
    return features / math.sqrt(max(1, variances.max()))
