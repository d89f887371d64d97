"""Tomography counts: how often each combination of outcomes occurred under each combination of instruments.

A *setting* is a tuple with the name of one instrument for each party, such as ("zp", "x/zm", "y").

The *standard* instruments are built in. Each measures in a basis and prepares a pure state: "x/zm" measures X and
prepares |1⟩, "zp" only prepares |0⟩, and "y" only measures Y.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import numpy.typing as npt

from qcd.algebra.dims import Dims, DimsLike
from qcd.discovery.wording import describe_parties
from qcd.processes.born import born_rule
from qcd.processes.coordinates import measured_operators
from qcd.processes.interface import ProcessLike
from qcd.processes.noise.uncertainty import Tolerance
from qcd.processes.process import check_process, dense
from qcd.support.arrays import Array
from qcd.support.errors import InputError, TooLargeError, check_count
from qcd.support.seeds import Seed, as_rng
from qcd.support.summary import counted
from qcd.tomography.counts.bits import check_bit_order, from_keys
from qcd.tomography.counts.design import Design, Setting
from qcd.tomography.counts.instruments import checked_instrument, standard_instruments

Instruments: TypeAlias = Sequence[Mapping[str, npt.ArrayLike]]  # for each party, its own instruments by name

MAX_ROWS = 2_000_000  # outcomes over all settings, in a table that qcd makes. It bounds the time and the memory


class Counts:
    """How often each combination of outcomes occurred, for each combination of instruments.

    Args:
        dims: The dimensions, as in "2:2x2,2:1" or [(2, [2, 2]), (2, 1)]: each party's input and its output subsystems.
        table: Maps a setting, which names one instrument per party, to its counts, with one axis per party. The counts
            may also be keyed by strings of bits, as Qiskit's get_counts gives them, by the integers that those spell,
            or by tuples with each party's outcome.
        instruments: Each party's own instruments by name, as stacks of transposed Choi matrices. The standard ones need
            not be listed.
        bit_order: How to read keys that are strings of bits or integers. With "qiskit", the default, "01" means that
            party 1 got 1 and party 2 got 0. With "left-to-right" it means the opposite. If no order is given, counts
            that fit a process only with their bits reversed are refused when they are analysed.

    >>> Counts("2:1", {("z",): [90, 10], ("x",): [48, 52]})
    Counts(dims='2:1', settings=2, shots=200)
    """

    def __init__(
        self,
        dims: DimsLike,
        table: Mapping[Setting, npt.ArrayLike | Mapping[Any, int]],
        instruments: Instruments | None = None,
        *,
        bit_order: str | None = None,
    ) -> None:
        check_bit_order(bit_order)
        self.bit_order = bit_order
        self.source: str | None = None  # for counts from a file: which run was read, and what was added up
        self.notes: tuple[str, ...] = ()
        self.dims = Dims.of(dims)
        self.custom = own_instruments(self.dims, instruments)
        self.table: dict[Setting, Array] = {}
        for setting, values in table.items():
            shape = self.shape(setting)
            array = from_keys(values, shape, bit_order) if isinstance(values, Mapping) else np.asarray(values)
            axes_match = array.ndim <= 1 or array.squeeze().shape == tuple(n for n in shape if n > 1)
            if array.size != math.prod(shape) or not axes_match:
                raise InputError(f"Setting {','.join(setting)} has outcomes of shape {shape}; got {array.shape}.")
            if array.dtype.kind not in "iuf" or not np.all((array >= 0) & (array < 2**53) & (array == np.floor(array))):
                raise InputError(f"The counts of setting {','.join(setting)} must be whole numbers, none negative.")
            self.table[setting] = array.astype(np.int64).reshape(shape)

    def __repr__(self) -> str:
        return f"Counts(dims='{self.dims}', settings={len(self.table)}, shots={self.shots})"

    @property
    def shots(self) -> int:
        """The total of all counts."""
        return sum(int(counts.sum()) for counts in self.table.values())

    def instrument(self, party: int | str, name: str) -> Array:
        """A party's instrument of this name: a stack of transposed Choi matrices, one for each outcome."""
        party = self.dims.number(party)
        if name in self.custom[party - 1]:
            return self.custom[party - 1][name]
        standard = standard_instruments(self.dims.party(party))
        if name.lower() not in standard:
            known = ", ".join([*self.custom[party - 1], *standard][:24])
            owner = describe_parties(self.dims, [party])
            raise InputError(f"There is no instrument {name!r} for {owner}. The known ones include {known}.")
        return standard[name.lower()]

    def seen_operators(self) -> Array | None:
        """The part of W that these settings measure, as a stack of orthonormal traceless operators O.

        For each O, the outcome probabilities determine Tr[O W] on any valid process W. For example, one qubit that is
        measured only along Z gives just one operator, a multiple of Z. The result is None if the settings are
        informationally complete, and so determine all of W.
        """
        design = Design(self.dims, self.table, self.instrument)
        return measured_operators(self.dims, design.free, design.measured_directions)

    def shape(self, setting: Setting) -> tuple[int, ...]:
        """How many outcomes each party has under this setting, which is the shape of the setting's array of counts."""
        if isinstance(setting, str) or len(setting) != len(self.dims):
            raise InputError(
                f"A setting is a tuple of one instrument for each party, {len(self.dims)} in all; got {setting!r}."
            )
        return tuple(len(self.instrument(party, name)) for party, name in enumerate(setting, 1))


def in_one_spelling(setting: Setting, counts: Counts) -> Setting:
    """The setting with the names of standard instruments in lower case, so that Z and z count as one setting.

    The names of the user's own instruments, which `counts` holds, keep their case.
    """
    return tuple(name if name in own else name.lower() for name, own in zip(setting, counts.custom))


def check_counts(counts: object) -> None:
    """Raise an `InputError` unless the argument is a `Counts`."""
    if not isinstance(counts, Counts):
        raise InputError(f"Expected counts, as qcd.tomography.load_counts gives them; got {type(counts).__name__}.")


def own_instruments(dims: Dims, instruments: Instruments | None) -> list[dict[str, Array]]:
    """For each party, the instruments that the user gave for it, by name and checked. None gives no instruments."""
    if instruments is not None and len(instruments) != len(dims):
        parties = counted(len(instruments), "party", "parties")
        raise InputError(f"Instruments are listed for {parties}, but the process has {len(dims)}.")
    return [
        {
            name: checked_instrument(stack, party, f"Instrument {name!r} of {describe_parties(dims, [number])}")
            for name, stack in own.items()
        }
        for number, (party, own) in enumerate(zip(dims, instruments or [{}] * len(dims)), 1)
    ]


def simulate_counts(
    process: ProcessLike,
    shots: int,
    *,
    instruments: Instruments | None = None,
    tol: Tolerance = None,
    seed: Seed = None,
) -> Counts:
    """Sample counts by the Born rule, for every combination of the parties' instruments.

    Args:
        process: A `Process` or a `Network`.
        shots: The number of runs of each combination.
        instruments: For each party, its instruments by name. A party with none uses the standard ones.
        tol: As in `qcd.discover`. Probabilities that noise has made negative count as 0.
        seed: An integer, a `SeedSequence` or a `Generator`.

    Returns:
        The `Counts`.

    >>> from qcd.generators import memory_chain
    >>> simulate_counts(memory_chain(3, first_input=1, shuffle=False, seed=0).process, 100, seed=0)
    Counts(dims='1:2,2:2,2:1', settings=324, shots=32400)
    """
    check_process(process)
    rng = as_rng(seed)
    dims = process.dims
    shots = check_count("shots", shots)
    chosen = [own or standard_instruments(party) for own, party in zip(own_instruments(dims, instruments), dims)]
    if math.prod(sum(map(len, own.values())) for own in chosen) > MAX_ROWS:
        raise TooLargeError(f"These settings have more than {MAX_ROWS} combinations of outcomes.")
    process = dense(process)
    process.validate(tol)
    # One use of the Born rule serves all settings: each party's axis lists the outcomes of all its instruments.
    chances = np.maximum(born_rule(process.matrix, [np.concatenate(list(own.values())) for own in chosen]), 0)
    places = [_outcome_slices(own) for own in chosen]
    table = {}
    for setting in itertools.product(*chosen):
        own_chances = chances[tuple(place[name] for place, name in zip(places, setting))].ravel()
        table[setting] = rng.multinomial(shots, own_chances / own_chances.sum())
    return Counts(dims, table, instruments)


def _outcome_slices(instruments: Mapping[str, Array]) -> dict[str, slice]:
    """For each instrument, the slice that its outcomes take in the list of all the instruments' outcomes."""
    places = {}
    start = 0
    for name, stack in instruments.items():
        places[name] = slice(start, start + len(stack))
        start += len(stack)
    return places
