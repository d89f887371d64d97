"""`from_qiskit` against Aer's own density matrices, on random circuits and noise models."""

import itertools
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qcd

qiskit = pytest.importorskip("qiskit")
aer = pytest.importorskip("qiskit_aer")
library = pytest.importorskip("qiskit.circuit.library")
info = pytest.importorskip("qiskit.quantum_info")

WIDTH, SHOTS = 4, 3000


def operation(rng):
    def labelled(gate):
        gate = gate.to_mutable()
        gate.label = [None, None, f"tag {gate.num_qubits}"][rng.integers(3)]
        return gate

    choices = [
        lambda: library.HGate(),
        lambda: library.XGate(),
        lambda: library.RYGate(rng.uniform(0, 3)),
        lambda: library.CXGate(ctrl_state=int(rng.integers(2))),
        lambda: library.CCXGate(ctrl_state=int(rng.integers(4))),
        lambda: library.MCXGate(3),
        lambda: library.MCPhaseGate(rng.uniform(0, 3), 3),
        lambda: library.RZZGate(rng.uniform(0, 3)),
        lambda: library.PauliGate("XY"),
        lambda: library.UnitaryGate(info.random_unitary(4, seed=rng)),
        lambda: library.DiagonalGate(np.exp(1j * rng.uniform(0, 6, 4))),
        lambda: library.Initialize(info.random_statevector(4, seed=rng).data),
        lambda: library.Initialize(str(rng.choice(["+1", "r-", "0l"]))),
        lambda: library.Initialize(2, 2),
        lambda: qiskit.circuit.Reset(),
        lambda: qiskit.circuit.Delay(int(rng.integers(1, 50))),
        lambda: info.Kraus(info.random_quantum_channel(2, seed=rng)).to_instruction(),
    ]
    gate = choices[rng.integers(len(choices))]()
    return gate if gate.name == "delay" or "_o" in gate.name else labelled(gate)


def add_operations(circuit, count, rng, within=None):
    """No bit is ever written, so a condition on 0 is met and one on 1 is not."""
    for kind in rng.choice(["plain", "loop", "if", "c_if"], count, p=[0.7, 0.1, 0.1, 0.1]):
        gate = operation(rng)
        qubits = rng.permutation(within or WIDTH).tolist()[: gate.num_qubits]
        if len(qubits) < gate.num_qubits or (within and gate.name == "initialize" and len(gate.params) < 4):
            continue  # Aer rewrites such an initialize only outside control flow
        if kind == "loop" and not within:
            with circuit.for_loop(range(2)):
                add_operations(circuit, 2, rng, within=qubits)
        elif kind == "if" and not within:
            with circuit.if_test((circuit.clbits[0], int(rng.integers(2)))) as otherwise:
                add_operations(circuit, 2, rng, within=qubits[:2])
            with otherwise:
                add_operations(circuit, 2, rng, within=qubits[:2])
        elif kind == "c_if" and not within and hasattr(gate, "c_if") and gate.name in ("h", "cx", "rzz", "unitary"):
            with warnings.catch_warnings(action="ignore"):
                circuit.append(gate, qubits).c_if(circuit.clbits[0], int(rng.integers(2)))
        else:
            circuit.append(gate, qubits)


def noise_model(rng):
    def error(width):
        flip = aer.noise.pauli_error([("I" * width, 0.9), ("".join(rng.choice(list("XYZ"), width)), 0.1)])
        return flip.compose(aer.noise.amplitude_damping_error(rng.uniform(0.05, 0.3)), [0])

    names = {
        1: ["h", "x", "ry", "s", "sdg", "u", "p", "reset", "delay", "kraus"],
        2: ["cx", "rzz", "pauli", "XY", "unitary", "diagonal", "initialize"],
        3: ["ccx"],
        4: ["mcx", "mcphase"],
    }
    model = aer.noise.NoiseModel()
    for width, own in names.items():
        for name in [*own, f"tag {width}"]:
            if rng.random() < 0.5:
                model.add_all_qubit_quantum_error(error(width), name, warnings=False)
            for qubits in itertools.permutations(range(WIDTH), width) if width < 3 else ():
                if rng.random() < 0.1:
                    model.add_quantum_error(error(width), name, qubits, warnings=False)
    times = rng.uniform(50, 200, WIDTH).tolist()
    model._custom_noise_passes.append(aer.noise.RelaxationNoisePass(times, times, 1.0, qiskit.circuit.Delay))
    return model


@settings(max_examples=settings().max_examples // 6)
@given(st.integers(0, 2**32))
def test_a_noisy_circuit_gives_the_state_that_aer_gives(seed):
    rng = np.random.default_rng(seed)
    circuit, model = qiskit.QuantumCircuit(WIDTH, 1), noise_model(rng)
    for qubit in range(WIDTH):
        circuit.u(*rng.uniform(0, 3, 3), qubit)
    add_operations(circuit, 8, rng)
    for_aer = circuit.copy()
    for_aer.save_density_matrix()
    simulator = aer.AerSimulator(noise_model=model, enable_truncation=False, seed_simulator=0)
    result, allowed = simulator.run(for_aer, method="density_matrix", shots=1).result(), 1e-8
    if not result.success:  # that method lacks initialize and mcx, so these are averaged over trajectories
        result, allowed = simulator.run(for_aer, method="statevector", shots=SHOTS).result(), 2.5 / SHOTS**0.5
    circuit.barrier(range(WIDTH)[::-1], label="slot")
    ours = qcd.from_qiskit(circuit, model).marginal(["1i"]).matrix
    assert np.linalg.norm(ours - result.data()["density_matrix"].data) < allowed
