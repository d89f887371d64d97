import collections
import itertools
import json
import subprocess
import sys

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter, Reset
from qiskit.circuit.library import IGate
from qiskit.quantum_info import random_unitary
from qiskit_aer import AerSimulator
from qiskit_aer.noise import QuantumError
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import RuntimeEncoder
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import qcd
from qcd.tomography import Experiment


def run(circuits, shots=20):
    return SamplerV2(seed=0).run(circuits, shots=shots).result()


def wire(width=1, labels=("slot", "slot"), angle=0.0):
    circuit = QuantumCircuit(width)
    circuit.barrier(range(width), label=labels[0])
    circuit.rx(angle, 0)
    circuit.barrier(range(width), label=labels[1])
    return circuit


def arrows(found):
    return {(arrow.source, arrow.target) for arrow in found.arrows}


@pytest.mark.parametrize("width", [1, 2, 3])
@pytest.mark.parametrize("flip", [True, False])
def test_an_idle_qubit_is_found_in_the_state_that_was_prepared(width, flip):
    experiment = Experiment(wire(width, ("slot 2", "slot 1")), 60, flip=flip)
    shots = experiment.shots(run(experiment.circuits))
    assert len(experiment.circuits) == 60
    assert len(shots) == 1200
    bases, outcomes = np.divmod(shots.measured[:, 0], 2**width)
    for k in range(width):
        basis, outcome = bases // 3 ** (width - 1 - k) % 3, outcomes >> (width - 1 - k) & 1
        prepared = shots.prepared[:, width + k]
        is_same = basis == prepared // 2
        assert set(basis[is_same]) == {0, 1, 2}
        assert np.array_equal(outcome[is_same], prepared[is_same] % 2)
        assert 0.4 < outcome[~is_same].mean() < 0.6


def test_the_axes_are_those_of_the_codes():
    """Rx(π/2) takes Z to -Y, and Y to Z. A mirrored Y would pass the test of an idle qubit."""
    experiment = Experiment(wire(angle=np.pi / 2), "all", passes=1)
    shots = experiment.shots(run(experiment.circuits))
    observed = collections.Counter(zip(shots.prepared[:, 0].tolist(), shots.measured[:, 0].tolist()))
    assert {pair for pair, count in observed.items() if count == 20} == {(0, 0), (1, 1), (2, 4), (3, 5), (4, 3), (5, 2)}


@pytest.mark.parametrize("width", [1, 2])
def test_full_tomography_gives_the_gate(width):
    gate = random_unitary(2**width, seed=3)
    circuit = QuantumCircuit(width)
    circuit.barrier(range(width), label="slot")
    circuit.unitary(gate, range(width)[::-1])
    circuit.barrier(range(width), label="slot")
    experiment = Experiment(circuit, "all", passes=1)
    counts = experiment.counts(run(experiment.circuits, 400))
    assert (len(counts.table), counts.shots) == (18**width, 400 * 18**width)
    vector = gate.data.T.ravel()
    estimate = qcd.reconstruct(counts).process.matrix
    assert np.linalg.norm(estimate - np.outer(vector, vector.conj())) < 0.1 * 2**width


def test_full_tomography_shows_a_memory():
    circuit = QuantumCircuit(2)
    for _ in range(2):
        circuit.barrier(0, label="slot")
        circuit.swap(0, 1)
    circuit.barrier(0, label="slot")
    experiment = Experiment(circuit, "all", passes=1)
    assert str(experiment.dims) == "1:2,2:2,2:1"
    assert arrows(qcd.reconstruct(experiment.counts(run(experiment.circuits))).discovery) == {(1, 3)}


def test_every_setting_comes_once_in_each_of_ten_shuffled_passes_and_is_flipped_in_five():
    experiment = Experiment(wire(), "all")
    settings = experiment.shots(run(experiment.circuits, 1))
    rows = (3 * settings.prepared[:, 0] + settings.measured[:, 0] // 2).reshape(10, 18)
    assert (np.sort(rows) == np.arange(18)).all()
    assert len(set(map(tuple, rows))) == 10
    flips = [each.count_ops().get("x", 0) - code // 3 % 2 for each, code in zip(experiment.circuits, rows.ravel())]
    assert (np.bincount(rows.ravel(), flips) == 5).all()


@pytest.mark.parametrize("level", [0, 1, 2, 3])
def test_transpiling_keeps_both_resets_and_the_parties(level):
    circuit = QuantumCircuit(3)
    for qubit in (2, 0, 1):
        circuit.barrier(qubit, label="slot")
    circuit.swap(0, 2)
    for qubit in (1, 2, 0):
        circuit.barrier(qubit, label="slot")
    experiment = Experiment(circuit, 100)
    circuits = transpile(experiment.circuits, FakeManilaV2(), optimization_level=level, seed_transpiler=0)
    assert {each.count_ops()["reset"] for each in circuits} == {12}
    assert arrows(qcd.reconstruct(experiment.shots(run(circuits))).discovery) == {(1, 6), (2, 5), (3, 4)}


def test_slots_in_loops_and_the_users_own_bits():
    circuit = QuantumCircuit(2, 1)
    with circuit.for_loop(range(2)):
        circuit.barrier(0, label="slot")
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(1)
    circuit.barrier(1, label="slot")
    before = circuit.copy()
    experiment = Experiment(circuit, 100)
    assert arrows(qcd.reconstruct(experiment.shots(run(experiment.circuits))).discovery) == {(1, 2), (2, 3)}
    assert circuit == before


def test_results_of_several_jobs_are_read_in_any_order():
    experiment = Experiment(wire(), 40)
    early, late = run(experiment.circuits[:15]), run(experiment.circuits[15:])
    whole, swapped = experiment.shots([early, late]), experiment.shots([late, early])
    assert np.array_equal(np.roll(whole.measured, -300, axis=0), swapped.measured)
    assert np.array_equal(np.roll(whole.prepared, -300, axis=0), swapped.prepared)
    with pytest.raises(qcd.InputError, match="15 of the experiment's 40 circuits"):
        experiment.shots(early)
    with pytest.raises(qcd.InputError, match="circuit 0 twice"):
        experiment.shots([early, late, early])


MAKING = """
import qcd, qiskit
inner = qiskit.QuantumCircuit(1)
inner.rx(0.3, 0)
circuit = qiskit.QuantumCircuit(1)
circuit.barrier(0, label="slot"), circuit.append(inner.to_gate(), [0]), circuit.barrier(0, label="slot")
made = qcd.tomography.Experiment(circuit, 30, seed=5)
"""
READING = """
import json, pathlib
from qiskit_ibm_runtime import RuntimeDecoder
result = json.loads(pathlib.Path("job.json").read_text(), cls=RuntimeDecoder)
print(*(each.shots(result).measured.tolist() for each in (made, qcd.tomography.Experiment.load("experiment.npz"))))
"""


def test_another_process_reads_a_stored_job_from_the_file_or_from_the_seed(tmp_path):
    exec(MAKING, names := {})
    result = run([each.decompose(gates_to_decompose=["circuit*"]) for each in names["made"].circuits])
    names["made"].save(tmp_path / "experiment.npz")
    (tmp_path / "job.json").write_text(json.dumps(result, cls=RuntimeEncoder))
    done = subprocess.run([sys.executable, "-c", MAKING + READING], cwd=tmp_path, capture_output=True, text=True)
    expected = names["made"].shots(result).measured.tolist()
    assert done.stdout.strip() == f"{expected} {expected}", done.stderr
    with pytest.raises(qcd.InputError, match="only reads results"):
        _ = Experiment.load(tmp_path / "experiment.npz").circuits


def waiting(time, unit):
    circuit = wire()
    circuit.delay(time, 0, unit)
    return circuit


def test_a_result_from_other_circuits_is_refused():
    experiments = [
        Experiment(wire(), 5),
        Experiment(wire(), 6),
        Experiment(wire(), 5, 1),
        Experiment(wire(), 5, resets=1),
        Experiment(wire(), 5, flip=False),
        Experiment(wire(angle=1e-3), 5),
        Experiment(wire(labels=("slot 2", "slot 1")), 5),
        Experiment(waiting(1, "us"), 5),
        Experiment(waiting(1, "ns"), 5),
    ]
    results = [run(each.circuits, 1) for each in experiments]
    for (experiment, _), (_, result) in itertools.permutations(zip(experiments, results), 2):
        with pytest.raises(qcd.InputError, match="Entry 1 of this result is from other circuits"):
            experiment.shots(result)


def test_what_is_no_samplers_result_is_refused():
    experiment = Experiment(wire(), 2)
    job = SamplerV2().run(experiment.circuits)
    for wrong in (job, AerSimulator().run(experiment.circuits).result(), [{"00": 3}], "result", None):
        with pytest.raises(qcd.InputError, match="Expected what SamplerV2"):
            experiment.shots(wrong)


def conditional_slot():
    circuit = QuantumCircuit(1, 1)
    with circuit.if_test((0, 1)):
        circuit.barrier(0, label="slot")
    return circuit


def chain(slots):
    circuit = QuantumCircuit(1)
    for _ in range(slots):
        circuit.barrier(0, label="slot")
    return circuit


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ((np.eye(2), 5), {}, "takes a qiskit.QuantumCircuit"),
        ((QuantumCircuit(1), 5), {}, "has no party"),
        ((wire(angle=Parameter("t")), 5), {}, "parameters without values: t"),
        ((conditional_slot(), 5), {}, "conditional block"),
        ((wire(4), 5), {}, "limit in an experiment is 3"),
        ((wire(), 0), {}, "count"),
        ((wire(), "full"), {}, 'unless it is "all"'),
        ((wire(), 10**12), {}, "limit is 100000"),
        ((chain(40), "all"), {}, "limit is 100000"),
        ((chain(1), "all"), {}, "nothing to measure"),
        ((wire(), 5), {"resets": 0}, "resets"),
        ((wire(), 5), {"passes": 0}, "passes"),
        ((wire(), 5, "a"), {}, "seed"),
    ],
)
def test_bad_experiments_are_refused(arguments, options, cause):
    with pytest.raises(qcd.InputError, match=cause):
        Experiment(*arguments, **options)


def test_counts_of_many_slots_are_refused():
    experiment = Experiment(chain(30), 2)
    with pytest.raises(qcd.TooLargeError, match=r"Use Experiment\.shots"):
        experiment.counts(run(experiment.circuits, 1))


@pytest.mark.parametrize("change", [{"bases": np.full((5, 2), 3, np.uint8)}, {"dims": "3:2,2:2"}, {"flips": [0]}])
def test_a_damaged_file_is_refused(tmp_path, change):
    Experiment(wire(), 5).save(path := tmp_path / "experiment.npz")
    np.savez(path, **dict(np.load(path)) | change)
    with pytest.raises(qcd.InputError, match="dimensions"):
        Experiment.load(path)


@pytest.mark.long
def test_a_failing_reset_is_warned_of_and_a_second_one_mends_it():
    failing = QuantumError([(Reset(), 0.9), (IGate(), 0.1)]).to_instruction()

    def reconstructed(resets):
        experiment = Experiment(chain(2), 300, resets=resets)
        for circuit in experiment.circuits:
            circuit.data = [each.replace(operation=failing) if each.name == "reset" else each for each in circuit.data]
        return qcd.reconstruct(experiment.shots(run(experiment.circuits, 50)))

    once, twice = reconstructed(1), reconstructed(2)
    assert (once.discovery.verdict, twice.discovery.verdict) == ("markovian", "markovian")
    assert "a reset at party 1" in " ".join(once.warnings)
    for result, shrunk in ((once, 0.9), (twice, 0.99)):  # the qubit is in 1 half of the time
        assert result.discovery.influences[1, 1, 2] == pytest.approx((1 + 1 / (3 * shrunk**2)) ** -0.5, abs=0.005)
