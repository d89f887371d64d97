"""Randomised shots: the sampler, the file, and discovery from them."""

import functools
import itertools
import math
from pathlib import Path

import numpy as np
import pytest
import scipy.stats

import qcd
from properties import shot_models
from qcd import generators as g
from qcd.tomography import Shots, load_shots, save_shots, simulate_shots
from qcd.tomography.shots.frames import unbiased_bases

QUBIT_STATES = np.array([[1, 1], [1, -1], [1, 1j], [1, -1j], [2**0.5, 0], [0, 2**0.5]]) / 2**0.5


def born_table(process):
    """The chance of every combination of codes, straight from W."""
    stacks = []
    for wire, size in process.dims.sizes.items():
        vectors = QUBIT_STATES if size == 2 else np.concatenate(unbiased_bases(size))
        stacks.append(vectors if wire.is_input else vectors.conj())
    vectors = functools.reduce(np.kron, stacks)
    chances = np.einsum("ki,ij,kj->k", vectors.conj(), process.matrix, vectors).real.clip(0)
    return chances / chances.sum()


@pytest.mark.parametrize(
    "case",
    [
        g.causal_model("2:2,2:1", [(1, 1, 2)], kind="unitary", seed=0),
        g.causal_model("1:3,1:2,4:1", [(1, 1, 3), (2, 1, 3)], kind="low-rank", seed=0),
        g.memory_chain(3, first_input=1, seed=0),
        g.disguise(g.memory_chain(2, seed=1), 6, seed=0),
        g.textbook_comb("ghz", 3, 3),
        g.textbook_comb("secret-sharing"),
        g.ocb(),
    ],
    ids=repr,
)
def test_the_sampler_follows_the_born_rule(case):
    expected = 200_000 * born_table(case.process)
    for process in (case.process, case.dense):
        shots = simulate_shots(process, 200_000, seed=0)
        observed = np.bincount(shots.cells(list(case.dims.sizes)), minlength=len(expected))
        assert not observed[expected < 1e-6].any()
        common = expected > 5
        pearson = ((observed - expected)[common] ** 2 / expected[common]).sum()
        assert 1e-4 < scipy.stats.chi2.sf(pearson, common.sum() - 1) < 1 - 1e-4


@pytest.mark.parametrize("size", [2, 3, 5, 7])
def test_the_bases_of_a_prime_are_mutually_unbiased(size):
    vectors = np.concatenate(unbiased_bases(size))
    same_basis = np.kron(np.eye(size + 1), np.ones((size, size)))
    assert np.allclose(abs(vectors @ vectors.conj().T) ** 2, np.where(same_basis, np.eye(len(vectors)), 1 / size))


def test_the_sampler_agrees_with_stim_shot_by_shot():
    """Stim gives each outcome's chance, given those before it. It is 0, 1/2 or 1 in a Clifford circuit."""
    stim = pytest.importorskip("stim")
    rng, width = np.random.default_rng(0), 30
    pairs = [(k, k + 1) for start in (0, 1) for k in range(start, width - 1, 2)]
    circuit = [(" ".join(rng.choice(["H", "S", "I"], 2)), rng.choice(["CX", "CY", "CZ"]), pair) for pair in pairs]

    def unitary(name):
        return stim.Tableau.from_named_gate(name).to_unitary_matrix(endian="big").astype(complex)

    gates = [(unitary(two) @ np.kron(*map(unitary, ones.split())), pair) for ones, two, pair in circuit]
    shots = simulate_shots(shot_models.circuit(width, gates), 400, seed=0)
    certain, tosses = 0, []
    for prepared, measured in zip(shots.prepared.tolist(), shots.measured.tolist()):
        simulator = stim.TableauSimulator()
        simulator.set_state_from_stabilizers(
            stim.PauliString("+-"[code % 2] + "_" * k + "XYZ"[code // 2] + "_" * (width - k - 1))
            for k, code in enumerate(prepared)
        )
        for ones, two, (j, k) in circuit:
            simulator.do(stim.Circuit("{} {j}\n{} {k}\n{} {j} {k}".format(*ones.split(), two, j=j, k=k)))
        for k, (basis, outcome) in enumerate(divmod(code, 2) for code in measured):
            sign = getattr(simulator, f"peek_{'xyz'[basis]}")(k)
            assert sign in (0, 1 - 2 * outcome)
            certain += abs(sign)
            tosses += [] if sign else [outcome]
            getattr(simulator, f"postselect_{'xyz'[basis]}")(k, desired_value=bool(outcome))
    assert certain > 400
    assert scipy.stats.binomtest(sum(tosses), len(tosses)).pvalue > 1e-3


@pytest.mark.parametrize("kind", ["generic", "unitary", "xor", "phase", "clifford", "classical"])
def test_the_dag_and_the_channels_come_back(kind):
    case = g.random_model(12, max_parents=2, spare=2, kind=kind, seed=1)
    found = qcd.reconstruct(simulate_shots(case.process, 30_000, seed=0), 0.01).discovery
    assert (found.arrows, found.layers, found.open) == (case.truth.arrows, case.truth.layers, case.truth.open)
    for party, true in case.truth.mechanisms.items():
        estimate = found.mechanisms[party].operator.on(true.operator.systems).matrix
        assert np.linalg.norm(estimate - true.choi) < 0.2 * np.linalg.norm(true.choi)
    found.model.validate()


def test_other_dimensions_and_many_parents():
    arrows = [(1, 1, 2), *((k, 1, 7) for k in range(2, 7))]
    case = g.causal_model("1:3,4:2,1:2,1:2,1:2,1:2,3:1", arrows, kind="low-rank", seed=0)
    result = qcd.reconstruct(simulate_shots(case.process, 200_000, seed=0), 0.01)
    assert (result.discovery.arrows, result.discovery.model) == (case.truth.arrows, None)
    assert result.warnings == ("The channel into party 7 is too large to be estimated.",)


@pytest.mark.parametrize("kind", ["ghz", "bell", "copy", "secret-sharing", "one-time-pad", "coin", "skip"])
def test_textbook_combs_are_ordered_and_not_markovian(kind):
    case = g.textbook_comb(kind)
    found = qcd.reconstruct(simulate_shots(case.process, 5000, seed=0), 0.01).discovery
    assert (found.verdict, found.layers, found.open) == ("ordered", case.truth.layers, case.truth.open)


@pytest.mark.parametrize("named", [g.ocb, g.quantum_switch, g.lugano])
def test_indefinite_orders_are_unordered(named):
    assert qcd.reconstruct(simulate_shots(named().process, 20_000, seed=0)).discovery.verdict == "unordered"


def test_xor_parents_are_found_where_not_all_triples_can_be_searched():
    case = g.random_model(60, max_parents=2, kind="xor", seed=0)
    result = qcd.reconstruct(simulate_shots(case.process, 4000, seed=0), 0.01)
    assert result.discovery.arrows == case.truth.arrows
    assert "any other effect among three systems: may be missed however strong" in str(result)


def test_crosstalk_and_a_shared_coin_are_found():
    network, influences = shot_models.crosstalk(8, [(0, 1), (4, 5)], angle=0.1)
    found = qcd.reconstruct(simulate_shots(network, 100_000, seed=0), 0.01).discovery
    assert (found.verdict, set(found.influences)) == ("ordered", influences)
    network, _, pair = shot_models.shared_coin(12, "unitary", seed=0)
    assert list(qcd.reconstruct(simulate_shots(network, 40_000, seed=0), 0.01).correlations) == [pair]


@pytest.mark.parametrize(("shots", "kind"), [(60, "generic"), (400, "identity"), (2000, "classical")])
def test_false_findings_are_as_rare_as_the_level_allows(shots, kind):
    rng, false = np.random.default_rng(0), 0
    for _ in range(60):
        case = g.random_model(5, max_parents=2, spare=1, kind=kind, seed=rng)
        result = qcd.reconstruct(simulate_shots(case.process, shots, seed=rng), 0.2)
        false += bool(result.correlations or set(result.p_values) - set(case.truth.arrows))
    assert 1 <= false <= 18


@pytest.mark.parametrize(
    ("effect", "dims", "sector"),
    [
        ("an output on an input", "2:2,2:2", ["1o", "2i"]),
        ("two inputs correlated", "2:2,2:2", ["1i", "2i"]),
        ("two childless outputs on an input", "1:2,1:2,2:1", ["1o", "2o", "3i"]),
        ("any three wires", "2:2,2:1", ["1i", "1o", "2i"]),
    ],
)
def test_an_effect_at_the_stated_limit_is_found_and_one_at_a_third_of_it_is_not(effect, dims, sector):
    rng = np.random.default_rng(0)

    def runs(size):
        cases = (g.sector_model(dims, sector, strength=size, seed=rng) for _ in range(20))
        return [qcd.reconstruct(simulate_shots(case.process, 5000, seed=rng)) for case in cases]

    (limit,) = [each.weakest for each in runs(0.01)[0].limits if each.effect == effect]
    strong, weak = (sum(bool(r.p_values or r.correlations) for r in runs(size)) for size in (limit, limit / 3))
    assert (strong >= 17, weak <= 8) == (True, True)


def with_settings(change):
    shots = simulate_shots(g.random_model(6, dims="2:2,2:2,2:2,2:2,2:2,2:2", seed=0).process, 6000, seed=0)
    prepared, measured = shots.prepared.copy(), shots.measured.copy()
    rows = change(prepared, measured)
    rows = slice(None) if rows is None else rows
    return Shots(shots.dims, prepared[rows], measured[rows])


@pytest.mark.parametrize(
    ("change", "finding"),
    [
        (lambda p, m: np.copyto(p[:, 2], p[:, 2] // 2 * 2), "the state of party 3's output is number"),
        (lambda p, m: np.copyto(m[:, 0], 4 + m[:, 0] % 2), "the basis of party 1's input is number 2 in 6000 shots"),
        (lambda p, m: np.argsort(p[:, 0]), "that of the shot before"),
        (lambda p, m: np.copyto(p[:, 1], np.arange(6000, dtype=np.uint16) % 6), "that of the shot before 0 times"),
        (lambda p, m: np.copyto(p[:, 1], p[:, 4]), "party 2's output goes together with .* party 5's output"),
        (
            lambda p, m: np.copyto(m[:, 0], m[:, 0] // 2 * 2 + p[:, 0] % 2),
            "party 1's output follows that party's own outcome",
        ),
        (lambda p, m: np.repeat(np.argsort(p[:300, 0]), 20), "that of the shot before|is number"),
        (lambda p, m: np.arange(6000) // 300, "each of at least 30 circuits"),
    ],
)
def test_settings_that_are_plainly_not_random_are_refused(change, finding):
    with pytest.raises(qcd.InputError, match=f"not random: .*({finding})"):
        qcd.reconstruct(with_settings(change))


def test_from_a_plain_numpy_file_to_a_verdict_and_the_channels(cli):
    """An identity wire, sampled here without qcd. A transposed convention would give the wrong sign to Y."""
    rng = np.random.default_rng(0)
    prepared, measured = rng.integers(6, size=(2, 5000, 1))
    measured = np.where(measured // 2 == prepared // 2, prepared, measured)
    np.savez("shots.npz", format="qcd-shots", version=1, dims="1:2,2:1", prepared=prepared, measured=measured)
    result = cli.json("reconstruct", "shots.npz", "--out", "model.npz", "--plot", "dag.svg")
    assert result["discovery"]["arrows"] == [{"source": 1, "subsystem": 1, "target": 2}]
    assert np.allclose(qcd.load("model.npz").matrix, np.outer([1, 0, 0, 1], [1, 0, 0, 1]), atol=0.08)
    assert "Read it with `qcd reconstruct`" in cli.error("discover", "shots.npz")
    assert "--alpha, --out and --plot only" in cli.error("reconstruct", "shots.npz", "--mixture")


def test_the_command_simulates_shots_and_never_overwrites_a_process(cli):
    qcd.save(qcd.Process(g.ocb().matrix, "2:2,2:2", names=["Alice", "Bob"]), "W.npz")
    assert "overwrite the input" in cli.error("simulate", "W.npz", "--out", "W.npz")
    qcd.save(g.ocb().process, "other.npz")
    assert "left untouched" in cli.error("simulate", "W.npz", "--out", "other.npz")
    for _ in range(2):
        cli("simulate", "W.npz", "--shots", 3000, "--out", "shots.npz")
    assert "Alice → Bob" in cli("reconstruct", "shots.npz").stdout
    assert "where qcd-shots was expected" in cli.error("reconstruct", "W.npz")


@pytest.mark.parametrize(
    ("prepared", "measured", "cause"),
    [
        ([[6]], [[0]], "run from 0 to 5, and prepared has 6"),
        ([[0]], [[-1]], "run from 0 to 5, and measured has -1"),
        ([[0.5]], [[0]], "whole numbers"),
        ([[math.nan]], [[0]], "whole numbers"),
        ([["xp"]], [[0]], "whole numbers"),
        ([[0, 1]], [[0]], "1 column,"),
        ([0], [0], "a row for each shot"),
        ([[0], [1]], [[0]], "equally many rows; got 2 and 1"),
        ([[0]], [[0]], "at least 30 shots"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(prepared, measured, cause):
    with pytest.raises(qcd.InputError, match=cause):
        qcd.reconstruct(Shots("1:2,2:1", prepared, measured))


def test_a_file_of_version_1_opens_and_is_written_again_byte_for_byte(tmp_path):
    stored = Path(__file__).parents[2] / "formats/version-1/shots.npz"
    shots = load_shots(stored)
    assert np.hstack([shots.prepared, shots.measured]).tolist() == list(map(list, itertools.product(range(6), [0, 11])))
    save_shots(shots, tmp_path / "again.npz")
    assert (tmp_path / "again.npz").read_bytes() == stored.read_bytes()


def test_the_command_simulates_and_reads_repeated_circuits(cli):
    qcd.save(g.causal_model("1:2,2:1", [(1, 1, 2)], kind="unitary", seed=0).process, "W.npz")
    assert (
        "120 circuits of 30 shots"
        in cli("simulate", "W.npz", "--circuits", 120, "--shots", 30, "--out", "s.npz").stdout
    )
    assert (np.ptp(load_shots("s.npz").prepared.reshape(120, 30), axis=1) == 0).all()
    result = cli.json("reconstruct", "s.npz")
    assert (result["circuits"], result["shots"], len(result["discovery"]["arrows"])) == (120, 3600, 1)
    assert "must be an .npz" in cli.error("simulate", "W.npz", "--circuits", 120, "--out", "counts.csv")
    assert "circuits must be" in cli.error("simulate", "W.npz", "--circuits", 0, "--out", "s.npz")
