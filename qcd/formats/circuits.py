"""Qiskit's circuits as networks. Each stretch of a qubit, or of a bit that is read later, is a hidden wire."""

import itertools
import warnings
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from qcd.algebra.dims import Dims, Party, Wire
from qcd.formats.aer_noise import Noise
from qcd.formats.circuit_steps import (
    MAX_GATE_QUBITS,
    MAX_STEPS,
    Flattener,
    Step,
    check_circuit,
    has_inside,
    is_conditional,
    is_slot,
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

MAX_SLOT_QUBITS = 6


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
    noise = Noise(noise_model)
    steps = Flattener(lambda each: is_conditional(each) or (has_inside(each) and not noise.is_native(each))).steps(
        circuit
    )
    builder = _Builder(noise, party_numbers(steps))
    builder.add(steps)
    dims = Dims(tuple(party for _, party in sorted(builder.parties.items())))
    network = Network(builder.needed_channels(), dims, uncertainty=EXACT)
    network.notes = numbering_notes(circuit, steps)
    for note in network.notes:
        warnings.warn(note, stacklevel=2)
    return network


class _Builder:
    """Follows the circuit, and keeps the label of the wire on which each qubit and each bit now is."""

    def __init__(self, noise: Noise, numbers: Iterable[int]) -> None:
        """`numbers` are those of the slots, in turn."""
        self.parties: dict[int, Party] = {}
        self._noise = noise
        self._party_numbers = iter(numbers)
        self._channels: list[Channel] = []
        self._wires: dict[tuple[str, int], Label] = {}
        self._numbers = itertools.count()

    def add(self, steps: Sequence[Step]) -> None:
        for step in steps:
            if step.condition is not None:
                self._conditional(step, *step.condition)
            elif is_slot(step.operation):
                self._slot(step.qubits)
            elif step.operation.name != "barrier":
                for part in self._noise.as_aer_runs(step):
                    self._with_its_error(part)

    def needed_channels(self) -> list[Channel]:
        """Those that lead to some party. All others drop out, since they preserve the trace."""
        wanted: set[Label] = set()
        needed = []
        for channel in reversed(self._channels):
            if any(isinstance(label, Wire) or label in wanted for label in channel.targets):
                needed.append(channel)
                wanted.update(channel.sources)
        return needed[::-1]

    def _with_its_error(self, step: Step) -> None:
        """The error comes before a measurement, and after anything else."""
        error = self._noise.error(step)
        errors = [] if error is None else [Step(error, step.qubits, [])]
        for each in [*errors, step] if step.operation.name == "measure" else [step, *errors]:
            self._ideal(each)

    def _ideal(self, step: Step) -> None:
        operation, qubits, bits = step.operation, step.qubits, step.bits
        name = getattr(operation, "name", "error")
        if step.is_opened or name in ("delay", "barrier") or name.startswith("save_"):
            return
        if name == "measure":
            self._measure(qubits[0], bits[0])
        elif name == "reset":
            self._wires.pop(("qubit", qubits[0]), None)
        elif name != "error" and has_inside(operation):
            for inner in Flattener(has_inside).steps(operation.definition, step):
                self._ideal(inner)
        elif bits or name.startswith("set_"):
            raise InputError(f"The circuit uses {name}, which is not supported.")
        elif qubits:
            self._require_size(len(qubits), f"The gate {name}")
            wires = [("qubit", qubit) for qubit in qubits]
            self._join(as_choi(operation, (2,) * len(qubits), (2,) * len(qubits)), wires, wires)

    def _slot(self, qubits: list[int]) -> None:
        if len(qubits) > MAX_SLOT_QUBITS:
            raise TooLargeError(
                f"A slot has {len(qubits)} qubits, and the limit is {MAX_SLOT_QUBITS}. A barrier without a list of "
                "qubits takes them all: give each party its own."
            )
        number, size = next(self._party_numbers), 2 ** len(qubits)
        self.parties[number] = Party(size, (2,) * len(qubits))
        sources = {self._wire("qubit", qubit): 2 for qubit in qubits}
        self._append(Channel.from_kraus(np.eye(size), sources, {Wire(number): size}))
        self._wires |= {("qubit", qubit): Wire(number, k) for k, qubit in enumerate(qubits, 1)}

    def _measure(self, qubit: int, bit: int) -> None:
        chances = np.zeros((2, 2, 2))  # [outcome, the qubit afterwards, the recorded bit]
        chances[[0, 1], [0, 1]] = self._noise.readout(qubit)
        self._join(np.diag(chances.ravel()), [("qubit", qubit)], [("qubit", qubit), ("bit", bit)])

    def _conditional(self, step: Step, read: list[int], value: int) -> None:
        """One channel, which reads the bits of the condition, hands them on, and applies one branch or the other."""
        qubits = step.qubits
        self._require_size(len(read) + len(qubits), "A conditional block with its bits")
        side, count = 2 ** len(qubits), 2 ** len(read)
        then, otherwise = (self._branch(steps, qubits) for steps in step.branches)
        choi = np.zeros(2 * (count, side, count, side), complex)
        for k, digits in enumerate(np.ndindex((2,) * len(read))):
            is_met = sum(digit << place for place, digit in enumerate(digits)) == value
            choi[k, :, k, :, k, :, k, :] = (then if is_met else otherwise).reshape((side,) * 4)
        wires = [*(("bit", bit) for bit in read), *(("qubit", qubit) for qubit in qubits)]
        self._join(choi.reshape((count * side) ** 2, -1), wires, wires)

    def _branch(self, steps: list[Step], qubits: list[int]) -> Array:
        """The Choi matrix of a branch: the process between one party before it and one after."""
        if any(is_slot(step.operation) or step.operation.name == "measure" or step.condition for step in steps):
            raise InputError("A conditional block may hold gates and resets, but no slot, measurement or condition.")
        inner = _Builder(self._noise, [2])
        inner._wires = {("qubit", qubit): Wire(1, k) for k, qubit in enumerate(qubits, 1)}
        inner.add(steps)
        inner._slot(qubits)
        return Network(inner.needed_channels(), [(1, [2] * len(qubits)), (2 ** len(qubits), 1)]).matrix

    def _join(self, choi: Array, read: list[tuple[str, int]], written: list[tuple[str, int]]) -> None:
        sources = {self._wire(*each): 2 for each in read}
        self._append(Channel(choi, sources, {self._new_wire(*each): 2 for each in written}))

    def _wire(self, kind: str, index: int) -> Label:
        """A qubit or a bit that is new, or has been reset, starts in 0."""
        if (kind, index) not in self._wires:
            self._append(Channel.from_state([1, 0], {self._new_wire(kind, index): 2}))
        return self._wires[kind, index]

    def _new_wire(self, kind: str, index: int) -> Label:
        self._wires[kind, index] = f"{kind} {index}.{next(self._numbers)}"
        return self._wires[kind, index]

    def _append(self, channel: Channel) -> None:
        if len(self._channels) == MAX_STEPS:
            raise TooLargeError(f"The circuit has more than {MAX_STEPS} gates.")
        self._channels.append(channel)

    @staticmethod
    def _require_size(qubits: int, what: str) -> None:
        if qubits > MAX_GATE_QUBITS:
            raise TooLargeError(f"{what} spans {qubits} wires, and the limit is {MAX_GATE_QUBITS}. Split it up.")
