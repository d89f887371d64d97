"""Shots whose settings repeat: error rates, stated limits, and instruments that must not become findings."""

import functools

import numpy as np
import pytest

import qcd
from properties.device_models import idle_qubits, one_qubit
from properties.rates import assert_rate_at_most
from qcd import generators as g
from qcd.tomography import Shots, simulate_shots


def findings(shots, alpha=0.05):
    """The influences between different qubits, and the correlated qubits, each by the numbers of the qubits."""
    width, result = len(shots.dims.inputs), qcd.reconstruct(shots, alpha)
    influences = {(arrow.source, arrow.target - width) for arrow in result.p_values}
    correlated = {tuple(wire.party - width for wire in wires) for wires in result.correlations}
    return {(j, k) for j, k in influences if j != k}, correlated


def rows(shots, taken):
    return Shots(shots.dims, shots.prepared[taken], shots.measured[taken])


def uneven(seed):
    sizes = np.random.default_rng(seed).choice([3, 20, 100], 100)
    return rows(idle_qubits(seed, 4, 100, 100), (np.arange(100) < sizes[:, None]).ravel())


WITHOUT_CROSSTALK = {
    "drift": lambda seed: idle_qubits(seed, 4, 100, 50),
    "strong drift": lambda seed: idle_qubits(seed, 4, 100, 200, drift=2, readout=[0.05, 0.15]),
    "perfect": lambda seed: idle_qubits(seed, 4, 100, 50, drift=0, readout=[0, 0]),
    "two shots": lambda seed: idle_qubits(seed, 4, 500, 2),
    "passes": lambda seed: idle_qubits(seed, 4, 100, 200, passes=10, drift=2, readout=[0.05, 0.15]),
    "uneven": uneven,
}


@pytest.mark.parametrize("runs", [12, pytest.param(200, marks=pytest.mark.long)])
@pytest.mark.parametrize("name", WITHOUT_CROSSTALK)
def test_false_findings_are_as_rare_as_the_level(name, runs):
    assert_rate_at_most(0.05, [any(findings(WITHOUT_CROSSTALK[name](seed))) for seed in range(runs)])


@pytest.mark.parametrize(("width", "runs"), [(6, 3), pytest.param(20, 30, marks=pytest.mark.long)])
def test_a_weak_coupling_and_a_rare_shared_error_are_named(width, runs):
    found = [findings(idle_qubits(seed, width, angle=0.1, shared=0.01)) for seed in range(runs)]
    assert_rate_at_most(0.07, [not influences >= {(1, 2), (2, 1)} for influences, _ in found])
    assert_rate_at_most(0.07, [(3, 4) not in correlated for _, correlated in found])


@pytest.mark.parametrize("runs", [8, pytest.param(100, marks=pytest.mark.long)])
@pytest.mark.parametrize(
    "fault",
    [{"failure": 0.03}, {"failure": 0.1}, {"failure": 0.4, "circuits": 1000, "shots": 10}, {"feedback": True}],
    ids=str,
)
def test_a_reset_that_depends_on_the_outcome_is_a_warning_and_no_finding(fault, runs):
    results = [qcd.reconstruct(one_qubit(seed, **fault)) for seed in range(runs)]
    assert_rate_at_most(0.05, [each.discovery.verdict != "markovian" for each in results])
    assert all("reset" in " ".join(each.notes) for each in results if each.discovery.verdict != "markovian")
    if fault != {"failure": 0.03}:  # which is mostly too weak to be detected
        assert_rate_at_most(0.1, [not any("a reset at party 2" in text for text in each.warnings) for each in results])


@pytest.mark.parametrize(
    "memory", [{"shared": 0.05}, {"turn": 0.6}, {"turn": 1.5}, {"turn": 0.6, "failure": 0.05}], ids=str
)
def test_a_true_memory_across_a_reset_stays_a_finding(memory):
    assert all(qcd.reconstruct(one_qubit(seed, **memory)).discovery.verdict == "ordered" for seed in range(4))


def test_drift_and_a_biased_readout_are_warned_of_only_where_they_are():
    def warned(**options):
        text = " ".join(qcd.reconstruct(idle_qubits(0, 4, **options)).warnings)
        return "drift during the run" in text, "lean the same way" in text

    assert warned(drift=0, readout=[0.02, 0.02]) == (False, False)
    assert warned(drift=2, readout=[0.02, 0.02]) == (True, False)
    assert warned(drift=0, readout=[0.01, 0.04]) == (False, True)


def test_rows_out_of_order_give_the_same_findings_and_say_what_they_cannot_tell():
    shots = idle_qubits(0, 4, 150, angle=0.3, shared=0.05)
    shuffled = np.random.default_rng(0).permutation(len(shots))
    from_counts = np.lexsort([*shots.measured.T, np.arange(len(shots)) // 200])
    for order, is_in_time in ((slice(None), True), (shuffled, False), (from_counts, False)):
        assert findings(rows(shots, order)) == ({(1, 2), (2, 1)}, {(3, 4)})
        result = qcd.reconstruct(rows(shots, order))
        assert result.circuits == 150
        assert any("from a shared drift" in note for note in result.notes) != is_in_time


@pytest.mark.parametrize("kind", ["generic", "unitary", "clifford", "xor"])
def test_the_dag_of_a_random_model_is_recovered(kind):
    case = g.random_model(6, max_parents=2, kind=kind, seed=1)
    found = qcd.reconstruct(simulate_shots(case.process, 50, circuits=1500, seed=0), 0.01).discovery
    assert (found.verdict, found.arrows) == ("markovian", case.truth.arrows)


def test_the_channels_of_other_dimensions_are_recovered():
    case = g.causal_model("1:3,3:4,4:1", [(1, 1, 2), (2, 1, 3)], kind="unitary", seed=0)
    found = qcd.reconstruct(simulate_shots(case.process, 100, circuits=1500, seed=0), 0.01).discovery
    assert found.arrows == case.truth.arrows
    assert np.linalg.norm(found.model.matrix - case.matrix) < 0.1 * np.linalg.norm(case.matrix)


@pytest.mark.parametrize("case", [g.textbook_comb("secret-sharing"), g.textbook_comb("ghz", 3), g.ocb()], ids=repr)
def test_textbook_memories_are_detected(case):
    assert (
        qcd.reconstruct(simulate_shots(case.process, 50, circuits=1500, seed=0)).discovery.verdict == case.truth.verdict
    )


@pytest.mark.parametrize("runs", [10, pytest.param(100, marks=pytest.mark.long)])
@pytest.mark.parametrize(("circuits", "shots"), [(1000, 5), (400, 100)])
@pytest.mark.parametrize(
    ("dims", "effect"),
    [("1:2,2:1", "an output on an input"), ("2:1,2:1", "two inputs correlated"), ("1:2,1:2,2:1", "two childless")],
)
def test_an_effect_at_the_stated_limit_is_found_19_times_in_20(dims, effect, circuits, shots, runs):
    dims, paulis = qcd.Dims.of(dims), np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
    circuits *= 2 if len(dims) == 3 else 1

    def found(c, seed):
        term = functools.reduce(np.kron, np.random.default_rng(seed).choice(paulis, len(dims)))
        process = qcd.Process((np.eye(dims.side) + c * term) / 2 ** len(dims.inputs), dims)
        return qcd.reconstruct(simulate_shots(process, shots, circuits=circuits, seed=seed))

    (limit,) = (each.weakest for each in found(0, 0).limits if each.effect.startswith(effect))
    results = [found(limit, seed) for seed in range(runs)]
    assert_rate_at_most(0.05, [not (each.p_values or each.correlations) for each in results])


def test_a_simulator_that_gives_every_circuit_the_same_seed_causes_no_finding():
    """The local sampler of qiskit-ibm-runtime does that. Inputs 1 and 2 are truly correlated in the Z basis."""
    rng = np.random.default_rng(0)
    bases = rng.integers(3, size=(200, 1, 5))
    outcomes = np.tile(rng.integers(2, size=(100, 5)), (200, 1, 1))
    outcomes[..., 1] = np.where((bases[..., :2] == 2).all(axis=-1), outcomes[..., 0], outcomes[..., 1])
    result = qcd.reconstruct(Shots([(2, 1)] * 5, [], (2 * bases + outcomes).reshape(-1, 5)))
    assert list(result.correlations) == [(qcd.Wire(1), qcd.Wire(2))]
    assert "the same seed" in result.warnings[0]


@pytest.mark.parametrize("runs", [10, pytest.param(200, marks=pytest.mark.long)])
def test_a_rotation_in_one_direction_is_not_taken_for_a_coupling_in_both(runs):
    """Qubit 1 is measured in Z on its way, and the outcome rotates qubit 2."""
    kraus = [np.kron(np.diag(kept), np.diag(np.exp([0, 0.3j * sign]))) for kept, sign in (([1, 0], 1), ([0, 1], -1))]
    process = qcd.Network([qcd.Channel.from_kraus(kraus, {"1o": 2, "2o": 2}, {"3i": 2, "4i": 2})], "1:2,1:2,2:1,2:1")
    found = [findings(simulate_shots(process, 100, circuits=200, seed=seed))[0] for seed in range(runs)]
    assert_rate_at_most(0.05, [each != {(1, 2)} for each in found])
