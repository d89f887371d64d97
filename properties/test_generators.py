"""Every draw is a valid process, and its truth agrees with the definitions."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qcd
from properties import oracles, second_algorithm
from qcd import generators, testing
from qcd.generators.case import MIN_MARGIN
from qcd.generators.free_form import DIMENSIONS, FreeFormSampler
from qcd.testing.drawing.strategies import seeds
from qcd.testing.judging.answers import Answer

every_family = st.one_of(testing.cases(), testing.commuting_cases(), testing.network_cases())


@given(every_family)
def test_every_draw_is_valid_and_clear_of_the_tolerance(covered, case):
    oracles.assert_valid(covered(case).matrix, case.dims)
    assert case.truth.margin >= MIN_MARGIN
    assert case.dense.validate().worst <= 1e-6


@given(every_family, seeds)
def test_probabilities_sum_to_one(covered, case, seed):
    rng = np.random.default_rng(seed)
    instruments = [generators.random_instrument(party.input, party.output, 2, seed=rng) for party in covered(case).dims]
    table = qcd.probabilities(case.process, instruments)
    assert table.min() >= -1e-12
    assert table.sum() == pytest.approx(1, abs=1e-10)


@given(testing.mixture_cases())
def test_the_terms_of_a_mixture_are_combs_that_sum_to_it(covered, case):
    terms = covered(case).truth.terms
    assert oracles.distance(sum(term.weight * term.case.matrix for term in terms), case.matrix) < 1e-12
    assert max(oracles.comb_defect(term.case.matrix, case.dims, term.case.truth.order) for term in terms) < 1e-12


@given(testing.cases(max_parties=3))
def test_a_draw_is_ordered_exactly_if_it_is_a_comb_in_some_order(covered, case):
    defect = min(oracles.comb_defect(case.matrix, case.dims, o) for o in itertools.permutations(case.dims.numbers))
    assert defect > 1e-5 if covered(case).truth.verdict == "unordered" else defect < 1e-12


@given(testing.channels())
def test_channels_are_positive_and_preserve_the_trace(channel):
    a, b = channel.source_size, channel.target_size
    assert np.linalg.eigvalsh(channel.choi)[0] > -1e-12
    assert np.allclose(np.einsum("ikjk->ij", channel.choi.reshape(a, b, a, b)), np.eye(a), atol=1e-12)


@given(st.integers(16, 200), st.data())
def test_draws_keep_within_their_budget(side, data):
    case = data.draw(testing.cases(max_side=side, max_parties=3, dimensions=[2, 3], real=True))
    assert case.dims.side <= side
    assert len(case.dims) <= 3
    assert {party.input for party in case.dims} <= {2, 3}
    assert not np.iscomplexobj(case.matrix)


@given(testing.structured_cases(max_side=64))
def test_structured_processes_are_valid_and_have_just_the_orders_that_their_truth_allows(covered, case):
    oracles.assert_valid(covered(case).matrix, case.dims)
    for order in itertools.permutations(case.dims.numbers):
        is_comb = oracles.comb_defect(case.matrix, case.dims, order) < 1e-12
        assert case.truth.allows(tuple((party,) for party in order)) == is_comb


@given(
    st.sampled_from(["markovian", "ordered", "unordered"]),
    st.booleans(),
    st.sampled_from([DIMENSIONS, [2], [3, 2]]),
    seeds,
)
def test_free_form_twins_are_valid_and_have_their_truth(covered, verdict, real, dimensions, seed):
    twins = FreeFormSampler(np.random.default_rng(seed), dimensions, real=real).draw_with_markovian_twin(verdict)
    assert (twins[0].truth.verdict, twins[-1].truth.verdict) == ("markovian", verdict)
    for case in map(covered, twins):
        oracles.assert_valid(case.matrix, case.dims)
        assert not (real and np.iscomplexobj(case.matrix))
        assert set(case.dims.sizes.values()) <= set(dimensions)
        assert Answer.read(second_algorithm.discover(case.matrix, case.dims.to_list()), case.dims).is_right(case.truth)
