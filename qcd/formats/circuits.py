"""Qiskit's circuits as networks. Each stretch of a qubit, or of a bit that is read later, is a hidden wire."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from qcd.algebra.dims import Dims, Party, Wire
from qcd.processes.channel import Channel, Label
from qcd.processes.foreign import Foreign, as_choi
from qcd.processes.network import Network
from qcd.processes.uncertainty import EXACT
from qcd.support.arrays import Array
from qcd.support.errors import InputError, TooLargeError

if TYPE_CHECKING:
    import qiskit

SLOT = "slot"
MAX_SLOT_QUBITS = 6

_WHOLE_GATE_QUBITS = 3  # a larger gate is replaced by its definition, if it has one
_MAX_GATE_QUBITS = 5
_MAX_CHANNELS = 200_000


def from_qiskit(circuit: "qiskit.QuantumCircuit", noise_model: Foreign = None) -> Network:
    """The process of a circuit in which each barrier labelled "slot" is a party.

    Parties are numbered in the circuit's order. A party's input is the barrier's qubits, with its first qubit as the
    most significant digit, and it has one output subsystem for each of them. Qubits start in |0⟩ and are discarded at
    the end. A measurement dephases its qubit, and its bit can control later gates through `if_test`.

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
    if not any(kind.__name__ == "QuantumCircuit" for kind in type(circuit).__mro__):
        raise InputError(f"from_qiskit takes a qiskit.QuantumCircuit; got {type(circuit).__name__}.")
    if noise_model is not None and not hasattr(noise_model, "_local_quantum_errors"):
        raise InputError(f"noise_model takes a qiskit_aer.noise.NoiseModel; got {type(noise_model).__name__}.")
    if circuit.parameters:
        names = ", ".join(parameter.name for parameter in itertools.islice(circuit.parameters, 5))
        raise InputError(f"The circuit has parameters without values: {names}. Use its assign_parameters first.")
    noise = _Noise(noise_model)
    builder = _Builder(noise)
    builder.add(noise.with_passes(circuit), range(circuit.num_qubits), range(circuit.num_clbits))
    if not builder.parties:
        raise InputError(f'The circuit has no party. Mark each with circuit.barrier(qubits, label="{SLOT}").')
    return Network(builder.needed_channels(), Dims(tuple(builder.parties)), uncertainty=EXACT)


class _Noise:
    """Aer has no public way to ask a model for the error of one instruction, so its tables are read."""

    def __init__(self, model: Foreign) -> None:
        self._model = model

    def with_passes(self, circuit: "qiskit.QuantumCircuit") -> "qiskit.QuantumCircuit":
        """A model of a device adds relaxation to the delays by rewriting the circuit."""
        passes = None if self._model is None else self._model._pass_manager()
        return circuit if passes is None else passes.run(circuit)

    def error(self, operation: Foreign, qubits: Sequence[int]) -> Foreign:
        """A label takes the place of a gate's name. An error for these qubits takes the place of one for all."""
        if self._model is None:
            return None
        name = getattr(operation, "label", None) or operation.name
        local = self._model._local_quantum_errors.get(name, {}).get(tuple(qubits))
        return self._model._default_quantum_errors.get(name) if local is None else local

    def readout(self, qubit: int) -> Array:
        """[outcome, recorded bit] → its probability."""
        if self._model is None:
            return np.eye(2)
        if any(qubit in qubits and len(qubits) > 1 for qubits in self._model._local_readout_errors):
            raise InputError("Readout errors that join several qubits are not supported.")
        error = self._model._local_readout_errors.get((qubit,), self._model._default_readout_error)
        return np.eye(2) if error is None else np.asarray(error.probabilities)


class _Builder:
    """Follows the circuit, and keeps the label of the wire on which each qubit and each bit now is."""

    def __init__(self, noise: _Noise) -> None:
        self.parties: list[Party] = []
        self._noise = noise
        self._channels: list[Channel] = []
        self._wires: dict[tuple[str, int], Label] = {}
        self._numbers = itertools.count()

    def add(self, circuit: "qiskit.QuantumCircuit", qubits: Sequence[int], bits: Sequence[int]) -> None:
        """`qubits` and `bits` say where this circuit's own lie in the whole one."""
        places = dict(zip([*circuit.qubits, *circuit.clbits], [*qubits, *bits]))
        for instruction in circuit.data:
            own_qubits, own_bits = (
                [places[each] for each in kind] for kind in (instruction.qubits, instruction.clbits)
            )
            if instruction.operation.name == "if_else":
                self._conditional(instruction.operation, own_qubits, own_bits, places)
            else:
                self._operation(instruction.operation, own_qubits, own_bits)

    def needed_channels(self) -> list[Channel]:
        """Those that lead to some party. All others drop out, since they preserve the trace."""
        wanted: set[Label] = set()
        needed = []
        for channel in reversed(self._channels):
            if any(isinstance(label, Wire) or label in wanted for label in channel.targets):
                needed.append(channel)
                wanted.update(channel.sources)
        return needed[::-1]

    def _operation(self, operation: Foreign, qubits: list[int], bits: list[int]) -> None:
        name, error = operation.name, self._noise.error(operation, qubits)
        if name == "barrier":
            if operation.label == SLOT:
                self._slot(qubits)
            return
        if name == "measure":
            self._apply_error(error, qubits)
            self._measure(qubits[0], bits[0])
            return
        if name == "reset":
            self._wires.pop(("qubit", qubits[0]), None)
        elif name in ("for_loop", "box"):
            self._repeat(operation, qubits, bits)
        elif name in ("while_loop", "switch_case", "break_loop", "continue_loop", "store"):
            raise InputError(f"The circuit uses {name}, which is not supported. Use if_test or for_loop instead.")
        elif _is_opened(operation):
            self.add(operation.definition, qubits, bits)
        elif qubits and name != "delay" and not name.startswith("save_"):
            self._apply(operation, qubits)
        self._apply_error(error, qubits)

    def _slot(self, qubits: list[int]) -> None:
        if len(qubits) > MAX_SLOT_QUBITS:
            raise TooLargeError(
                f"A slot has {len(qubits)} qubits, and the limit is {MAX_SLOT_QUBITS}. A barrier without a list of "
                "qubits takes them all: give each party its own."
            )
        number, size = len(self.parties) + 1, 2 ** len(qubits)
        self.parties.append(Party(size, (2,) * len(qubits)))
        sources = {self._wire("qubit", qubit): 2 for qubit in qubits}
        self._append(Channel.from_kraus(np.eye(size), sources, {Wire(number): size}))
        self._wires |= {("qubit", qubit): Wire(number, k) for k, qubit in enumerate(qubits, 1)}

    def _measure(self, qubit: int, bit: int) -> None:
        chances = np.zeros((2, 2, 2))  # [outcome, the qubit afterwards, the recorded bit]
        chances[[0, 1], [0, 1]] = self._noise.readout(qubit)
        self._join(np.diag(chances.ravel()), [("qubit", qubit)], [("qubit", qubit), ("bit", bit)])

    def _repeat(self, operation: Foreign, qubits: list[int], bits: list[int]) -> None:
        (body,) = operation.blocks
        values, counter = operation.params[:2] if operation.name == "for_loop" else ([0], None)
        if len(values) > _MAX_CHANNELS:
            raise TooLargeError(f"A loop has {len(values)} rounds, and the limit is {_MAX_CHANNELS}.")
        for value in values:
            self.add(body.assign_parameters({counter: value}) if counter in body.parameters else body, qubits, bits)

    def _conditional(self, operation: Foreign, qubits: list[int], bits: list[int], places: dict[Foreign, int]) -> None:
        """One channel, which reads the bits of the condition, hands them on, and applies one branch or the other."""
        if not isinstance(operation.condition, tuple):
            raise InputError("A condition must compare a bit or a register with a number, as in if_test((bit, 1)).")
        tested, value = operation.condition
        read = [places[bit] for bit in (tested if hasattr(tested, "__len__") else [tested])]
        self._require_size(len(read) + len(qubits), "A conditional block with its bits")
        side, count = 2 ** len(qubits), 2 ** len(read)
        then, otherwise = (self._branch(body, qubits, bits) for body in operation.params)
        choi = np.zeros(2 * (count, side, count, side), complex)
        for k, digits in enumerate(np.ndindex((2,) * len(read))):
            is_met = sum(digit << place for place, digit in enumerate(digits)) == int(value)
            choi[k, :, k, :, k, :, k, :] = (then if is_met else otherwise).reshape((side,) * 4)
        wires = [*(("bit", bit) for bit in read), *(("qubit", qubit) for qubit in qubits)]
        self._join(choi.reshape((count * side) ** 2, -1), wires, wires)

    def _branch(self, body: "qiskit.QuantumCircuit | None", qubits: list[int], bits: list[int]) -> Array:
        """The Choi matrix of a branch: the process between one party before it and one after."""
        inner = _Builder(self._noise)
        inner._wires = {("qubit", qubit): Wire(1, k) for k, qubit in enumerate(qubits, 1)}
        inner.parties.append(Party(1, (2,) * len(qubits)))
        if body is not None:
            inner.add(body, qubits, bits)
        if len(inner.parties) > 1 or any(kind == "bit" for kind, _ in inner._wires):
            raise InputError("A conditional block may hold gates and resets, but no slot, measurement or condition.")
        inner._slot(qubits)
        dims = Dims((inner.parties[0], Party(2 ** len(qubits), (1,))))
        return Network(inner.needed_channels(), dims).matrix

    def _apply_error(self, error: Foreign, qubits: list[int]) -> None:
        if error is not None and error.num_qubits != len(qubits):
            raise InputError(f"The noise model has an error on {error.num_qubits} qubits for a gate on {len(qubits)}.")
        if error is not None:
            self._apply(error, qubits)

    def _apply(self, operation: Foreign, qubits: list[int]) -> None:
        self._require_size(len(qubits), f"The gate {getattr(operation, 'name', 'error')}")
        wires = [("qubit", qubit) for qubit in qubits]
        self._join(as_choi(operation, (2,) * len(qubits), (2,) * len(qubits)), wires, wires)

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
        if len(self._channels) == _MAX_CHANNELS:
            raise TooLargeError(f"The circuit has more than {_MAX_CHANNELS} gates.")
        self._channels.append(channel)

    @staticmethod
    def _require_size(qubits: int, what: str) -> None:
        if qubits > _MAX_GATE_QUBITS:
            raise TooLargeError(f"{what} spans {qubits} wires, and the limit is {_MAX_GATE_QUBITS}. Split it up.")


def _is_opened(operation: Foreign) -> bool:
    """Whether to follow an operation's definition: it may hold slots or measurements, or be too wide."""
    has_matrix = hasattr(operation, "__array__")
    limit = _MAX_GATE_QUBITS if operation.name == "unitary" else _WHOLE_GATE_QUBITS
    if (has_matrix and operation.num_qubits <= limit) or operation.name in ("kraus", "quantum_channel", "delay"):
        return False
    return getattr(operation, "definition", None) is not None
