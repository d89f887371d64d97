"""Matrices that a laboratory has made physical: their noise is bounded, or else called unknown."""

import numpy as np
import pytest

import qcd
from properties import oracles
from properties.estimates import METHODS, physical_estimate
from qcd import generators as g
from tests.textbook import CHAIN, TWO_STEPS


def estimate(case, method, seed):
    noisy = g.perturb(case.process, 0.02, seed=seed).matrix
    return qcd.Process(
        physical_estimate(noisy, case.dims, method, case.truth.order if case.truth.layers else None), case.dims
    )


def unitary_chain(seed):
    return g.causal_model(TWO_STEPS, CHAIN, kind="unitary", seed=seed)


def says_unknown(result):
    named = any("noise is unknown" in note and "argument uncertainty" in note for note in result.warnings)
    return named and result.to_dict()["uncertainty"]["reliability"] == "unknown"


@pytest.mark.parametrize("decimals", [4, 15])
@pytest.mark.parametrize("method", ["cut", "linear, then cut"])
def test_one_cut_leaves_a_bound_that_holds_and_keeps_real_memory(method, decimals):
    for seed in range(10):
        process = qcd.Process(estimate(chain := unitary_chain(seed), method, seed).matrix.round(decimals), TWO_STEPS)
        result = qcd.discover(process, "auto")
        assert (result.arrows, result.uncertainty.reliability) == (CHAIN, "rough")
        assert 0.4 < oracles.distance(chain.matrix, process.matrix) / result.uncertainty.error_bound < 1.05
        comb = g.memory_chain(3, first_input=1, shuffle=False, rank=1, seed=seed)
        assert qcd.discover(estimate(comb, method, seed), "auto").verdict == "ordered"


@pytest.mark.parametrize("decimals", [4, 15])
@pytest.mark.parametrize("method", [name for name in METHODS if "stopped" in name or name == "converged"])
def test_further_projections_leave_the_noise_unknown(method, decimals):
    for seed in range(3):
        process = qcd.Process(estimate(unitary_chain(seed), method, seed).matrix.round(decimals), TWO_STEPS)
        result = qcd.discover(process, "auto")
        assert says_unknown(result)
        assert "of W's norm, from" not in str(result)
        assert "Detection limit" not in result.text(verbose=True)
        size = result.nearest_simpler["distance"]
        assert qcd.discover(qcd.Process(process.matrix, TWO_STEPS, uncertainty=size)).arrows == CHAIN


@pytest.mark.parametrize("method", ["stopped at 1e-4", "converged"])
def test_every_analysis_says_so_and_nothing_is_called_proved(method):
    process = estimate(g.random_mixture(2, chains=True, rank=1, seed=0), method, 0)
    refuted, robustness = qcd.decompose(process, "auto"), qcd.robustness(process, tol="auto")
    assert refuted.verdict == "not-a-mixture"
    assert refuted.witness.distance(process) <= refuted.nearest_simpler["distance"] < 0.02
    for result in (refuted, robustness, robustness.witness.measure(process, "auto")):
        assert says_unknown(result)
        assert "unless noise is the cause" in str(result)
        assert "proves" not in str(result)
    chain = estimate(unitary_chain(0), method, 0)
    assert says_unknown(qcd.memory(chain, "auto"))
    assert says_unknown(qcd.hidden_causes(chain, "auto"))
    assert str(qcd.analyse(chain, "auto")).count("noise is unknown") == 1


def test_the_refusal_does_not_advise_auto_where_that_cannot_help():
    with pytest.raises(qcd.InvalidProcessError, match="uncertainty") as caught:
        qcd.discover(estimate(unitary_chain(0), "stopped at 1e-4", 0))
    assert "auto" not in str(caught.value)
    assert caught.value.accepting_tol is None


@pytest.mark.parametrize("suffix", ["npz", "csv"])
def test_unknown_noise_stays_unknown_through_a_projection_and_a_file(tmp_path, suffix):
    qcd.save(qcd.nearest(estimate(unitary_chain(0), "stopped at 1e-4", 0)).process, tmp_path / f"w.{suffix}")
    assert says_unknown(qcd.discover(qcd.load(tmp_path / f"w.{suffix}")))


def test_raw_noise_and_a_stated_uncertainty_get_no_warning():
    for seed in range(60):
        case = g.causal_model(TWO_STEPS, CHAIN, rank=[1, 2, None][seed % 3], real=seed % 2 == 0, seed=seed)
        noisy = g.perturb(case.process, 0.02, seed=seed).matrix
        for matrix in (noisy, noisy.round(4)):
            assert qcd.discover(qcd.Process(matrix, TWO_STEPS), "auto").warnings == ()
    for stated in (0, 0.01):
        assert qcd.discover(qcd.Process(case.matrix, TWO_STEPS, uncertainty=stated), "auto").warnings == ()


def test_outcomes_that_cannot_occur_are_no_sign_of_a_projection():
    """Classical frequencies: the identity wires leave three quarters of the diagonal at exactly 0."""
    wires = np.diag(np.kron([1, 0, 0, 1], [1, 0, 0, 1]))
    noisy = wires * (1 + np.random.default_rng(0).normal(scale=0.01, size=16))
    assert qcd.discover(qcd.Process(4 * noisy / noisy.trace(), TWO_STEPS), "auto").uncertainty.reliability != "unknown"
