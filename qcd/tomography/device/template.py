"""A user's circuit, whose slots are filled with a measurement, resets and a preparation.

A *slot* is a labelled barrier in a Qiskit circuit. It marks the place where a party acts on those qubits.

A *setting* is one choice of the measured bases and the prepared states in all the slots. A *step* is one operation of
the circuit, such as a gate, with the qubits and classical bits on which it acts.
"""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from qcd.algebra.dims import Dims, Party
from qcd.formats.circuit_steps import (
    CircuitFlattener,
    CircuitOperation,
    body_of,
    check_circuit,
    is_conditional,
    is_slot,
    must_be_expanded,
    numbering_notes,
    party_numbers,
)
from qcd.processes.foreign import Foreign
from qcd.support.errors import InputError, TooLargeError
from qcd.support.limits import require_memory
from qcd.tomography.device.circuit_settings import CircuitSettings

if TYPE_CHECKING:
    import qiskit

MAX_PROBED_QUBITS = 3  # randomised shots are defined for systems of up to dimension 8

_BYTES_A_STEP = 100  # about what Qiskit stores for one operation, for the estimate of the memory
_X, _Y, _Z = range(3)  # the numbers of the bases in `CircuitSettings`


class CircuitTemplate:
    """A circuit with empty slots, from which the circuit for each setting is made.

    `description` is a text that says what the circuit does, and is the same in every Python process. `notes` has the
    warnings about how the slots were numbered as parties.
    """

    def __init__(self, circuit: "qiskit.QuantumCircuit") -> None:
        check_circuit(circuit, "Experiment")
        written_out = CircuitFlattener(lambda each: is_conditional(each) or must_be_expanded(each)).steps(circuit)
        self.description = repr([circuit.num_qubits, *_described(written_out)])
        self._empty = circuit.copy_empty_like()
        self._steps = [step for step in CircuitFlattener(_holds_slot).steps(circuit) if not step.is_expanded]
        self.notes = numbering_notes(circuit, self._steps)
        places = [place for place, step in enumerate(self._steps) if is_slot(step.operation)]
        self._parties = dict(zip(places, party_numbers(self._steps)))
        if (widest := max(len(self._steps[place].qubits) for place in places)) > MAX_PROBED_QUBITS:
            raise TooLargeError(
                f"A slot has {widest} qubits, and the limit in an experiment is {MAX_PROBED_QUBITS}. A barrier "
                "without a list of qubits takes them all: give each party its own."
            )

    def dims(self, *, trimmed: bool) -> Dims:
        """The dimensions of the parties. A slot of n qubits has an input of dimension 2ⁿ, and n output qubits.

        If `trimmed`, a slot has no input if nothing uses its qubits before it, and no output if nothing does after it.
        """
        used = [(place, step) for place, step in enumerate(self._steps) if _uses_its_qubits(step.operation)]
        last = {qubit: place for place, step in used for qubit in step.qubits}
        first = {qubit: place for place, step in reversed(used) for qubit in step.qubits}
        parties = []
        for place in sorted(self._parties, key=self._parties.__getitem__):
            qubits = self._steps[place].qubits
            has_input = not trimmed or any(first[qubit] != place for qubit in qubits)
            has_output = not trimmed or any(last[qubit] != place for qubit in qubits)
            parties.append(Party(2 ** len(qubits) if has_input else 1, (2,) * len(qubits) if has_output else (1,)))
        if all(party.input == 1 for party in parties):
            raise InputError("No slot follows a gate or another slot on its qubits, so there is nothing to measure.")
        return Dims(tuple(parties))

    def circuits(
        self, settings: CircuitSettings, registers: Sequence[str], resets: int
    ) -> Iterator["qiskit.QuantumCircuit"]:
        """A circuit for each row of `settings`, in which every slot measures, resets `resets` times, and prepares.

        The k-th circuit is named registers[k], and writes the bits of its slots to a register of that name.
        """
        from qiskit import ClassicalRegister

        slot_qubits = settings.bases.shape[1] + settings.states.shape[1]
        require_memory(
            len(settings) * (len(self._steps) + (5 + resets) * slot_qubits) * _BYTES_A_STEP, "This experiment"
        )
        columns = list(settings.columns())
        for name, states, bases, flips in zip(registers, settings.states, settings.bases, settings.flips):
            circuit, register = self._empty.copy(name), ClassicalRegister(len(bases), name)
            circuit.add_register(register)
            for place, step in enumerate(self._steps):
                if place not in self._parties:
                    circuit.append(step.operation, step.qubits, step.bits, copy=False)
                    continue
                measured, prepared = columns[self._parties[place] - 1]
                circuit.barrier(step.qubits)
                for qubit, k in zip(step.qubits, measured):
                    _measure(circuit, qubit, bases[k], flips[k], register[k])
                for qubit, k in zip(step.qubits, prepared):
                    _prepare(circuit, qubit, states[k], resets if measured else 0)
                circuit.barrier(step.qubits)
            yield circuit


def _measure(circuit: "qiskit.QuantumCircuit", qubit: int, basis: int, flip: int, bit: Foreign) -> None:
    """Append a measurement of the qubit in the basis X, Y or Z, with an X gate before the readout if `flip` is set.

    Rz(π/2) takes the axis X to Y, and √X takes Y to Z.
    """
    if basis == _X:
        circuit.rz(math.pi / 2, qubit)
    if basis != _Z:
        circuit.sx(qubit)
    if flip:
        circuit.x(qubit)
    circuit.measure(qubit, bit)


def _prepare(circuit: "qiskit.QuantumCircuit", qubit: int, state: int, resets: int) -> None:
    """Append `resets` resets of the qubit, and the gates that take |0⟩ to the state numbered 0 to 5 for xp to zm.

    √X takes the axis Z to -Y, from where Rz rotates it to X or Y.
    """
    for _ in range(resets):
        circuit.barrier(qubit)  # or a transpiler merges the resets
        circuit.reset(qubit)
    basis, is_minus = divmod(state, 2)
    if is_minus:
        circuit.x(qubit)
    if basis != _Z:
        circuit.sx(qubit)
        circuit.rz(math.pi if basis == _Y else math.pi / 2, qubit)


def _uses_its_qubits(operation: Foreign) -> bool:
    """Whether an operation counts as a use of its qubits. Every operation does, except a barrier that is no slot."""
    return operation.name != "barrier" or is_slot(operation)


def _holds_slot(operation: Foreign) -> bool:
    """Whether a loop or a composite gate has a slot inside it, at any depth. Conditional blocks are not searched."""
    if is_conditional(operation) or not must_be_expanded(operation):
        return False
    return any(is_slot(each.operation) or _holds_slot(each.operation) for each in body_of(operation).data)


def _described(steps: Sequence[CircuitOperation]) -> Iterator[object]:
    """The steps as plain values, from which `CircuitTemplate.description` is made.

    A gate gives its name, qubits, bits and parameters, and a conditional block gives its condition and the steps of its
    branches. A composite gate that was expanded into the steps of its body is left out, because Qiskit may make up its
    name anew in every Python process. A slot inside a conditional block raises an `InputError`.
    """
    for operation, qubits, bits, is_opened, condition, branches in steps:
        if any(is_slot(step.operation) for branch in branches for step in branch):
            raise InputError("A slot cannot stand in a conditional block.")
        if condition:
            yield condition, [list(_described(branch)) for branch in branches]
        elif not is_opened:
            name = operation.label if is_slot(operation) else operation.name
            unit = operation.unit if name == "delay" else None
            yield name, unit, qubits, bits, [str(np.asarray(each).tolist()) for each in operation.params]
