"""Each piece of advice that qcd prints is followed here, as printed, and must lead to the right answer.

The advice to run `qcd generate` again, and the replay command of `qcd check`, are followed beside those commands.
"""

import re

import numpy as np
import pytest
import scipy.sparse

import qcd
from qcd import generators as g
from qcd.tomography import Counts, save_counts, simulate_counts
from tests.textbook import CHAIN, PAULIS, TWO_STEPS, coin, pauli

CASE = g.causal_model(TWO_STEPS, CHAIN, seed=0)
ARROWS = [{"source": 1, "subsystem": 1, "target": 2}, {"source": 2, "subsystem": 1, "target": 3}]
OCB = g.ocb().process
MIXTURE = g.mixture_model("2:2,2:2", [[(1, 1, 2)], [(2, 1, 1)]], weights=[0.4, 0.6], seed=0)


def advised(text, pattern):
    """The words of the advice, taken from the message itself."""
    match = re.search(pattern, text)
    assert match, text
    return match[0].split()


def test_tol_auto_is_taken_by_every_command_that_advises_it(cli):
    qcd.save(g.perturb(CASE.process, 0.01, seed=0), "chain.npz")
    qcd.save(g.perturb(MIXTURE.process, 0.01, seed=0), "mixture.npz")
    qcd.robustness(OCB).witness.save("w.npz")

    def followed(*command):
        return cli.json(*command, *advised(cli.error(*command), r"--tol auto"))

    assert followed("discover", "chain.npz")["arrows"] == ARROWS
    assert sorted(term["order"] for term in followed("decompose", "mixture.npz")["terms"]) == [[1, 2], [2, 1]]
    assert followed("robustness", "mixture.npz")["lower"] == 0
    assert not followed("witness", "mixture.npz", "w.npz")["detected"]
    followed("simulate", "chain.npz", "--out", "c.csv", "--shots", 300)
    assert cli.json("reconstruct", "c.csv", "--resamples", 0, "--alpha", 0.001)["discovery"]["arrows"] == ARROWS


def test_uncertainty_picks_the_other_reading_of_short_decimals(cli):
    np.save("typed.npy", pauli("11") / 4 + 0.001 * pauli("ZZ"))
    np.save("rounded.npy", np.kron(np.diag([0.3141, 0.6859]), np.diag([0.2718, 0.7282])).round(4))
    for name, first, other in (("typed.npy", "ordered", "markovian"), ("rounded.npy", "markovian", "ordered")):
        result = cli.json("discover", name, "--dims", "2:1,2:1")
        advice = advised(result["warnings"][0], r"--uncertainty [\d.e-]*\d")
        again = cli.json("discover", name, "--dims", "2:1,2:1", *advice)
        assert (result["verdict"], again["verdict"], again["warnings"]) == (first, other, [])


def test_uncertainty_replaces_a_rough_estimate(cli):
    case = g.causal_model(TWO_STEPS, CHAIN, kind="unitary", seed=0)
    linear = qcd.reconstruct(simulate_counts(case.process, 2000, seed=0), resamples=0).linear
    qcd.save(qcd.Process(linear.matrix, TWO_STEPS), "bare.npz")
    advice = advised(cli("discover", "bare.npz", "--tol", "auto").stdout, "--uncertainty")
    result = cli.json("discover", "bare.npz", *advice, linear.uncertainty.size)
    assert (result["arrows"], result["warnings"]) == (ARROWS, [])


def test_leaving_out_a_tolerance_that_is_below_the_noise(cli):
    qcd.save(qcd.nearest(g.perturb(CASE.process, 0.01, seed=0)).process, "p.npz")
    assert "Leave out --tol" in cli("discover", "p.npz", "--tol", 1e-6).stdout
    assert cli.json("discover", "p.npz")["arrows"] == ARROWS


@pytest.mark.parametrize("pattern", ["--nearest", "--tol auto"])
def test_a_matrix_that_is_not_positive_gets_its_memory(cli, pattern):
    comb = coin(PAULIS["1"], PAULIS["Z"])
    qcd.save(g.perturb(comb, 0.003, seed=0), "p.npz")
    advice = advised(cli("discover", "p.npz", "--tol", 0.004).stdout, pattern)
    result = cli.json("discover", "p.npz", "--tol", 0.004, *advice)
    assert result["relative_entropy"] == pytest.approx(np.log(2), abs=0.03)
    assert (result["hidden_causes"]["groups"], result["hidden_causes"]["warnings"]) == ([[2, 3]], [])


def test_order_places_an_output_that_shows_only_in_correlations(cli):
    qcd.save(coin(*PAULIS.values()), "p.npz")
    advice = advised(cli("discover", "p.npz").stdout, "--order")
    assert cli.json("discover", "p.npz", *advice, "1,2,3")["negativity"] == pytest.approx(0, abs=1e-9)


def test_decompose_takes_what_discover_calls_unordered(cli):
    np.savetxt("p.csv", MIXTURE.matrix, fmt="%.4f", delimiter=",")
    _, command = advised(cli("discover", "p.csv", "--dims", "2:2,2:2").stdout, r"qcd \w+")
    text = cli(command, "p.csv", "--dims", "2:2,2:2").stdout
    assert "a mixture of 2 Markovian processes" in text
    ranges = cli.json(command, "p.csv", "--dims", "2:2,2:2", *advised(text, "--ranges"))["ranges"]
    assert ranges[0]["lower"] < 0.4 < ranges[0]["upper"]


def test_more_data_settles_a_doubtful_mixture():
    process = g.white_noise(OCB, 0.2)
    results = (qcd.decompose(qcd.reconstruct(simulate_counts(process, 300, seed=k)).process) for k in range(30))
    doubtful = next(result for result in results if result.verdict == "inconclusive")
    assert "More data" in doubtful.warnings[-1]
    assert qcd.decompose(qcd.reconstruct(simulate_counts(process, 30_000, seed=0)).process).verdict == "not-a-mixture"


def test_incomplete_settings_lead_to_a_test_and_to_a_witness_that_they_measure(cli):
    counts = simulate_counts(OCB, 2000, seed=0)
    save_counts(Counts(counts.dims, {k: table for k, table in counts.table.items() if "y" not in "".join(k)}), "c.csv")
    _, command = advised(cli.error("discover", "c.csv"), r"qcd \w+")
    assert cli.json(command, "c.csv", *advised(cli.error(command, "c.csv"), "--mixture"))["mixture"]["rejected"]

    turn = np.kron(np.diag([1, np.exp(0.3j)]), np.eye(2))  # the ideal process is not quite the one that was measured
    qcd.save(
        qcd.Process(np.kron(np.eye(4), turn) @ OCB.matrix @ np.kron(np.eye(4), turn).conj(), OCB.dims), "ideal.npz"
    )
    cli("robustness", "ideal.npz", "--witness", "w.npz")
    words = advised(cli.error("witness", "c.csv", "w.npz"), r"robustness IDEAL --settings COUNTS --witness FILE")
    cli(*[{"IDEAL": "ideal.npz", "COUNTS": "c.csv", "FILE": "w.npz"}.get(word, word) for word in words])
    result = cli.json("witness", "c.csv", "w.npz")
    assert result["detected"]
    assert result["value"] == pytest.approx(qcd.Witness.load("w.npz").evaluate(OCB), abs=4 * result["error"])


def test_the_options_for_reading_a_file(cli):
    reverse = CASE.matrix.reshape([2] * 8).transpose(3, 2, 1, 0, 7, 6, 5, 4).reshape(16, 16)
    np.savez("two.npz", first=np.stack([reverse / 2] * 2), second=np.eye(3))
    command = ["discover", "two.npz"]
    for pattern, value in (("--var", ["first"]), ("--sum", []), ("--dims", [TWO_STEPS]), ("--systems", ["reversed"])):
        command += [*advised(cli.error(*command), pattern), *value]
    assert cli.json(*command)["arrows"] == ARROWS


def test_the_dimensions_of_a_file_that_holds_none(cli, tmp_path):
    qcd.save(CASE.process, "Wp.dat")
    advice = advised(cli("convert", "Wp.dat", "p.npy").stdout, r"--dims [\d:,]+\d")
    assert cli.json("discover", "p.npy", *advice)["arrows"] == ARROWS
    (tmp_path / "dmatp.dat").unlink()
    assert (
        cli.json("discover", "Wp.dat", *advised(cli.error("discover", "Wp.dat"), "--dims"), TWO_STEPS)["arrows"]
        == ARROWS
    )
    save_counts(simulate_counts(CASE.process, 300, seed=1), "c.csv")
    (tmp_path / "c.csv").write_text((tmp_path / "c.csv").read_text().split("\n", 1)[1])
    advice = advised(cli.error("reconstruct", "c.csv"), r"--dims [\d:,]+\d")
    assert cli.json("reconstruct", "c.csv", *advice, "--resamples", 0)["discovery"]["arrows"] == ARROWS


def test_a_sparse_matrix_and_an_unknown_extension(cli):
    scipy.sparse.save_npz("sparse.npz", scipy.sparse.csr_array(CASE.matrix))
    assert cli.json("discover", "sparse.npz", "--dims", TWO_STEPS)["arrows"] == ARROWS
    qcd.save(qcd.Process(scipy.sparse.load_npz("sparse.npz"), TWO_STEPS), "p.npz")
    for extension in re.findall(r" (\.\w+)", cli.error("convert", "p.npz", "out.doc")):
        cli("convert", "p.npz", f"out{extension}")
        assert cli.json("discover", f"out{extension}", "--dims", TWO_STEPS)["arrows"] == ARROWS


def test_positivity_on_request(cli, monkeypatch):
    monkeypatch.setattr("qcd.processes.validity.MAX_POSITIVITY_DIMENSION", 8)
    qcd.save(qcd.Process(1.1 * OCB.matrix - 0.1 * np.eye(16) / 4, OCB.dims), "p.npz")
    assert "not positive" in cli.error("discover", "p.npz", *advised(cli("discover", "p.npz").stdout, "--positivity"))


def test_a_number_for_tol_or_more_memory_where_the_tests_would_not_fit(cli, monkeypatch):
    case = g.random_model(4, 4, seed=0)
    qcd.save(qcd.Process(case.matrix.round(6), case.dims), "p.npz")
    monkeypatch.setenv("QCD_MAX_MEMORY_GB", "0.004")
    message = cli.error("discover", "p.npz")
    arrows = [arrow._asdict() for arrow in case.truth.arrows]
    assert cli.json("discover", "p.npz", *advised(message, "--tol"), 1e-3)["arrows"] == arrows
    monkeypatch.setenv(*advised(message, "QCD_MAX_MEMORY_GB"), "1")
    assert cli.json("discover", "p.npz")["arrows"] == arrows


def test_fewer_orders_or_another_solver_for_a_problem_that_is_too_large(cli, monkeypatch):
    case = g.mixture_model("2:2,2:2,2:2", [[(1, 1, 2), (2, 1, 3)], [(3, 1, 2), (2, 1, 1)]], seed=0)
    qcd.save(case.process, "p.npz")
    monkeypatch.setattr("qcd.sdp.solving.solvers._MAX_VARIABLES", 100)
    advice = advised(cli.error("robustness", "p.npz", "--solver", "SCS"), r"--solver \w+")
    assert cli.json("robustness", "p.npz", *advice)["upper"] < 1e-5
    monkeypatch.setattr("qcd.sdp.cones.MAX_ENTRIES", 2 * 64**2)
    advice = advised(cli.error("decompose", "p.npz", "--combs"), "--orders")
    assert len(cli.json("decompose", "p.npz", "--combs", *advice, "1,2,3;3,2,1")["terms"]) == 2


def test_a_lower_margin_for_very_weak_memory():
    with pytest.raises(qcd.InputError, match="lower `margin`"):
        g.random_comb(2, strength=1e-4, seed=0)
    assert qcd.discover(g.random_comb(2, strength=1e-4, margin=5e-6, seed=0).process).verdict == "ordered"
