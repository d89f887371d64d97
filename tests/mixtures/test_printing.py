"""What a decomposition and a robustness say about causal separability, and about their weights."""

import json

import numpy as np
import pytest

import qcd
from qcd import generators as g


def beside_a_bystander(case):
    return qcd.Process(np.kron(case.matrix, np.eye(2) / 2), f"{case.dims},2:1")


@pytest.mark.parametrize(
    ("process", "separable", "headline"),
    [
        (g.quantum_switch().process, False, "Causally nonseparable"),
        (g.ocb().process, False, "Causally nonseparable"),
        (g.classical_switch().process, True, "Causally separable, but not a mixture of fixed causal orders"),
        (
            g.random_mixture(2, chains=True, seed=0).process,
            True,
            "Causally separable: a mixture of 2 Markovian processes",
        ),
        (g.memory_chain(2, seed=0).process, True, "Causally separable: W has one fixed causal order"),
    ],
)
def test_the_first_line_says_whether_the_process_is_separable(process, separable, headline):
    result = qcd.decompose(process)
    assert (result.separable, json.loads(json.dumps(result.to_dict()))["separable"]) == (separable, separable)
    assert str(result).splitlines()[0] == headline


def test_beyond_three_parties_no_circuit_with_classical_control_is_not_called_nonseparable():
    process = beside_a_bystander(g.quantum_switch())
    result = qcd.decompose(process)
    assert (result.verdict, result.separable) == ("not-a-mixture", None)
    assert "W is no circuit with classical control" in str(result)
    assert "nonseparable" not in str(result) + str(qcd.robustness(process, accuracy=0.1))


def test_a_witness_against_some_orders_says_nothing_of_separability():
    assert qcd.decompose(g.ocb().process, orders=[[1, 2]]).separable is None
    chain = g.causal_model("2:2,2:2", [(2, 1, 1)], seed=0).process
    result = qcd.decompose(chain, orders=[[1, 2]])
    assert (result.verdict, result.separable) == ("not-a-mixture", True)


def test_under_unknown_noise_nonseparability_is_not_settled():
    result = qcd.decompose(g.ocb().process, "auto")
    assert (result.verdict, result.uncertainty.reliability, result.separable) == ("not-a-mixture", "unknown", None)


@pytest.mark.parametrize(
    ("case", "cone", "is_claimed"),
    [(g.ocb(), "fixed", True), (g.classical_switch(), "fixed", False), (g.lugano(), "dynamical", True)],
)
def test_a_robustness_and_its_witness_claim_nonseparability_only_for_a_cone_that_shows_it(case, cone, is_claimed):
    result = qcd.robustness(case.process, cone=cone, accuracy=0.01)
    assert result.detected
    assert str(result).startswith("Random robustness")
    assert ("nonseparable" in str(result)) == is_claimed
    assert ("nonseparable" in str(result.witness.measure(case.process))) == is_claimed


@pytest.mark.parametrize(("rank", "is_unique"), [(1, True), (None, False)])
def test_weights_are_called_open_only_if_their_ranges_are(rank, is_unique):
    text = str(qcd.decompose(g.random_mixture(2, chains=True, rank=rank, seed=0).process, ranges=True))
    assert ("Each order has the same total weight" in text) == is_unique
    assert ("Other " in text) != is_unique


@pytest.mark.parametrize(
    ("rank", "options", "words"),
    [
        (1, {}, "Each ± is one standard error"),
        (None, {}, "is not identified"),
        (None, {"markovian": False}, "have no error bars"),
    ],
)
def test_a_noisy_mixture_says_how_far_its_weights_are_known(rank, options, words):
    case = g.mixture_model("2:2,2:2", [[(1, 1, 2)], [(2, 1, 1)]], weights=[0.3, 0.7], rank=rank, seed=0)
    result = qcd.decompose(g.perturb(case.process, 1e-3, seed=0), "auto", **options)
    assert words in str(result)
    assert [term["weight_error"] is not None for term in result.to_dict()["terms"]] == [rank == 1] * 2
