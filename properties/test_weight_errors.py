"""The error bars of a mixture's weights cover the weights it was built with, and are absent where a weight is free."""

import numpy as np
import pytest

import qcd
from properties.rates import assert_rate_at_most, scaled
from qcd import generators as g
from qcd.mixtures import stages, weight_errors
from qcd.mixtures.weight_response import WeightResponse
from qcd.tomography import simulate_counts

BEYOND_TWO_ERRORS = 0.0455
IDENTIFIED = {
    "unitary channels on two parties": {"parties": 2, "rank": 1},
    "random chains on three": {"parties": 3, "terms": 3},
    "textbook chains on three": {"parties": 3, "kind": ["identity", "pauli", "clifford"]},
}


@pytest.fixture(autouse=True)
def no_search_for_a_witness(monkeypatch):
    """Every process here is a mixture, and that search would take most of the time."""
    monkeypatch.setattr(stages, "choose_and_test_witness", lambda *given: None)


def decomposed(process, noise, seed):
    """The decomposition of a copy with Gaussian noise of this size, or from "counts", or after "rounding"."""
    if noise == "rounding":
        return qcd.decompose(qcd.Process(process.matrix.round(4), process.dims))
    if noise == "counts":
        return qcd.decompose(qcd.reconstruct(simulate_counts(process, 4000, seed=seed), resamples=0).process)
    return qcd.decompose(g.perturb(process, noise, seed=seed), "auto")


def misses_in_bars(family, noise, runs):
    """How many bars one weight of each draw is from the truth. The weights of one draw are not independent."""
    misses = []
    for seed in range(scaled(runs)):
        case = g.random_mixture(**IDENTIFIED[family], chains=True, seed=seed)
        truth = {term.case.truth.arrows: term.weight for term in case.truth.terms}
        terms = decomposed(case.process, noise, 1000 + seed).terms
        term = terms[seed % len(terms)]
        if term.weight_error is not None:
            misses.append(abs(term.weight - truth[term.discovery.arrows]) / term.weight_error)
    assert len(misses) >= 0.6 * scaled(runs), f"only {len(misses)} of {scaled(runs)} draws have a bar"
    return np.array(misses)


@pytest.mark.long
@pytest.mark.parametrize(
    ("family", "noise"),
    [
        *((family, size) for family in IDENTIFIED for size in (1e-3, 1e-2)),
        ("unitary channels on two parties", "counts"),
    ],
)
def test_two_standard_errors_cover_the_true_weight_19_times_in_20(family, noise):
    misses = misses_in_bars(family, noise, 40)
    assert_rate_at_most(BEYOND_TWO_ERRORS, misses > 2)
    assert misses.max() < 4.5
    assert np.sqrt(np.mean(misses**2)) > 0.4  # the bars are not needlessly wide


@pytest.mark.parametrize("family", list(IDENTIFIED)[:2])
def test_the_bound_from_rounding_covers_the_true_weight(family):
    assert misses_in_bars(family, "rounding", 8).max() <= 1


@pytest.mark.parametrize("noise", [1e-3, 1e-2, "counts", "rounding"])
def test_a_weight_that_is_provably_free_has_no_bar(noise):
    """In W = q (ρ ⊗ T) + (1 - q) (σ ⊗ S), a share of ρ ⊗ σ can pass between the terms while T and S stay positive."""
    for seed in range(scaled(8)):
        rng = np.random.default_rng(seed)
        rho, sigma = (g.random_state(2, seed=rng) for _ in range(2))
        there, back = (g.random_unitary(2, seed=rng).T.ravel() for _ in range(2))
        one = np.eye(2)
        forwards = np.kron(np.kron(rho, np.outer(there, there.conj())), one)
        backwards = np.kron(np.kron(sigma, np.outer(back, back.conj())), one)
        backwards = backwards.reshape([4] * 4).transpose(1, 0, 3, 2).reshape(16, 16)
        either = np.kron(np.kron(rho, one), np.kron(sigma, one))  # so the first weight is anything from 0.25 to 0.65
        result = decomposed(qcd.Process(0.25 * forwards + 0.35 * backwards + 0.4 * either, "2:2,2:2"), noise, seed)
        assert weight_errors.why_no_weight_errors(result) is None
        assert [term.weight_error for term in result.terms] == [None, None]


# Each property fails once its claim is made false.


@pytest.mark.long
@pytest.mark.parametrize("factor", [0.25, 4])
@pytest.mark.parametrize("family", list(IDENTIFIED)[:2])
def test_bars_of_the_wrong_size_are_noticed(monkeypatch, family, factor):
    true_bar = weight_errors._weight_error
    monkeypatch.setattr(weight_errors, "_weight_error", lambda *given: (bar := true_bar(*given)) and factor * bar)
    with pytest.raises(AssertionError):
        test_two_standard_errors_cover_the_true_weight_19_times_in_20(family, 1e-3)


def test_a_bar_that_ignores_free_directions_is_noticed(monkeypatch):
    """This is the bar that a pseudo-inverse of the Jacobian would give."""
    true_limit = WeightResponse.limit
    monkeypatch.setattr(WeightResponse, "limit", lambda *given: true_limit(*given)._replace(leftover=0.0))
    monkeypatch.setattr(WeightResponse, "is_linear", True)
    with pytest.raises(AssertionError):
        test_a_weight_that_is_provably_free_has_no_bar(1e-3)
