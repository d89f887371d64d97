"""From counts to "is it a mixture?"."""

import numpy as np
import pytest
import scipy.io

import qcd
from qcd import generators as g
from qcd.tomography import Counts, mixture_test, save_counts, simulate_counts, witness_value
from tests.textbook import PAULIS

OCB = g.ocb().process
EDGE = g.white_noise(OCB, 1 - 0.5**0.5)  # (1 + (1ZZ1 + Z1XZ)/2)/4, on the boundary of the mixtures


def without_y(counts):
    return Counts(counts.dims, {key: table for key, table in counts.table.items() if "y" not in "".join(key)})


@pytest.mark.long
@pytest.mark.parametrize("keep", [lambda counts: counts, without_y], ids=["complete", "incomplete"])
def test_a_mixture_on_the_boundary_is_rejected_no_more_often_than_the_level_allows(keep):
    """At a level of 20%, so that few runs can show a test that is too keen or never rejects."""
    rng = np.random.default_rng(0)
    tests = [mixture_test(keep(simulate_counts(EDGE, 2000, seed=rng)), 0.2, seed=rng) for _ in range(70)]
    assert 2 <= sum(test.rejected for test in tests) <= 22


@pytest.mark.parametrize("keep", [lambda counts: counts, without_y], ids=["complete", "incomplete"])
def test_ocb_is_rejected_with_a_witness_whose_error_bar_holds_its_true_value(keep):
    for seed in range(5):
        test = mixture_test(keep(simulate_counts(OCB, 1000, seed=seed)), seed=seed)
        assert (test.rejected, test.complete, test.witness.verify()) == (True, keep is not without_y, True)
        assert abs(test.readout.value - test.witness.evaluate(OCB)) < 4 * test.readout.error < 0.1


def test_settings_that_cannot_tell_do_not_reject():
    counts = simulate_counts(OCB, 10**5, seed=0)
    classical = Counts(
        counts.dims, {key: table for key, table in counts.table.items() if not {"x", "y"} & set("".join(key))}
    )
    assert not mixture_test(classical).rejected


def test_a_witness_on_counts_has_the_error_bar_of_its_scatter():
    witness = qcd.robustness(OCB).witness
    readouts = [witness_value(witness, without_y(simulate_counts(OCB, 300, seed=seed))) for seed in range(80)]
    scores = [(readout.value - (1 - 2**0.5)) / readout.error for readout in readouts]
    assert (np.mean(scores), np.std(scores)) == pytest.approx((0, 1), abs=0.3)


def test_the_command_tests_an_unordered_estimate_and_decompose_agrees(cli):
    for process, rejected in ((g.random_mixture(2, chains=True, seed=0).process, False), (OCB, True)):
        save_counts(simulate_counts(process, 1000, seed=0), "c.csv")
        result = cli.json("reconstruct", "c.csv", "--out", "w.npz")
        assert (result["discovery"]["verdict"], result["mixture"]["rejected"]) == ("unordered", rejected)
        assert cli.json("decompose", "w.npz")["verdict"] == ("not-a-mixture" if rejected else "mixture")


def test_counts_that_no_positive_process_gives_are_no_proof_of_indefinite_order():
    """Both parties' outcomes are too sure of themselves, as after a wrong correction of the readout."""
    counts = simulate_counts(g.random_mixture(2, chains=True, rank=1, seed=0).process, 10**5, seed=0)
    overcorrected = Counts(
        counts.dims, {key: np.maximum(np.rint(1.1 * t - 2500), 0) for key, t in counts.table.items()}
    )
    result = qcd.reconstruct(overcorrected)
    assert "fit no process" in result.warnings[0]
    assert not result.mixture.rejected
    assert qcd.decompose(result.process).verdict != "not-a-mixture"


def test_bad_requests():
    counts = without_y(simulate_counts(OCB, 50, seed=0))
    with pytest.raises(qcd.InputError, match="has no counts"):
        witness_value({("y/zp", "z/zp"): np.ones((2, 2))}, counts)
    with pytest.raises(qcd.InputError, match=r"coefficients of shape \(2, 2\)"):
        witness_value({("x/zp", "z/zp"): np.ones(3)}, counts)
    with pytest.raises(qcd.InputError, match="only the random robustness"):
        qcd.robustness(OCB, "general", settings=counts)
    with pytest.raises(qcd.InputError, match="settings are for dimensions"):
        qcd.robustness(g.quantum_switch().process, settings=counts)
    with pytest.raises(qcd.InputError, match="Expected counts"):
        mixture_test(OCB)


@pytest.mark.parametrize("solver", ["splitting", "SCS"])
def test_the_robustness_on_settings_that_hold_the_best_witness_is_the_whole_one(solver):
    result = qcd.robustness(OCB, settings=without_y(simulate_counts(OCB, 2, seed=0)), solver=solver)
    assert (result.lower, result.upper) == pytest.approx((2**0.5 - 1,) * 2, abs=1e-5)


def test_the_photonic_switch(shared):
    """The counts of Cao et al., Optica 10, 561."""
    data = scipy.io.loadmat(shared / "data/published/inequality_coefficients.mat")
    bases = {"z": np.eye(2), "x": np.array([[1, 1], [1, -1]]) / 2**0.5}
    projectors = {name: [np.outer(vector, vector) for vector in basis] for name, basis in bases.items()}
    prepare_again = {name: [np.kron(each, each) for each in projectors[name]] for name in bases}
    last = {
        name: [np.kron(control, target) for control in projectors["x"] for target in projectors[name]] for name in bases
    }

    def by_setting(array):
        return {("zx"[x], "zx"[y], "zx"[z]): array[..., x, y, z] for x, y, z in np.ndindex(2, 2, 2)}

    counts = Counts("2:2,2:2,4:1", by_setting(data["experimental_counts"]), [prepare_again, prepare_again, last])
    theirs = witness_value(by_setting(data["alpha_abcxyz"]), counts)
    assert (theirs.value, theirs.error) == pytest.approx((-0.067348, 0.000215), abs=1e-6)
    ideal = qcd.robustness(g.quantum_switch(keep_target=True).process, settings=counts)
    assert ideal.robustness == pytest.approx(0.25934, abs=1e-5)
    ours, test = witness_value(ideal.witness, counts), mixture_test(counts)
    # Coefficients that agree on every process differ on these counts, which fit none. A plain SDP's give -0.2528.
    assert ours.value == pytest.approx(-0.2528, abs=1e-3)
    assert test.rejected
    for result in (theirs, ours, test):
        assert "χ² is 351 to 6,398 on up to 3 degrees of freedom" in str(result)
        assert "shot noise alone overstates the certainty" in str(result)


def test_an_outcome_that_did_not_occur_may_still_be_possible():
    readout = witness_value({("z",): [-1, 50]}, Counts("2:1", {("z",): [100, 0]}))
    assert (readout.p, readout.detected) == (pytest.approx((50 / 51) ** 100, rel=1e-4), False)
    assert readout.error > 0.4
    assert witness_value({("z",): [-1, 50]}, Counts("2:1", {("z",): [1000, 0]})).detected


def test_an_estimate_from_outcomes_that_seldom_occur_does_not_take_their_absence_for_certainty():
    """The detector clicks once in 200 shots, so at times it never does. The noise is then not 0."""
    effects = {name: 0.01 * (np.eye(2) + PAULIS[name]) / 2 for name in "XYZ"} | {"blind": 0.01 * np.eye(2)}
    lossy = {f"lossy {name}": [effect, np.eye(2) - effect] for name, effect in effects.items()}
    process = qcd.Process(np.eye(4) / 2, "1:2,2:1")
    for seed in range(100):
        result = qcd.reconstruct(simulate_counts(process, 30, instruments=[{}, lossy], seed=seed), resamples=0)
        error = np.linalg.norm(result.linear.matrix - process.matrix) / np.linalg.norm(result.linear.matrix)
        assert error < result.linear.uncertainty.error_bound
        assert any("few counts or none" in warning for warning in result.warnings)
