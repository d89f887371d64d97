"""A circuit of Qiskit as a flat list of steps, and the parties that its slots stand for."""

import itertools
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from qcd.processes.foreign import Foreign
from qcd.support.errors import InputError, TooLargeError

MAX_STEPS = 200_000
MAX_GATE_QUBITS = 5

_WHOLE_GATE_QUBITS = 3  # a larger gate is replaced by its definition, if it has one
_UNSUPPORTED = ("while_loop", "switch_case", "break_loop", "continue_loop", "store")
_MAX_DEPTH = 100
_SLOT = re.compile(r"slot(?: ?([0-9]{1,9}))?")
_UNTRUSTED = (
    "This circuit was transpiled, which may have changed the order of its slots, and so the numbers of the parties. "
    'Label the barriers "slot 1", "slot 2" and so on before you transpile.'
)


class Step(NamedTuple):
    """An operation, with the places of its qubits and bits in the whole circuit."""

    operation: Foreign
    qubits: list[int]
    bits: list[int]
    is_opened: bool = False  # the steps inside it have come just before
    condition: tuple[list[int], int] | None = None  # the bits that it reads, the least significant first, and the value
    branches: Sequence[list["Step"]] = ()  # if the condition is met, and if not


def check_circuit(circuit: Foreign, taker: str) -> None:
    if not any(kind.__name__ == "QuantumCircuit" for kind in type(circuit).__mro__):
        raise InputError(f"{taker} takes a qiskit.QuantumCircuit; got {type(circuit).__name__}.")
    if circuit.parameters:
        names = ", ".join(parameter.name for parameter in itertools.islice(circuit.parameters, 5))
        raise InputError(f"The circuit has parameters without values: {names}. Use its assign_parameters first.")


def is_slot(operation: Foreign) -> bool:
    return operation.name == "barrier" and _SLOT.fullmatch(operation.label or "") is not None


def party_numbers(steps: Sequence[Step]) -> list[int]:
    """The party of each slot in turn: the number in its label, or else its place in the circuit."""
    labels = [step.operation.label[4:] for step in steps if is_slot(step.operation)]
    if not labels:
        raise InputError('The circuit has no party. Mark each with circuit.barrier(qubits, label="slot").')
    places = list(range(1, len(labels) + 1))
    if not any(labels):
        return places
    if not all(labels):
        raise InputError('Some slots have a number, as in "slot 3", and others have none. Number all or none.')
    numbers = list(map(int, labels))
    if missing := sorted(set(places) - set(numbers)):
        raise InputError(
            f"The {len(labels)} slots need each number from 1 to {len(labels)} once, and {missing[0]} is missing."
        )
    return numbers


def numbering_notes(circuit: Foreign, steps: Sequence[Step]) -> tuple[str, ...]:
    """A transpiler keeps the order of two slots for certain only if they share a qubit."""
    slots = [step for step in steps if is_slot(step.operation) and step.operation.label == "slot"]
    if circuit.layout is None or len(slots) < 2:
        return ()
    is_routed = circuit.layout.routing_permutation() != list(range(circuit.num_qubits))
    is_chain = all(set(one.qubits) & set(other.qubits) for one, other in itertools.pairwise(slots))
    return () if is_chain and not is_routed else (_UNTRUSTED,)


class Flattener:
    """It replaces the loops, conditions and definitions that it `opens` by what is inside them."""

    def __init__(self, opens: Callable[[Foreign], bool]) -> None:
        self._opens = opens
        self._sizes: dict[int, tuple[Foreign, int]] = {}  # by id. Holding each circuit keeps its id from being reused

    def steps(self, circuit: Foreign, around: Step | None = None) -> list[Step]:
        """`around` is the step whose inside this circuit is."""
        self._size(circuit, 0)
        return self._steps(circuit, around)

    def _size(self, circuit: Foreign, depth: int) -> int:
        """Count the steps without writing them out. A gate's definition is counted once, however often it is used."""
        if depth > _MAX_DEPTH:
            raise TooLargeError(f"The circuit's gates or blocks are nested more than {_MAX_DEPTH} deep.")
        if id(circuit) not in self._sizes:
            size = 1 + len(circuit.data)
            for operation in filter(self._opens, (each.operation for each in circuit.data)):
                rounds = len(operation.params[0][:MAX_STEPS]) if operation.name == "for_loop" else 1
                bodies = getattr(operation, "blocks", None) or [operation.definition]
                size += rounds * sum(self._size(body, depth + 1) for body in bodies if body is not None)
                if size > MAX_STEPS:
                    break
            self._sizes[id(circuit)] = circuit, size
        if (size := self._sizes[id(circuit)][1]) > MAX_STEPS:
            raise TooLargeError(f"With its loops and gates written out, the circuit has more than {MAX_STEPS} steps.")
        return size

    def _steps(self, circuit: Foreign, around: Step | None) -> list[Step]:
        outer = [*around.qubits, *around.bits] if around else [*range(circuit.num_qubits), *range(circuit.num_clbits)]
        places = dict(zip([*circuit.qubits, *circuit.clbits], outer))
        steps = []
        for each in circuit.data:
            step = Step(each.operation, [places[q] for q in each.qubits], [places[bit] for bit in each.clbits])
            if is_conditional(step.operation) and self._opens(step.operation):
                steps.append(self._conditional(step, places))
            else:
                steps += self._opened(step)
        return steps

    def _opened(self, step: Step) -> list[Step]:
        operation = step.operation
        if not self._opens(operation):
            return [step]
        body = inside(operation)
        values, counter = operation.params[:2] if operation.name == "for_loop" else ([0], None)
        rounds = (body.assign_parameters({counter: value}) if counter in body.parameters else body for value in values)
        return [
            *(inner for each in rounds for inner in self._steps(each, step)),
            step._replace(is_opened=True),
        ]

    def _conditional(self, step: Step, places: dict[Foreign, int]) -> Step:
        if not isinstance(condition := _condition_of(step.operation), tuple):
            raise InputError("A condition must compare a bit or a register with a number, as in if_test((bit, 1)).")
        if step.operation.name == "if_else":
            branches = [[] if body is None else self._steps(body, step) for body in step.operation.params]
        else:
            plain = step.operation.copy()
            plain._condition = None
            branches = [self._opened(step._replace(operation=plain)), []]
        tested, value = condition
        read = [places[bit] for bit in (tested if hasattr(tested, "__len__") else [tested])]
        return step._replace(condition=(read, int(value)), branches=branches)


def has_inside(operation: Foreign) -> bool:
    """Whether to follow what is inside an operation: it may hold slots or measurements, or be too wide."""
    if operation.name in _UNSUPPORTED:
        raise InputError(f"The circuit uses {operation.name}, which is not supported. Use if_test or for_loop instead.")
    if operation.name in ("for_loop", "box"):
        return True
    has_matrix = hasattr(operation, "__array__")
    limit = MAX_GATE_QUBITS if operation.name == "unitary" else _WHOLE_GATE_QUBITS
    if (has_matrix and operation.num_qubits <= limit) or operation.name in ("kraus", "quantum_channel", "delay"):
        return False
    return getattr(operation, "definition", None) is not None


def inside(operation: Foreign) -> Foreign:
    return operation.blocks[0] if operation.name in ("for_loop", "box") else operation.definition


def is_conditional(operation: Foreign) -> bool:
    return _condition_of(operation) is not None


def _condition_of(operation: Foreign) -> Foreign:
    """That of `if_test`, or of Qiskit 1's `c_if`, whose public name for it warns."""
    return None if operation.name == "while_loop" else getattr(operation, "_condition", None)
