"""Which states are prepared and which bases are measured in each circuit of an experiment.

A *setting* is one choice of a basis for every measured qubit and a state for every prepared qubit. A *pass* runs every
setting once. A *flip* is an X gate just before a readout, which is undone in the record, so that readout errors favour
no outcome.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qcd.algebra.dims import Dims, Party
from qcd.support.arrays import Array
from qcd.support.errors import InputError, TooLargeError
from qcd.support.limits import format_count
from qcd.tomography.counts.instruments import standard_instruments
from qcd.tomography.counts.table import MAX_ROWS, Counts
from qcd.tomography.shots.table import Shots

MAX_CIRCUITS = 100_000  # in one experiment. Each becomes a circuit of Qiskit, and all are held in memory at once

# The names of a qubit's standard instruments, in the order of their numbers in `bases` and `states`.
_BASES = ("x", "y", "z")
_STATES = ("xp", "xm", "yp", "ym", "zp", "zm")


@dataclass(frozen=True, eq=False)
class CircuitSettings:
    """The settings and flips of every circuit of an experiment, which are all that is needed to read its results.

    Each array has a row for each circuit, and a column for each qubit: first party 1's qubits, then party 2's, and so
    on.
    """

    dims: Dims
    states: Array  # 0 to 5 for xp, xm, yp, ym, zp and zm, for the qubits that are prepared
    bases: Array  # 0 to 2 for X, Y and Z, for the qubits that are measured
    flips: Array  # 1 where the qubit is flipped before its readout

    def __post_init__(self) -> None:
        """Check that all systems are made of qubits and that the arrays fit them, since a file may be damaged."""
        measured, prepared = _qubit_counts(self.dims)
        if self.dims.side != 2 ** sum(measured + prepared):
            raise InputError(f"An experiment is made of qubits, and this one has the dimensions {self.dims}.")
        for array, columns, choices in (
            (self.states, prepared, 6),
            (self.bases, measured, 3),
            (self.flips, measured, 2),
        ):
            if array.shape != (len(self), sum(columns)) or array.dtype != np.uint8 or array.max(initial=0) >= choices:
                raise InputError(f"The settings of this experiment do not fit its dimensions {self.dims}.")

    def __len__(self) -> int:
        return len(self.states)

    def columns(self) -> Iterator[tuple[range, range]]:
        """For each party, the columns of its measured qubits in `bases`, and of its prepared qubits in `states`."""
        starts = (itertools.pairwise(itertools.accumulate(counts, initial=0)) for counts in _qubit_counts(self.dims))
        return ((range(*measured), range(*prepared)) for measured, prepared in zip(*starts))

    def shots(self, circuits: Array, bits: Array) -> Shots:
        """The results as randomised `Shots`, with the flips undone.

        For each shot, `circuits` has the number of its circuit, and `bits` has a row with what was read.
        """
        bases, outcomes = self.bases[circuits], bits ^ self.flips[circuits]
        codes = [
            _from_digits(bases[:, qubits], 3) * 2 ** len(qubits) + _from_digits(outcomes[:, qubits], 2)
            for qubits, _ in self.columns()
            if qubits
        ]
        return Shots(self.dims, self.states[circuits], np.column_stack(codes))

    def counts(self, circuits: Array, bits: Array) -> Counts:
        """The results as a table of `Counts`, with the flips undone and the circuits of one setting added up.

        For each shot, `circuits` has the number of its circuit, and `bits` has a row with what was read. A party's
        instrument is named by its bases and then its states, as in "x/zp".
        """
        settings, which = np.unique(np.hstack([self.bases, self.states]), axis=0, return_inverse=True)
        measured = self.bases.shape[1]
        if len(settings) * 2**measured > MAX_ROWS:
            raise TooLargeError(
                f"These settings have more than {MAX_ROWS} combinations of outcomes. Use Experiment.shots instead."
            )
        tallies = np.zeros((len(settings), 2**measured), int)
        np.add.at(tallies, (which.ravel()[circuits], _from_digits(bits ^ self.flips[circuits], 2)), 1)

        table, columns = {}, list(self.columns())
        instruments: list[dict[str, Array]] = [{} for _ in self.dims]
        for row, tally in zip(settings, tallies):
            names = []
            for own, (inputs, outputs) in zip(instruments, columns):
                parts = [_BASES[row[k]] for k in inputs] + [_STATES[row[measured + k]] for k in outputs]
                names.append("/".join(parts) or "none")
                if len(inputs) > 1 and names[-1] not in own:  # the standard ones are not products on the qubits
                    own[names[-1]] = _product_instrument(parts)
            table[tuple(names)] = tally
        return Counts(self.dims, table, instruments)


def draw_settings(dims: Dims, count: int | None, passes: int, flip: bool, rng: np.random.Generator) -> CircuitSettings:
    """Draw the circuits of an experiment: `count` random settings, or every possible setting if `count` is None.

    The settings are drawn once, and each of the `passes` runs that same list in a new random order. So 100 settings and
    2 passes give 200 circuits. With `flip`, each measured qubit of a setting is flipped in a random half of the passes.
    """
    measured, prepared = map(sum, _qubit_counts(dims))
    choices = [3] * measured + [6] * prepared
    if (total := passes * (count or math.prod(choices))) > MAX_CIRCUITS:
        raise TooLargeError(f"This experiment has {format_count(total)} circuits, and the limit is {MAX_CIRCUITS}.")
    settings = rng.integers(choices, size=(count, len(choices))) if count else np.array(list(np.ndindex(*choices)))
    alternating = np.arange(passes)[:, None, None] + rng.integers(2, size=(len(settings), measured))
    flips = (
        rng.permuted(alternating, axis=0) % 2
    )  # [pass, setting, qubit]. Drawn in any case, so `flip` changes no setting
    if not flip:
        flips[:] = 0
    orders = [rng.permutation(len(settings)) for _ in range(passes)]
    rows = np.vstack([np.hstack([settings, own])[order] for own, order in zip(flips, orders)]).astype(np.uint8)
    bases, states, flips = np.split(rows, [measured, measured + prepared], axis=1)
    return CircuitSettings(dims, states, bases, flips)


def _qubit_counts(dims: Dims) -> tuple[list[int], list[int]]:
    """Two lists: how many qubits each party measures, and how many it prepares."""
    return [party.input.bit_length() - 1 for party in dims], [party.output.bit_length() - 1 for party in dims]


def _from_digits(digits: Array, base: int) -> Array:
    """The number that each row of digits spells in this base, with the first digit as the most significant."""
    return digits @ base ** np.arange(digits.shape[1])[::-1]


def _product_instrument(parts: list[str]) -> Array:
    """The tensor product of the one-qubit measurements and preparations with these names, such as x, z, zp and ym."""
    of_one_qubit = standard_instruments(Party(2, (1,))) | standard_instruments(Party(1, (2,)))
    return functools.reduce(np.kron, [of_one_qubit[part] for part in parts])
