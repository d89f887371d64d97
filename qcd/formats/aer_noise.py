"""Finding the error channels that Qiskit Aer would add to each operation of a circuit.

Aer has no public way to ask for them, so the private tables of its `NoiseModel` are read. A *step* is an operation with
the indices of its qubits. An *open control* is a control qubit that triggers its gate on |0⟩. A noise model may also
hold *passes*: Qiskit transpiler passes, which rewrite a circuit to insert further noise.
"""

import numpy as np

from qcd.formats.circuit_steps import CircuitFlattener, CircuitOperation
from qcd.processes.foreign import Foreign
from qcd.support.arrays import Array
from qcd.support.errors import InputError

# Aer finds the errors of these operations by name. For any other operation a label, if given, replaces the name.
_MATCHED_BY_NAME = ("measure", "reset", "initialize", "diagonal", "multiplexer")
_WITHOUT_ERROR = ("kraus", "superop", "quantum_channel")  # channels, to which Aer adds no error


class AerNoise:
    """The errors of an Aer `NoiseModel`, operation by operation. With the model None there are no errors."""

    def __init__(self, model: Foreign) -> None:
        """Raises InputError for readout errors on several qubits, and for passes other than relaxation in delays."""
        self._model = model
        self._native: set[str] = set()
        if model is None:
            return
        if not hasattr(model, "_local_quantum_errors"):
            raise InputError(f"noise_model takes a qiskit_aer.noise.NoiseModel; got {type(model).__name__}.")
        if any(len(qubits) > 1 for qubits in model._local_readout_errors):
            raise InputError("Readout errors that join several qubits are not supported.")
        if not all(map(_is_relaxation_during_delays, model._custom_noise_passes)):
            raise InputError("Of a noise model's own passes, only the relaxation during delays is supported.")
        from qiskit_aer import AerSimulator

        self._native = set(AerSimulator().configuration().basis_gates) - {"for_loop", "box"}

    def is_native(self, operation: Foreign) -> bool:
        """Whether Aer runs an operation as a whole, with no errors between its inner gates. False without a model."""
        return _base_name(operation) in self._native

    def as_aer_runs(self, step: CircuitOperation) -> list[CircuitOperation]:
        """The steps into which Aer rewrites a step before it adds errors. Most steps stay as they are.

        A gate with open controls becomes the ordinary controlled gate between X gates. An `initialize` from a label
        such as "01" or from an integer becomes resets and gates. A delay is followed by its thermal relaxation.
        """
        operation = step.operation
        if not self.is_native(operation):
            return [step]
        from qiskit.circuit.library import XGate

        if operation.name != _base_name(operation):
            control_state = int(operation.name.split("_o")[1])  # its bit k is the value that control k must have
            open_controls = [qubit for k, qubit in enumerate(step.qubits[:-1]) if (control_state >> k) & 1 == 0]
            flips = [CircuitOperation(XGate(label=operation.label), [qubit], []) for qubit in open_controls]
            closed = operation.to_mutable()
            closed.ctrl_state = None
            return [*flips, step._replace(operation=closed), *flips]
        if operation.name == "initialize":
            is_state_vector = isinstance(operation.params[0], complex) and len(operation.params) > 1
            if not is_state_vector:
                return CircuitFlattener(lambda _: False).steps(operation.definition.decompose(), step)
        if operation.name == "delay":
            return [step, *self._relaxation_during(step)]
        return [step]

    def error(self, step: CircuitOperation) -> Foreign:
        """The `QuantumError` that the model attaches to a step, or None.

        An error that was added for just these qubits takes the place of an error that was added for all qubits.
        """
        operation = step.operation
        if self._model is None or operation.name in _WITHOUT_ERROR:
            return None
        if operation.name == "pauli":
            name = operation.params[0]  # such as "XY"
        elif operation.name in _MATCHED_BY_NAME:
            name = operation.name
        else:
            name = getattr(operation, "label", None) or operation.name
        local = self._model._local_quantum_errors.get(name, {}).get(tuple(step.qubits))
        error = self._model._default_quantum_errors.get(name) if local is None else local
        if error is not None and error.num_qubits != len(step.qubits):
            raise InputError(
                f"The noise model has a {error.num_qubits}-qubit error for {name}, "
                f"which is a {len(step.qubits)}-qubit operation."
            )
        return error

    def readout(self, qubit: int) -> Array:
        """The 2×2 matrix whose entry [a, b] is the probability that a qubit's outcome a is recorded as the bit b."""
        if self._model is None:
            return np.eye(2)
        error = self._model._local_readout_errors.get((qubit,), self._model._default_readout_error)
        return np.eye(2) if error is None else np.asarray(error.probabilities)

    def _relaxation_during(self, delay: CircuitOperation) -> list[CircuitOperation]:
        """The steps with the thermal relaxation that the model adds to one delay.

        The model's passes are run on a circuit with this delay alone, since they would reorder a whole circuit.
        """
        from qiskit import QiskitError, QuantumCircuit

        alone = QuantumCircuit(delay.qubits[0] + 1)
        alone.append(delay.operation, delay.qubits)
        try:
            for each in self._model._custom_noise_passes:
                alone = each(alone)
        except (QiskitError, IndexError) as error:
            raise InputError(f"The noise model cannot relax qubit {delay.qubits[0]} during a delay: {error}") from None
        return [step for step in CircuitFlattener(lambda _: False).steps(alone) if step.operation.name != "delay"]


def _is_relaxation_during_delays(noise_pass: Foreign) -> bool:
    """Whether a transpiler pass of a noise model adds thermal relaxation to delays, and does nothing else."""
    if type(noise_pass).__name__ != "RelaxationNoisePass":
        return False
    return [kind.__name__ for kind in noise_pass._ops] == ["Delay"]


def _base_name(operation: Foreign) -> str:
    """The name of an operation without the suffix that marks open controls: "cx" for "cx_o0"."""
    return operation.name.split("_o")[0] if hasattr(operation, "ctrl_state") else operation.name
