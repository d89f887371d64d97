"""Where Qiskit Aer puts the errors of a noise model. There is no public way to ask, so its tables are read."""

import numpy as np

from qcd.formats.circuit_steps import Flattener, Step
from qcd.processes.foreign import Foreign
from qcd.support.arrays import Array
from qcd.support.errors import InputError

_BY_NAME = ("measure", "reset", "initialize", "diagonal", "multiplexer")  # for the others a label replaces the name
_WITHOUT_ERROR = ("kraus", "superop", "quantum_channel")


class Noise:
    def __init__(self, model: Foreign) -> None:
        self._model = model
        self._native: set[str] = set()
        if model is None:
            return
        if not hasattr(model, "_local_quantum_errors"):
            raise InputError(f"noise_model takes a qiskit_aer.noise.NoiseModel; got {type(model).__name__}.")
        if any(len(qubits) > 1 for qubits in model._local_readout_errors):
            raise InputError("Readout errors that join several qubits are not supported.")
        if any(type(each).__name__ != "RelaxationNoisePass" for each in model._custom_noise_passes) or any(
            [kind.__name__ for kind in each._ops] != ["Delay"] for each in model._custom_noise_passes
        ):
            raise InputError("Of a noise model's own passes, only the relaxation during delays is supported.")
        from qiskit_aer import AerSimulator

        self._native = set(AerSimulator().configuration().basis_gates) - {"for_loop", "box"}

    def is_native(self, operation: Foreign) -> bool:
        """Whether Aer runs it as one operation, with no errors inside."""
        return _name(operation) in self._native

    def as_aer_runs(self, step: Step) -> list[Step]:
        """Aer rewrites an open control, the `initialize` of a label or a number, and a delay."""
        operation = step.operation
        if not self.is_native(operation):
            return [step]
        from qiskit.circuit.library import XGate

        if operation.name != _name(operation):
            opened = [q for k, q in enumerate(step.qubits[:-1]) if not int(operation.name.split("_o")[1]) >> k & 1]
            flips = [Step(XGate(label=operation.label), [qubit], []) for qubit in opened]
            closed = operation.to_mutable()
            closed.ctrl_state = None
            return [*flips, step._replace(operation=closed), *flips]
        if operation.name == "initialize" and not (isinstance(operation.params[0], complex) and operation.params[1:]):
            return Flattener(lambda _: False).steps(operation.definition.decompose(), step)
        if operation.name == "delay":
            return [step, *self._relaxation(step)]
        return [step]

    def error(self, step: Step) -> Foreign:
        """An error for these very qubits takes the place of one for all."""
        operation = step.operation
        if self._model is None or operation.name in _WITHOUT_ERROR:
            return None
        name = operation.name if operation.name in _BY_NAME else getattr(operation, "label", None) or operation.name
        name = operation.params[0] if operation.name == "pauli" else name  # such as "XY"
        local = self._model._local_quantum_errors.get(name, {}).get(tuple(step.qubits))
        error = self._model._default_quantum_errors.get(name) if local is None else local
        if error is not None and error.num_qubits != len(step.qubits):
            raise InputError(
                f"The noise model has an error on {error.num_qubits} qubits for {name} on {len(step.qubits)}."
            )
        return error

    def readout(self, qubit: int) -> Array:
        """[outcome, recorded bit] → its probability."""
        if self._model is None:
            return np.eye(2)
        error = self._model._local_readout_errors.get((qubit,), self._model._default_readout_error)
        return np.eye(2) if error is None else np.asarray(error.probabilities)

    def _relaxation(self, delay: Step) -> list[Step]:
        """The model's passes get this delay alone, since they would reorder a whole circuit."""
        from qiskit import QiskitError, QuantumCircuit

        alone = QuantumCircuit(delay.qubits[0] + 1)
        alone.append(delay.operation, delay.qubits)
        try:
            for each in self._model._custom_noise_passes:
                alone = each(alone)
        except (QiskitError, IndexError) as error:
            raise InputError(f"The noise model cannot relax qubit {delay.qubits[0]} during a delay: {error}") from None
        return [step for step in Flattener(lambda _: False).steps(alone) if step.operation.name != "delay"]


def _name(operation: Foreign) -> str:
    """Without the ending of an open control, as in cx_o0."""
    return operation.name.split("_o")[0] if hasattr(operation, "ctrl_state") else operation.name
