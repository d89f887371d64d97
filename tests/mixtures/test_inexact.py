"""No claim of indefinite order beyond the data."""

import numpy as np
import pytest

import qcd
from properties import oracles
from qcd import generators as g
from qcd.tomography import simulate_counts

OCB = g.ocb().process
ROBUSTNESS = 2**0.5 - 1
SOURCES = ["rounding", "auto", "projection", "stated", "counts"]


def inexact_copy(process, source, seed):
    """An inexact copy, and the `tol` that it needs."""
    if source == "rounding":
        return qcd.Process(process.matrix.round(4), process.dims), None
    if source == "counts":
        return qcd.reconstruct(simulate_counts(process, 4000, seed=seed), resamples=0).process, None
    noisy = g.perturb(process, 0.005, seed=seed)
    if source == "stated":
        return qcd.Process(noisy.matrix, process.dims, uncertainty=0.005), None
    return (noisy, "auto") if source == "auto" else (qcd.nearest(noisy).process, None)


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("rank", [None, 1])
def test_an_inexact_mixture_is_a_mixture_of_its_true_dags(source, rank):
    for seed in range(3):
        case = g.mixture_model("2:2,2:2", [[(1, 1, 2)], [(2, 1, 1)]], weights=[0.4, 0.6], rank=rank, seed=seed)
        process, tol = inexact_copy(case.process, source, seed)
        result = qcd.decompose(process, tol)
        assert sorted(term.discovery.arrows for term in result.terms) == [((1, 1, 2),), ((2, 1, 1),)]
        assert oracles.decomposition_defect(result, case.matrix) < result.weakest_distance < 0.1
        assert "within the noise" in str(result)
        bounds = qcd.robustness(process, tol=tol, accuracy=1e-4)
        assert (bounds.lower, bounds.detected) == (0, False)
        assert not bounds.witness.measure(process, tol).detected  # though it was chosen on this very noise
        assert "proves" not in str(bounds)


@pytest.mark.parametrize("source", SOURCES)
def test_an_inexact_ocb_process_is_still_no_mixture(source):
    process, tol = inexact_copy(OCB, source, seed=0)
    result, bounds = qcd.decompose(process, tol), qcd.robustness(process, tol=tol, accuracy=1e-4)
    assert result.verdict == "not-a-mixture"
    assert result.witness.verify()
    assert result.witness.evaluate(OCB) < 0
    assert bounds.detected
    assert 0.3 < bounds.lower <= ROBUSTNESS <= bounds.upper
    assert result.to_dict()["uncertainty"] == bounds.to_dict()["uncertainty"]


def test_three_noisy_chains():
    case = g.random_mixture(3, 3, chains=True, seed=2)
    result = qcd.decompose(g.perturb(case.process, 1e-3, seed=0), nearest=True)
    assert sorted(term.discovery.arrows for term in result.terms) == sorted(
        t.case.truth.arrows for t in case.truth.terms
    )


@pytest.mark.parametrize("source", SOURCES)
def test_an_inexact_chain_is_one_markovian_term(source):
    case = g.causal_model("2:2,2:2", [(2, 1, 1)], kind="unitary", seed=0)
    (term,) = qcd.decompose(*inexact_copy(case.process, source, seed=0)).terms
    assert term.discovery.arrows == case.truth.arrows
    oracles.assert_valid(term.process.matrix, case.dims)


def test_a_robustness_within_the_tolerance_proves_nothing():
    case = g.random_mixture(2, chains=True, rank=1, seed=0)
    result = qcd.robustness(g.perturb(case.process, 1e-3, seed=0), tol=2e-3)
    assert result.lower > 1e-4
    assert not result.detected
    assert "noise could explain" in str(result)


def test_the_error_bar_of_a_witness_is_its_scatter():
    witness = qcd.robustness(OCB).witness
    readouts = [witness.measure(g.perturb(OCB, 0.02, seed=seed), "auto") for seed in range(200)]
    scores = [(readout.value + ROBUSTNESS) / readout.error for readout in readouts]
    assert (np.mean(scores), np.std(scores)) == pytest.approx((0, 1), abs=0.2)


def test_a_witness_remembers_that_it_was_chosen_on_noise(cli):
    case = g.random_mixture(2, chains=True, rank=1, seed=0)
    qcd.save(g.perturb(case.process, 0.02, seed=0), "noisy.npz")
    cli("robustness", "noisy.npz", "--tol", "auto", "--witness", "w.npz")
    result = cli.json("witness", "noisy.npz", "w.npz", "--tol", "auto")
    assert result["value"] < -4 * result["error"]
    assert (result["detected"], result["p"]) == (False, None)


@pytest.mark.parametrize(("nonseparable", "is_tested"), [(0, False), (0.0015, True)])
def test_a_large_mixture_is_tested_only_if_its_fit_leaves_more_than_noise(nonseparable, is_tested, monkeypatch):
    """The nonseparable part is far smaller than the noise, so the fit is within the uncertainty either way."""
    tests = []
    monkeypatch.setattr("qcd.mixtures.stages.choose_and_test_witness", lambda *given: tests.append(given))
    case = g.random_mixture(4, 2, chains=True, seed=0)
    twice = np.kron(OCB.matrix, OCB.matrix)
    share = nonseparable * np.linalg.norm(case.matrix) / np.linalg.norm(twice - case.matrix)
    process = qcd.Process((1 - share) * case.matrix + share * twice, case.dims)
    result = qcd.decompose(g.perturb(process, 0.01, seed=0), "auto", time_limit=5)
    assert bool(tests) == is_tested
    found, true = {t.discovery.arrows for t in result.terms}, {t.case.truth.arrows for t in case.truth.terms}
    assert found >= true if nonseparable else found == true
