"""From a circuit with slots to the circuits that a device runs, and from their results back to shots or counts.

A *slot* is a labelled barrier in a Qiskit circuit, which marks where a party acts. A *setting* is one choice of the
bases and the prepared states in all the slots.

The results can be read in two forms. *Randomised shots* list each run by itself, with its random bases and states and
its outcomes. *Counts* say how often each combination of outcomes occurred under each setting.
"""

import hashlib
import warnings
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from qcd.algebra.dims import Dims
from qcd.formats.dispatch import existing_file
from qcd.formats.files.atomic import PathLike, replacing
from qcd.formats.records.archive import open_archive, write_archive
from qcd.processes.foreign import Foreign
from qcd.support.arrays import Array
from qcd.support.errors import InputError, check_count
from qcd.support.seeds import Seed, as_rng
from qcd.support.summary import counted
from qcd.tomography.counts.table import Counts
from qcd.tomography.device.circuit_settings import CircuitSettings, draw_settings
from qcd.tomography.device.template import CircuitTemplate
from qcd.tomography.shots.table import Shots

if TYPE_CHECKING:
    import qiskit

FORMAT = "qcd-experiment"  # the entry "format" of the .npz file, which tells it from other files of qcd

_PASSES = 10  # by default, full tomography runs each setting in so many shuffled passes, so that drift favours none


class Experiment:
    """The circuits that probe a circuit's slots on a device, and the reading of their results.

    Each slot measures its qubits along X, Y or Z, resets them, and prepares them along one of those axes. The circuits
    come in a shuffled order, in which they should be run.

    Args:
        circuit: A `QuantumCircuit` with slots of up to three qubits, as for `qcd.from_qiskit`.
        count: The number of random settings. "all" takes every setting, for full tomography of a few slots.
        seed: An integer, a `SeedSequence` or a `Generator`.
        resets: How many times in a row a qubit is reset after its readout. If the resets fail, the state that is then
            prepared depends on the outcome, which looks like memory in the process.
        flip: Flip each qubit at random before its readout, and undo that in the record. So no outcome is favoured.
        passes: How often each setting comes, so that drift favours none. By default 10 for "all", and otherwise 1, as
            random settings are already spread over the run.

    >>> from qiskit import QuantumCircuit
    >>> from qiskit_aer.primitives import SamplerV2
    >>> from qcd import reconstruct
    >>> circuit = QuantumCircuit(2)
    >>> _ = circuit.barrier(0, label="slot"), circuit.swap(0, 1), circuit.barrier(1, label="slot")
    >>> experiment = Experiment(circuit, 100)
    >>> result = SamplerV2(seed=0).run(experiment.circuits, shots=20).result()
    >>> reconstruct(experiment.shots(result)).discovery.gist
    'Markovian, with 1 → 2'
    """

    def __init__(
        self,
        circuit: "qiskit.QuantumCircuit",
        count: int | Literal["all"],
        seed: Seed = 0,
        *,
        resets: int = 2,
        flip: bool = True,
        passes: int | None = None,
    ) -> None:
        template = CircuitTemplate(circuit)
        draws = None if count == "all" else check_count('count, unless it is "all",', count)
        passes = check_count("passes", (1 if draws else _PASSES) if passes is None else passes)
        self._template: CircuitTemplate | None = template
        self._resets = check_count("resets", resets)
        settings = draw_settings(template.dims(trimmed=not draws), draws, passes, bool(flip), as_rng(seed))
        self._settings = settings
        settings_bytes = np.hstack([settings.states, settings.bases, settings.flips]).tobytes()
        identity = f"{template.description} {self._resets}".encode() + settings_bytes
        self._digest = hashlib.sha256(identity).hexdigest()[:12]
        for note in template.notes:
            warnings.warn(note, stacklevel=2)

    def __repr__(self) -> str:
        parties, circuits = len(self.dims), len(self._settings)
        return f"Experiment({counted(parties, 'party', 'parties')}, {counted(circuits, 'circuit', 'circuits')})"

    @property
    def dims(self) -> Dims:
        """The dimensions of the parties."""
        return self._settings.dims

    @cached_property
    def circuits(self) -> "list[qiskit.QuantumCircuit]":
        """The circuits to transpile and give to a sampler of Qiskit, in the order in which they should run."""
        if self._template is None:
            raise InputError(
                "A loaded experiment only reads results. For its circuits, make it again with the same seed."
            )
        return list(self._template.circuits(self._settings, self._registers(), self._resets))

    def shots(self, result: Foreign) -> Shots:
        """The randomised shots in a `SamplerV2`'s result for the circuits, or in a list of several jobs' results."""
        return self._settings.shots(*self._read(result))

    def counts(self, result: Foreign) -> Counts:
        """The table of counts, for full tomography, in a `SamplerV2`'s result or in a list of several jobs' results."""
        return self._settings.counts(*self._read(result))

    def save(self, path: PathLike) -> None:
        """Write to an .npz file all that is needed to read the results later."""
        if Path(path).suffix.lower() != ".npz":
            raise InputError(f"An experiment is written as .npz; got {Path(path).name}.")
        settings = self._settings
        with replacing(Path(path)) as file:
            entries = {
                "states": settings.states,
                "bases": settings.bases,
                "flips": settings.flips,
                "digest": np.array(self._digest),
            }
            write_archive(file, FORMAT, settings.dims, entries)

    @classmethod
    def load(cls, path: PathLike) -> "Experiment":
        """Read what `save` wrote. The experiment then reads results, and has no circuits."""
        experiment = cls.__new__(cls)
        with open_archive(existing_file(path)) as archive:
            archive.require(FORMAT)
            experiment._settings = CircuitSettings(archive.dims(), *map(archive.array, ("states", "bases", "flips")))
            experiment._digest, experiment._template = archive.text("digest"), None
        return experiment

    def _registers(self) -> list[str]:
        """The name of each circuit's classical register, which has a hash of the experiment and the circuit's number.

        A register's name survives transpiling and a job's storage, so it says which circuit a result is from.
        """
        return [f"qcd_{self._digest}_{index}" for index in range(len(self._settings))]

    def _read(self, result: Foreign) -> tuple[Array, Array]:
        """For each shot in the result, in order, the number of its circuit and the row of bits that were read.

        This raises an `InputError` if a circuit is missing, comes twice, or belongs to another experiment.
        """
        numbers = {name: index for index, name in enumerate(self._registers())}
        bits: dict[int, Array] = {}
        for place, data in enumerate(_data_of(result), 1):
            if (name := next((key for key in data if key in numbers), None)) is None:
                raise InputError(
                    f"Entry {place} of this result is from other circuits. Read it with the experiment that made them: "
                    "the same circuit, count, seed and options."
                )
            if numbers[name] in bits:
                raise InputError(
                    f"This result has circuit {numbers[name]} twice. To repeat settings, use Experiment's passes."
                )
            packed = data[name].array.reshape(-1, data[name].array.shape[-1])
            bits[numbers[name]] = np.unpackbits(packed[:, ::-1], axis=1, count=data[name].num_bits, bitorder="little")
        if len(bits) < len(numbers):
            raise InputError(
                f"This result has {len(bits)} of the experiment's {len(numbers)} circuits. If they were run in several "
                "jobs, give a list of all the results."
            )
        return np.repeat(list(bits), [len(each) for each in bits.values()]), np.vstack(list(bits.values()))


def _data_of(result: Foreign) -> Iterator[Foreign]:
    """For each circuit that was run, its data by the names of its registers. The result may be a list of results."""
    kinds = {kind.__name__ for kind in type(result).__mro__}
    if "PubResult" in kinds:
        yield result.data
    elif kinds & {"PrimitiveResult", "list", "tuple"}:
        for each in result:
            yield from _data_of(each)
    else:
        raise InputError(f"Expected what SamplerV2.run(circuits).result() returns; got {type(result).__name__}.")
