"""Error bars of weights: what they leave alone, what they allow for, and why they may be missing."""

import dataclasses

import numpy as np
import pytest

import qcd
from qcd import generators as g
from qcd.mixtures import weight_errors
from qcd.mixtures.stages import DecompositionProblem
from qcd.mixtures.weight_errors import why_no_weight_errors, with_weight_errors
from qcd.mixtures.weight_response import WeightResponse

BOTH_WAYS = [[(1, 1, 2)], [(2, 1, 1)]]
UNITARY = g.mixture_model("2:2,2:2", BOTH_WAYS, weights=[0.7, 0.3], rank=1, seed=0).process
NOISY = g.perturb(UNITARY, 1e-3, seed=0)


def bars(result):
    return [term.weight_error for term in result.terms]


def test_only_the_bars_change_and_the_callers_generator_is_not_drawn_from(monkeypatch):
    first, second = np.random.default_rng(1), np.random.default_rng(1)
    result = qcd.decompose(NOISY, "auto", seed=first)
    monkeypatch.setattr(weight_errors, "_MOST_ENTRIES", 0)
    plain = qcd.decompose(NOISY, "auto", seed=second)
    assert all(bars(result))
    assert (bars(plain), why_no_weight_errors(plain)) == ([None, None], "size")
    assert first.random() == second.random()
    for term, other in zip(result.terms, plain.terms, strict=True):
        assert term.weight == other.weight
        assert np.array_equal(term.process.matrix, other.process.matrix)


@pytest.mark.parametrize(
    ("reason", "process", "options"),
    [
        ("exact", UNITARY, {}),
        ("exact", NOISY, {"tol": 2e-3}),
        ("one-term", g.perturb(g.causal_model("2:2,2:2", BOTH_WAYS[0], seed=0).process, 1e-3, seed=0), {"tol": "auto"}),
        (
            "combs",
            g.perturb(g.random_mixture(2, chains=True, seed=0).process, 1e-3, seed=0),
            {"tol": "auto", "markovian": False},
        ),
    ],
)
def test_a_result_says_why_no_bars_were_computed(reason, process, options):
    result = qcd.decompose(process, **options)
    assert why_no_weight_errors(result) == reason
    assert set(bars(result)) == {None}


def test_noise_of_doubtful_size_gives_no_bars():
    result = qcd.decompose(NOISY, "auto")
    doubtful = dataclasses.replace(
        result,
        uncertainty=result.uncertainty.as_rough("The noise is uneven"),
        terms=tuple(dataclasses.replace(term, weight_error=None) for term in result.terms),
    )
    assert why_no_weight_errors(doubtful) == "noise"
    assert bars(with_weight_errors(doubtful, DecompositionProblem(NOISY, None, 1e-3))) == [None, None]


def test_a_bound_covers_an_error_that_does_nothing_but_move_the_weights():
    case = g.random_mixture(3, 2, chains=True, seed=0)
    heavy, light = sorted(case.truth.terms, key=lambda term: -term.weight)
    error = 0.002 * (heavy.case.matrix - light.case.matrix)
    size = np.linalg.norm(error) / np.linalg.norm(case.matrix)
    term = qcd.decompose(qcd.Process(case.matrix + error, case.dims, uncertainty=size)).terms[0]
    assert term.weight - heavy.weight == pytest.approx(0.002, rel=1e-3)
    assert term.weight - heavy.weight < term.weight_error


def test_the_bars_allow_for_white_noise_that_the_search_dropped():
    case = g.random_mixture(3, 2, chains=True, seed=8)
    result = qcd.decompose(g.perturb(g.white_noise(case.process, 0.005), 1e-2, seed=0), "auto")
    truth = sorted((0.995 * term.weight for term in case.truth.terms), reverse=True)
    assert result.white_noise == 0
    for term, weight in zip(result.terms, truth, strict=True):
        assert abs(term.weight - weight) < 2 * term.weight_error < 0.02


def test_a_refit_refuses_a_free_weight_that_first_order_lets_through(monkeypatch):
    true_limit = WeightResponse.limit
    monkeypatch.setattr(WeightResponse, "limit", lambda *given: true_limit(*given)._replace(leftover=0.0))
    free = g.white_noise(g.mixture_model("2:2,2:2", BOTH_WAYS, weights=[0.6, 0.4], seed=0).process, 0.3)
    terms = qcd.decompose(g.perturb(free, 1e-3, seed=0), "auto").terms
    assert [term.weight_error for term in terms if not term.is_white_noise] == [None, None]
    (white,) = (term for term in terms if term.is_white_noise)  # the two others trade weight only with each other
    assert abs(white.weight - 0.3) < 2 * white.weight_error
