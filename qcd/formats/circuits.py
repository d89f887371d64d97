"""Turning a Qiskit circuit into a process, given as a network of channels.

A *slot* is a barrier labelled "slot", which marks where a party acts. Every other operation becomes a channel. A qubit
between two operations, or a classical bit that is read later, is a two-dimensional system that joins two channels and
belongs to no party. The code calls such a system a *wire*, and gives it a label such as "qubit 0.7".

A *step* is one operation of the circuit with the indices of its qubits and bits, held as a `CircuitOperation`. The
resulting `Network` keeps the process as a list of these small channels, and not as one large matrix.
"""

import itertools
import warnings
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from qcd.algebra.dims import Dims, Party, Wire
from qcd.formats.aer_noise import AerNoise
from qcd.formats.circuit_steps import (
    MAX_CIRCUIT_OPERATIONS,
    MAX_GATE_QUBITS,
    CircuitFlattener,
    CircuitOperation,
    check_circuit,
    is_conditional,
    is_slot,
    must_be_expanded,
    numbering_notes,
    party_numbers,
)
from qcd.processes.channel import Channel, Label
from qcd.processes.foreign import Foreign, as_choi
from qcd.processes.networks.network import Network
from qcd.processes.noise.uncertainty import EXACT
from qcd.support.arrays import Array
from qcd.support.errors import InputError, TooLargeError

if TYPE_CHECKING:
    import qiskit

MAX_SLOT_QUBITS = 6  # the most qubits of one party, whose input then comes through a 4096×4096 Choi matrix


def from_qiskit(circuit: "qiskit.QuantumCircuit", noise_model: Foreign = None) -> Network:
    """The process of a circuit in which each barrier labelled "slot" is a party.

    Parties are numbered in the circuit's order, or by labels such as "slot 3", which survive transpiling. A party's
    input is the barrier's qubits, with its first qubit as the most significant digit, and it has one output subsystem
    for each of them. Qubits start in |0⟩ and are discarded at the end. A measurement dephases its qubit, and its bit
    can control later gates through `if_test`.

    Args:
        circuit: A `QuantumCircuit` whose parameters are bound.
        noise_model: A `NoiseModel` of Qiskit Aer. Its errors follow the gates and precede the measurements, as in Aer.

    Returns:
        A `Network`.

    >>> from qiskit import QuantumCircuit
    >>> circuit = QuantumCircuit(2)
    >>> _ = circuit.barrier(0, label="slot"), circuit.swap(0, 1), circuit.barrier(1, label="slot")
    >>> from qcd import discover
    >>> discover(from_qiskit(circuit)).gist
    'Markovian, with 1 → 2'
    """
    check_circuit(circuit, "from_qiskit")
    noise = AerNoise(noise_model)
    flattener = CircuitFlattener(
        lambda each: is_conditional(each) or (must_be_expanded(each) and not noise.is_native(each))
    )
    steps = flattener.steps(circuit)
    builder = _NetworkBuilder(noise, party_numbers(steps))
    builder.add(steps)
    dims = Dims(tuple(party for _, party in sorted(builder.parties.items())))
    network = Network(builder.needed_channels(), dims, uncertainty=EXACT)
    network.notes = numbering_notes(circuit, steps)
    for note in network.notes:
        warnings.warn(note, stacklevel=2)
    return network


class _NetworkBuilder:
    """Collects a circuit's channels and parties step by step, and tracks the current wire of each qubit and bit.

    A qubit or a bit is identified by a pair such as ("qubit", 0) or ("bit", 2).
    """

    def __init__(self, noise: AerNoise, numbers: Iterable[int]) -> None:
        """`numbers` are the numbers of the parties, in the order in which their slots will be added."""
        self.parties: dict[int, Party] = {}
        self._noise = noise
        self._party_numbers = iter(numbers)
        self._channels: list[Channel] = []
        self._wires: dict[tuple[str, int], Label] = {}
        self._wire_counter = itertools.count()

    def add(self, steps: Sequence[CircuitOperation]) -> None:
        """Add the channels and parties of these steps, with the noise model's errors. Plain barriers are skipped."""
        for step in steps:
            if step.condition is not None:
                self._add_conditional(step, *step.condition)
            elif is_slot(step.operation):
                self._add_slot(step.qubits)
            elif step.operation.name != "barrier":
                for part in self._noise.as_aer_runs(step):
                    self._add_with_error(part)

    def needed_channels(self) -> list[Channel]:
        """The channels from which a path leads to some party's input, in the order of the circuit.

        All other channels preserve the trace and are discarded in the end, so they do not affect the process.
        """
        wanted: set[Label] = set()
        needed = []
        for channel in reversed(self._channels):
            if any(isinstance(label, Wire) or label in wanted for label in channel.targets):
                needed.append(channel)
                wanted.update(channel.sources)
        return needed[::-1]

    def _add_with_error(self, step: CircuitOperation) -> None:
        """Add a step and its error from the noise model. The error precedes a measurement, and follows all else."""
        error = self._noise.error(step)
        errors = [] if error is None else [CircuitOperation(error, step.qubits, [])]
        in_order = [*errors, step] if step.operation.name == "measure" else [step, *errors]
        for each in in_order:
            self._add_operation(each)

    def _add_operation(self, step: CircuitOperation) -> None:
        """Add one gate, error channel, measurement or reset, with no further error channel.

        Delays, barriers and Aer's save instructions add nothing. Nor does a composite gate with `is_expanded` set,
        since the gates that it consists of came just before it as steps of their own. A reset discards the qubit's
        wire, so that its next use starts from |0⟩.
        """
        operation, qubits, bits = step.operation, step.qubits, step.bits
        name = getattr(operation, "name", "error")  # a QuantumError of Aer has no name
        if step.is_expanded or name in ("delay", "barrier") or name.startswith("save_"):
            return
        if name == "measure":
            self._add_measurement(qubits[0], bits[0])
        elif name == "reset":
            self._wires.pop(("qubit", qubits[0]), None)
        elif name != "error" and must_be_expanded(operation):
            for inner in CircuitFlattener(must_be_expanded).steps(operation.definition, step):
                self._add_operation(inner)
        elif bits or name.startswith("set_"):
            raise InputError(f"The circuit uses {name}, which is not supported.")
        elif qubits:
            self._require_size(len(qubits), f"The gate {name}")
            wires = [("qubit", qubit) for qubit in qubits]
            self._add_channel(as_choi(operation, (2,) * len(qubits), (2,) * len(qubits)), wires, wires)

    def _add_slot(self, qubits: list[int]) -> None:
        """Add the next party: the qubits together enter its input, and each continues from an output subsystem."""
        if len(qubits) > MAX_SLOT_QUBITS:
            raise TooLargeError(
                f"A slot has {len(qubits)} qubits, and the limit is {MAX_SLOT_QUBITS}. A barrier without a list of "
                "qubits takes them all: give each party its own."
            )
        number, size = next(self._party_numbers), 2 ** len(qubits)
        self.parties[number] = Party(size, (2,) * len(qubits))
        sources = {self._current_wire("qubit", qubit): 2 for qubit in qubits}
        self._append(Channel.from_kraus(np.eye(size), sources, {Wire(number): size}))
        self._wires |= {("qubit", qubit): Wire(number, k) for k, qubit in enumerate(qubits, 1)}

    def _add_measurement(self, qubit: int, bit: int) -> None:
        """Add a Z measurement, which dephases the qubit and writes the outcome to the bit, with any readout error."""
        chances = np.zeros((2, 2, 2))  # [outcome, the qubit afterwards, the recorded bit]
        chances[[0, 1], [0, 1]] = self._noise.readout(qubit)
        self._add_channel(np.diag(chances.ravel()), [("qubit", qubit)], [("qubit", qubit), ("bit", bit)])

    def _add_conditional(self, step: CircuitOperation, read: list[int], value: int) -> None:
        """Add an if-else block as one channel on the block's qubits and on the classical bits `read`.

        The channel applies the first branch if the bits, least significant first, spell `value`, and otherwise the
        second branch. It hands the bits on unchanged.
        """
        qubits = step.qubits
        self._require_size(len(read) + len(qubits), "A conditional block with its bits")
        dimension, count = 2 ** len(qubits), 2 ** len(read)
        then, otherwise = (self._branch_choi(steps, qubits) for steps in step.branches)
        choi = np.zeros(2 * (count, dimension, count, dimension), complex)
        for k, digits in enumerate(np.ndindex((2,) * len(read))):
            is_met = sum(digit << place for place, digit in enumerate(digits)) == value
            choi[k, :, k, :, k, :, k, :] = (then if is_met else otherwise).reshape((dimension,) * 4)
        wires = [*(("bit", bit) for bit in read), *(("qubit", qubit) for qubit in qubits)]
        self._add_channel(choi.reshape((count * dimension) ** 2, -1), wires, wires)

    def _branch_choi(self, steps: list[CircuitOperation], qubits: list[int]) -> Array:
        """The Choi matrix on `qubits` of one branch of a conditional block, with its noise.

        It is computed as the process matrix between one party before the branch and one party after it.
        """
        if any(is_slot(step.operation) or step.operation.name == "measure" or step.condition for step in steps):
            raise InputError("A conditional block may hold gates and resets, but no slot, measurement or condition.")
        inner = _NetworkBuilder(self._noise, [2])
        inner._wires = {("qubit", qubit): Wire(1, k) for k, qubit in enumerate(qubits, 1)}
        inner.add(steps)
        inner._add_slot(qubits)
        return Network(inner.needed_channels(), [(1, [2] * len(qubits)), (2 ** len(qubits), 1)]).matrix

    def _add_channel(self, choi: Array, read: list[tuple[str, int]], written: list[tuple[str, int]]) -> None:
        """Add the channel with this Choi matrix, from the current wires of `read` to new wires for `written`."""
        sources = {self._current_wire(*each): 2 for each in read}
        self._append(Channel(choi, sources, {self._new_wire(*each): 2 for each in written}))

    def _current_wire(self, kind: str, index: int) -> Label:
        """The label of the wire that now carries a qubit or a bit. If it is new or was reset, |0⟩ is prepared first."""
        if (kind, index) not in self._wires:
            self._append(Channel.from_state([1, 0], {self._new_wire(kind, index): 2}))
        return self._wires[kind, index]

    def _new_wire(self, kind: str, index: int) -> Label:
        """Give a qubit or a bit a new wire with an unused label, such as "qubit 0.7", and return the label."""
        self._wires[kind, index] = f"{kind} {index}.{next(self._wire_counter)}"
        return self._wires[kind, index]

    def _append(self, channel: Channel) -> None:
        """Keep a channel. Raises TooLargeError if there are MAX_CIRCUIT_OPERATIONS channels already."""
        if len(self._channels) == MAX_CIRCUIT_OPERATIONS:
            raise TooLargeError(f"The circuit has more than {MAX_CIRCUIT_OPERATIONS} gates.")
        self._channels.append(channel)

    @staticmethod
    def _require_size(qubits: int, what: str) -> None:
        """Raise TooLargeError, naming `what`, if a channel would act on more than MAX_GATE_QUBITS qubits and bits."""
        if qubits > MAX_GATE_QUBITS:
            raise TooLargeError(
                f"{what} spans {qubits} qubits and bits, and the limit is {MAX_GATE_QUBITS}. Split it up."
            )
