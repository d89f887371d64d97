"""Objects and circuits of the real libraries. The truth is what those libraries compute themselves."""

import itertools
import warnings

import numpy as np
import pytest

import qcd
from qcd import generators as g

qiskit = pytest.importorskip("qiskit")
aer = pytest.importorskip("qiskit_aer")
with warnings.catch_warnings(action="ignore"):
    qutip = pytest.importorskip("qutip")
info = pytest.importorskip("qiskit.quantum_info")

THREE = "1:2,1:2,1:2,2:1,2:1,2:1"


def applied(channel, state):
    """T(ρ) = Tr_source[(ρᵀ ⊗ 1) Choi]."""
    return np.einsum("iajb,ij->ab", channel.choi.reshape(2 * (channel.source_size, channel.target_size)), state)


def cycle():
    """Qubit 0 goes to qubit 1, 1 to 2, and 2 to 0."""
    circuit = qiskit.QuantumCircuit(3)
    circuit.swap(1, 2)
    circuit.swap(0, 1)
    return circuit


@pytest.mark.parametrize(
    "form", ["Choi", "SuperOp", "Kraus", "PTM", "Chi", "Stinespring", "Operator", "Clifford", None]
)
def test_a_qiskit_channel_gives_its_own_arrows(form):
    value = cycle() if form is None else getattr(info, form)(cycle())
    assert qcd.discover(qcd.Process(value, THREE)).arrows == ((1, 1, 5), (2, 1, 6), (3, 1, 4))


@pytest.mark.parametrize("form", ["Choi", "SuperOp", "Kraus", "Stinespring"])
def test_a_qiskit_channel_acts_as_in_qiskit(form):
    theirs = getattr(info, form)(info.random_quantum_channel((2, 3), (4, 2), seed=0))
    one, other = g.random_state(2, seed=1), g.random_state(3, seed=2)
    result = info.DensityMatrix(np.kron(other, one), dims=(2, 3)).evolve(theirs)
    ours = qcd.Channel(theirs, {"a": 2, "b": 3}, {"c": 4, "d": 2})
    output = qcd.Operator(applied(ours, np.kron(one, other)), {"c": 4, "d": 2})
    assert np.allclose(output.on({"d": 2, "c": 4}).matrix, result.data)
    with pytest.raises(qcd.InputError, match=r"\[2, 3\], where \[3, 2\] are needed"):
        qcd.Channel(theirs, {"b": 3, "a": 2}, {"c": 4, "d": 2})


def test_qiskit_states_and_kraus_operators():
    one_then_zero = info.Statevector.from_label("01")  # qubit 0 is in |1⟩
    for state in (one_then_zero, info.DensityMatrix(one_then_zero)):
        assert qcd.Process(state, "2:1,2:1").marginal(["1i"]).matrix[1, 1] == 1
        assert qcd.Channel.from_state(state, {"a": 2, "b": 2}).choi[2, 2] == 1
    flip = qcd.Channel.from_kraus([info.Operator.from_label("IX")], {"a": 2, "b": 2}, {"c": 2, "d": 2})
    assert applied(flip, np.diag([1, 0, 0, 0]))[2, 2] == 1


@pytest.mark.parametrize("form", ["to_super", "to_choi", "to_chi", "to_kraus"])
def test_a_qutip_channel_acts_as_in_qutip(form):
    theirs, state = qutip.rand_super_bcsz([2, 2], seed=0), qutip.rand_dm([2, 2], seed=1)
    make = qcd.Channel.from_kraus if form == "to_kraus" else qcd.Channel
    ours = make(getattr(qutip, form)(theirs), {"a": 2, "b": 2}, {"c": 2, "d": 2})
    assert np.allclose(applied(ours, state.full()), theirs(state).full(), atol=1e-7)


@pytest.mark.parametrize("form", ["to_super", "to_choi"])
def test_a_qutip_channel_between_different_dimensions(form):
    isometry, state = qutip.Qobj(g.random_unitary(6, seed=0)[:, :2], dims=[[3, 2], [2]]), qutip.rand_dm(2, seed=1)
    ours = qcd.Channel(getattr(qutip, form)(qutip.sprepost(isometry, isometry.dag())), {"a": 2}, {"b": 3, "c": 2})
    assert np.allclose(applied(ours, state.full()), (isometry * state * isometry.dag()).full())


def test_a_qutip_operator_as_the_process_or_as_its_unitary():
    assert np.array_equal(qcd.Process(qutip.Qobj(g.ocb().matrix, dims=[[2] * 4] * 2), "2:2,2:2").matrix, g.ocb().matrix)
    swap = qutip.Qobj(np.eye(4)[[0, 2, 1, 3]], dims=[[2, 2], [2, 2]])
    assert qcd.discover(qcd.Process(swap, "1:2,1:2,2:1,2:1")).arrows == ((1, 1, 4), (2, 1, 3))


def noise_model():
    noise = aer.noise
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.amplitude_damping_error(0.2), ["u", "x", "measure"])
    model.add_all_qubit_quantum_error(noise.amplitude_damping_error(0.3).tensor(noise.phase_damping_error(0.4)), "cx")
    model.add_all_qubit_quantum_error(noise.pauli_error([("X", 0.15), ("I", 0.85)]), ["reset", "marked"])
    with warnings.catch_warnings(action="ignore"):
        model.add_quantum_error(noise.depolarizing_error(0.5, 1), "u", [1])
    model.add_readout_error(noise.ReadoutError([[0.9, 0.1], [0.3, 0.7]]), [2])
    return model


def experiment(seed, slot):
    """Three parties, the second on two qubits, among gates, a reset, and a measurement that controls a gate."""
    rng, circuit = np.random.default_rng(seed), qiskit.QuantumCircuit(3, 5)

    def scramble():
        for qubit in range(3):
            circuit.u(*rng.uniform(0, 3, 3), qubit)
        for _ in range(2):
            circuit.cx(*rng.permutation(3)[:2].tolist())

    scramble()
    slot(circuit, [1], [0])
    scramble()
    circuit.measure(2, 4)
    with circuit.if_test((circuit.clbits[4], 1)) as otherwise:
        circuit.x(0)
    with otherwise:
        circuit.cx(1, 0)
    circuit.reset(2)
    circuit.append(qiskit.circuit.library.XGate(label="marked"), [1])
    scramble()
    slot(circuit, [2, 0], [1, 2])
    with circuit.for_loop(range(2)):
        circuit.cx(0, 1)
        circuit.u(0.3, 0.2, 0.1, 0)
    circuit.ccx(2, 0, 1)
    slot(circuit, [1], [3])
    return circuit


@pytest.mark.long
@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_a_circuit_gives_the_probabilities_of_aer(seed, noisy):
    """Each party applies a unitary of its own to each qubit, which carries no noise, and then measures."""
    unitaries = [g.random_unitary(2, seed=10 * seed + k) for k in range(4)]

    def acting(circuit, qubits, bits):
        for qubit, bit in zip(qubits, bits):
            circuit.unitary(unitaries[bit], [qubit])
            circuit.measure(qubit, bit)

    model, shots = noise_model() if noisy else None, 40_000
    simulator = aer.AerSimulator(noise_model=model, method="statevector", seed_simulator=0, max_parallel_threads=1)
    frequencies = np.zeros((2,) * 5)
    for key, count in simulator.run(experiment(seed, acting), shots=shots).result().get_counts().items():
        frequencies[tuple(map(int, key[::-1]))] = count / shots

    def instrument(bit, qubit):
        damping = [np.diag([1, 0.8**0.5]), np.array([[0, 0.2**0.5], [0, 0]])] if noisy else [np.eye(2)]
        vectors = [[(np.diag(np.eye(2)[k]) @ each @ unitaries[bit]).T.ravel() for each in damping] for k in range(2)]
        stack = np.array([sum(np.outer(v.conj(), v) for v in own) for own in vectors])
        return np.tensordot([[0.9, 0.3], [0.1, 0.7]], stack, 1) if noisy and qubit == 2 else stack

    pair = np.einsum("aiojp,bkqlr->abikoqjlpr", *(instrument(*each).reshape((2,) * 5) for each in ((1, 2), (2, 0))))
    network = qcd.from_qiskit(experiment(seed, lambda circuit, qubits, _: circuit.barrier(qubits, label="slot")), model)
    assert str(network.dims) == "2:2,4:2x2,2:2"
    ours = qcd.probabilities(network, [instrument(0, 1), pair.reshape(4, 16, 16), instrument(3, 1)]).ravel()
    assert np.abs((frequencies.sum(axis=4).ravel() - ours) / np.sqrt(ours / shots)).max() < 4


def test_a_circuit_of_gates_gives_the_exact_state():
    from qiskit.circuit.random import random_circuit

    circuit = random_circuit(5, 4, max_operands=4, seed=0)
    circuit.append(random_circuit(4, 2, seed=1).to_instruction(), [4, 0, 2, 1])
    expected = info.partial_trace(info.Statevector(circuit), [1, 2, 4]).data  # qubit 3 is its most significant
    circuit.barrier([3, 0], label="slot")
    assert np.allclose(qcd.from_qiskit(circuit).marginal(["1i"]).matrix, expected, atol=1e-12)


def test_teleportation_is_one_arrow():
    circuit = qiskit.QuantumCircuit(3, 2)
    circuit.barrier(0, label="slot")
    circuit.h(1)
    circuit.cx(1, 2)
    circuit.barrier()
    circuit.cx(0, 1)
    circuit.h(0)
    circuit.measure([0, 1], [0, 1])
    for value, gates in ((1, "z"), (2, "x"), (3, "xz")):
        with circuit.if_test((circuit.cregs[0], value)):
            for gate in gates:
                getattr(circuit, gate)(2)
    circuit.barrier(2, label="slot")
    result = qcd.discover(qcd.from_qiskit(circuit))
    assert result.arrows == ((1, 1, 2),)
    assert np.allclose(result.mechanisms[2].choi, np.outer([1, 0, 0, 1], [1, 0, 0, 1]))


def test_tomography_with_the_counts_of_qiskit():
    """Qubit 0 is in |1⟩ and qubit 1 in |+⟩. They are read into the bits 0 and 1."""
    table = {}
    for bases in itertools.product("xyz", repeat=2):
        circuit = qiskit.QuantumCircuit(2)
        circuit.x(0)
        circuit.h(1)
        for qubit, basis in enumerate(bases):
            for gate in {"x": ["h"], "y": ["sdg", "h"], "z": []}[basis]:
                getattr(circuit, gate)(qubit)
        circuit.measure_all()
        table[bases] = (
            aer.AerSimulator(seed_simulator=len(table) * 10**4).run(circuit, shots=2000).result().get_counts()
        )
    state = qcd.reconstruct(qcd.tomography.Counts("2:1,2:1", table), resamples=0).process
    assert np.allclose(state.matrix, np.kron(np.diag([0, 1]), np.full((2, 2), 0.5)), atol=0.05)


def test_what_a_circuit_cannot_have():
    circuit = qiskit.QuantumCircuit(8, 1)
    with pytest.raises(qcd.InputError, match="no party"):
        qcd.from_qiskit(circuit)
    wide = circuit.copy()
    wide.barrier(label="slot")
    with pytest.raises(qcd.TooLargeError, match="8 qubits"):
        qcd.from_qiskit(wide)
    looping = circuit.copy()
    with looping.while_loop((looping.clbits[0], 0)):
        looping.measure(0, 0)
    with pytest.raises(qcd.InputError, match="while_loop"):
        qcd.from_qiskit(looping)
    circuit.rx(qiskit.circuit.Parameter("θ"), 0)
    with pytest.raises(qcd.InputError, match="without values: θ"):
        qcd.from_qiskit(circuit)


def swap_between_slots(labels):
    circuit, labels = qiskit.QuantumCircuit(3), iter(labels)
    for qubit in (2, 0, 1):
        circuit.barrier(qubit, label=next(labels))
    circuit.cx([0, 1, 0], [1, 0, 1])
    circuit.delay(160, 2)
    for qubit in (1, 2, 0):
        circuit.barrier(qubit, label=next(labels))
    return circuit


def strong_influences(network):
    return {(a.source, a.target) for a, strength in qcd.discover(network).influences.items() if strength > 0.5}


def test_neither_noise_nor_transpiling_renumbers_the_parties():
    device = pytest.importorskip("qiskit_ibm_runtime.fake_provider").FakeManilaV2()
    model, true = aer.noise.NoiseModel.from_backend(device), {(1, 5), (2, 4), (3, 6)}
    plain, numbered = swap_between_slots(["slot"] * 6), swap_between_slots(f"slot {k}" for k in range(1, 7))
    assert strong_influences(qcd.from_qiskit(plain)) == strong_influences(qcd.from_qiskit(plain, model)) == true
    for level in range(4):
        transpiled = qiskit.transpile(numbered, device, optimization_level=level, seed_transpiler=level)
        assert strong_influences(qcd.from_qiskit(transpiled, model)) == true
    with pytest.warns(UserWarning, match="was transpiled"):
        untrusted = qcd.from_qiskit(qiskit.transpile(plain, device))
    assert '"slot 1"' in qcd.discover(untrusted).warnings[0]


def test_numbered_slots():
    backwards = swap_between_slots(f"slot {k}" for k in range(6, 0, -1))
    assert strong_influences(qcd.from_qiskit(backwards)) == {(6, 2), (5, 3), (4, 1)}
    for last, cause in (("slot", "all or none"), ("slot 5", "6 is missing"), ("slot 0", "6 is missing")):
        with pytest.raises(qcd.InputError, match=cause):
            qcd.from_qiskit(swap_between_slots([*(f"slot {k}" for k in range(1, 6)), last]))


def test_what_aer_does_and_we_cannot_is_refused():
    circuit = qiskit.QuantumCircuit(1, 1)
    circuit.barrier(0, label="slot")
    model = aer.noise.NoiseModel()
    model._custom_noise_passes.append(aer.noise.RelaxationNoisePass([1.0], [1.0], 1.0))
    with pytest.raises(qcd.InputError, match="own passes"):
        qcd.from_qiskit(circuit, model)
    for instruction, qubits, bits in (
        (aer.noise.ReadoutError([[0.9, 0.1], [0.1, 0.9]]).to_instruction(), [], [0]),
        (aer.library.SetStatevector([0, 1]), [0], []),
    ):
        with pytest.raises(qcd.InputError, match="not supported"):
            qcd.from_qiskit(circuit.compose(instruction, qubits, bits))
