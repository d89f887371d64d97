"""Writing out a Qiskit circuit as a flat list of steps, and numbering the parties in it.

A *slot* is a barrier labelled "slot" or "slot 3", which marks where a party acts. The *body* of an operation is the
circuit inside it: the block of a loop or a box, or the definition of a composite gate. To *expand* an operation is to
write out the steps of its body.

A *step* is one operation with the indices of its qubits and classical bits: a `CircuitOperation`. The type `Foreign`
stands for any object of Qiskit.
"""

import itertools
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from qcd.processes.foreign import Foreign
from qcd.support.errors import InputError, TooLargeError

MAX_CIRCUIT_OPERATIONS = (
    200_000  # the most steps of a written-out circuit, since nested loops can multiply without bound
)
MAX_GATE_QUBITS = 5  # the most qubits and bits in one channel, whose Choi matrix is then 1024×1024

_MAX_UNEXPANDED_QUBITS = 3  # a larger gate is replaced by its definition, if it has one, to keep matrices small
# Qiskit's control flow and classical assignment that qcd cannot turn into a fixed list of channels.
_UNSUPPORTED = ("while_loop", "switch_case", "break_loop", "continue_loop", "store")
_MAX_DEPTH = 100  # the deepest nesting of gates and blocks, which keeps the recursion within Python's limit
_SLOT_LABEL = re.compile(r"slot(?: ?([0-9]{1,9}))?")  # "slot", "slot3" or "slot 3"
# The warning of `numbering_notes`.
_TRANSPILED_NOTE = (
    "This circuit was transpiled, which may have changed the order of its slots, and so the numbers of the parties. "
    'Label the barriers "slot 1", "slot 2" and so on before you transpile.'
)


class CircuitOperation(NamedTuple):
    """One operation of a circuit, with the indices that its qubits and classical bits have in the outermost circuit."""

    operation: Foreign
    qubits: list[int]
    bits: list[int]
    is_expanded: bool = False  # True if the operation was expanded: the steps of its body come just before this step
    # The classical bits that are tested, the least significant first, and the value that they must have.
    condition: tuple[list[int], int] | None = None
    branches: Sequence[list["CircuitOperation"]] = ()  # the steps if the condition is met, and the steps if it is not


def check_circuit(circuit: Foreign, taker: str) -> None:
    """Raise InputError unless `circuit` is a Qiskit `QuantumCircuit` in which every parameter has a value.

    `taker` is the name of the calling function, for the message.
    """
    if not any(kind.__name__ == "QuantumCircuit" for kind in type(circuit).__mro__):
        raise InputError(f"{taker} takes a qiskit.QuantumCircuit; got {type(circuit).__name__}.")
    if circuit.parameters:
        names = ", ".join(parameter.name for parameter in itertools.islice(circuit.parameters, 5))
        raise InputError(f"The circuit has parameters without values: {names}. Use its assign_parameters first.")


def is_slot(operation: Foreign) -> bool:
    """Whether an operation marks a party: it is a barrier with a label such as "slot" or "slot 3"."""
    return operation.name == "barrier" and _SLOT_LABEL.fullmatch(operation.label or "") is not None


def party_numbers(steps: Sequence[CircuitOperation]) -> list[int]:
    """The number of each slot's party, in the order of the steps: from labels such as "slot 3", or else 1, 2, 3, ….

    Raises InputError if there is no slot, if only some labels have a number, or if n numbered slots do not use each of
    the numbers 1 to n.
    """
    labels = [step.operation.label.removeprefix("slot") for step in steps if is_slot(step.operation)]
    if not labels:
        raise InputError('The circuit has no party. Mark each with circuit.barrier(qubits, label="slot").')
    places = list(range(1, len(labels) + 1))
    if not any(labels):
        return places
    if not all(labels):
        raise InputError('Some slots have a number, as in "slot 3", and others have none. Number all or none.')
    numbers = list(map(int, labels))
    if missing := sorted(set(places) - set(numbers)):
        raise InputError(f"The slots need each number from 1 to {len(labels)} once, and {missing[0]} is missing.")
    return numbers


def numbering_notes(circuit: Foreign, steps: Sequence[CircuitOperation]) -> tuple[str, ...]:
    """A warning, in a tuple, if transpiling may have reordered slots that have no numbers; otherwise an empty tuple.

    A transpiler keeps the order of two slots for certain only if they share a qubit. So the order in a transpiled
    circuit is trusted only if each slot shares a qubit with the next, and routing has not permuted the qubits.
    """
    slots = [step for step in steps if is_slot(step.operation) and step.operation.label == "slot"]
    if circuit.layout is None or len(slots) < 2:
        return ()
    is_routed = circuit.layout.routing_permutation() != list(range(circuit.num_qubits))
    is_chain = all(set(one.qubits) & set(other.qubits) for one, other in itertools.pairwise(slots))
    return () if is_chain and not is_routed else (_TRANSPILED_NOTE,)


class CircuitFlattener:
    """Writes out a circuit as a list of steps, expanding the loops, conditions and gates that the caller selects."""

    def __init__(self, should_expand: Callable[[Foreign], bool]) -> None:
        """`should_expand` says of each operation whether to write out its body or, for a condition, its branches."""
        self._should_expand = should_expand
        # Each counted circuit and its count, by the circuit's id. Holding the circuit keeps its id from being reused.
        self._step_counts: dict[int, tuple[Foreign, int]] = {}

    def steps(self, circuit: Foreign, around: CircuitOperation | None = None) -> list[CircuitOperation]:
        """The steps of a circuit, in order. Raises TooLargeError if there would be more than MAX_CIRCUIT_OPERATIONS.

        If the circuit is the body of an operation, `around` is that operation's step, whose qubits and bits the body
        acts on.
        """
        self._count_steps(circuit, 0)
        return self._flatten(circuit, around)

    def _count_steps(self, circuit: Foreign, depth: int) -> int:
        """The number of steps of a circuit, plus one for the circuit itself, found without writing the steps out.

        A gate's definition is examined once, however often it is used. Raises TooLargeError above
        MAX_CIRCUIT_OPERATIONS steps, or if `depth`, the number of bodies around this circuit, exceeds 100.
        """
        if depth > _MAX_DEPTH:
            raise TooLargeError(f"The circuit's gates or blocks are nested more than {_MAX_DEPTH} deep.")
        if id(circuit) not in self._step_counts:
            size = 1 + len(circuit.data)
            for operation in filter(self._should_expand, (each.operation for each in circuit.data)):
                rounds = len(operation.params[0][:MAX_CIRCUIT_OPERATIONS]) if operation.name == "for_loop" else 1
                bodies = getattr(operation, "blocks", None) or [operation.definition]
                size += rounds * sum(self._count_steps(body, depth + 1) for body in bodies if body is not None)
                if size > MAX_CIRCUIT_OPERATIONS:
                    break
            self._step_counts[id(circuit)] = circuit, size
        if (size := self._step_counts[id(circuit)][1]) > MAX_CIRCUIT_OPERATIONS:
            raise TooLargeError(
                f"With its loops and gates written out, the circuit has more than {MAX_CIRCUIT_OPERATIONS} steps."
            )
        return size

    def _flatten(self, circuit: Foreign, around: CircuitOperation | None) -> list[CircuitOperation]:
        """The steps of a circuit, as `steps` returns them, but without the check of their number."""
        outer = [*around.qubits, *around.bits] if around else [*range(circuit.num_qubits), *range(circuit.num_clbits)]
        places = dict(zip([*circuit.qubits, *circuit.clbits], outer))
        steps = []
        for each in circuit.data:
            step = CircuitOperation(
                each.operation, [places[q] for q in each.qubits], [places[bit] for bit in each.clbits]
            )
            if is_conditional(step.operation) and self._should_expand(step.operation):
                steps.append(self._with_branches(step, places))
            else:
                steps += self._expand(step)
        return steps

    def _expand(self, step: CircuitOperation) -> list[CircuitOperation]:
        """The steps of an operation's body, once for each round of a loop, and then its own step marked as expanded.

        An operation that is not to be expanded gives only its own, unmarked step.
        """
        operation = step.operation
        if not self._should_expand(operation):
            return [step]
        body = body_of(operation)
        values, counter = operation.params[:2] if operation.name == "for_loop" else ([0], None)
        rounds = (body.assign_parameters({counter: value}) if counter in body.parameters else body for value in values)
        return [
            *(inner for each in rounds for inner in self._flatten(each, step)),
            step._replace(is_expanded=True),
        ]

    def _with_branches(self, step: CircuitOperation, places: dict[Foreign, int]) -> CircuitOperation:
        """The step of an `if_test` block or a `c_if` gate, with its `condition` and its two `branches` filled in.

        `places` maps Qiskit's bits to their indices in the outermost circuit.
        """
        if not isinstance(condition := _condition_of(step.operation), tuple):
            raise InputError("A condition must compare a bit or a register with a number, as in if_test((bit, 1)).")
        if step.operation.name == "if_else":
            branches = [[] if body is None else self._flatten(body, step) for body in step.operation.params]
        else:
            plain = step.operation.copy()
            plain._condition = None
            branches = [self._expand(step._replace(operation=plain)), []]
        tested, value = condition
        read = [places[bit] for bit in (tested if hasattr(tested, "__len__") else [tested])]
        return step._replace(condition=(read, int(value)), branches=branches)


def must_be_expanded(operation: Foreign) -> bool:
    """Whether an operation must be expanded: its body may hold slots or measurements, or its matrix is too large.

    Loops and boxes are expanded. So is anything with a definition, except a channel, a delay, and a gate with a matrix
    on up to 3 qubits (5 for a "unitary" gate). Raises InputError for unsupported control flow, such as a while loop.
    """
    if operation.name in _UNSUPPORTED:
        raise InputError(f"The circuit uses {operation.name}, which is not supported. Use if_test or for_loop instead.")
    if operation.name in ("for_loop", "box"):
        return True
    has_matrix = hasattr(operation, "__array__")
    limit = MAX_GATE_QUBITS if operation.name == "unitary" else _MAX_UNEXPANDED_QUBITS
    if (has_matrix and operation.num_qubits <= limit) or operation.name in ("kraus", "quantum_channel", "delay"):
        return False
    return getattr(operation, "definition", None) is not None


def body_of(operation: Foreign) -> Foreign:
    """The body of an operation: the block of a loop or a box, or the definition of a gate."""
    return operation.blocks[0] if operation.name in ("for_loop", "box") else operation.definition


def is_conditional(operation: Foreign) -> bool:
    """Whether an operation depends on classical bits, through `if_test` or Qiskit 1's `c_if`."""
    return _condition_of(operation) is not None


def _condition_of(operation: Foreign) -> Foreign:
    """The condition of an `if_test` block or of a gate with Qiskit 1's `c_if`, such as (bit, 1); otherwise None.

    The private attribute is read because the public attribute warns of its deprecation for `c_if`.
    """
    return None if operation.name == "while_loop" else getattr(operation, "_condition", None)
