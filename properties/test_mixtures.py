"""Decompositions and witnesses are what they claim to be."""

import functools
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qcd
from properties import oracles
from qcd import generators, testing
from qcd.testing.drawing import transforms
from qcd.testing.drawing.strategies import seeds

fewer = settings(max_examples=settings().max_examples // 4)  # each draw solves SDPs


@fewer
@given(testing.mixture_cases(max_side=64, max_parties=3))
def test_mixtures_decompose_and_sum_back(covered, case):
    result = qcd.decompose(covered(case).process)
    assert result.verdict == "mixture"
    assert oracles.decomposition_defect(result, case.matrix) <= 1e-6


@fewer
@given(testing.mixture_cases(max_side=64, max_parties=3, of="markovian", cyclic=True, rank=None, terms=2))
def test_markovian_terms_are_found_and_no_more_than_were_mixed(covered, case):
    result = qcd.decompose(covered(case).process)
    assert result.markovian
    assert len(result.terms) == 2


@pytest.mark.long
@fewer
@given(
    testing.mixture_cases(max_side=24, max_parties=2)
    | testing.structured_cases(["mixture"], max_side=16, max_parties=2)
)
def test_the_true_weights_lie_in_the_ranges(covered, case):
    ranges = qcd.decompose(covered(case).process, ranges=True).ranges
    for order, (low, high) in ranges.items():
        weight = sum(term.weight for term in case.truth.terms if term.case.truth.order == order)
        assert low - 1e-5 <= weight <= high + 1e-5


@functools.cache
def witness(name, noise, cone):
    result = qcd.robustness(getattr(generators, name)().process, noise, cone=cone)
    assert result.lower > 0.1
    return result.witness


@pytest.mark.parametrize("name", ["ocb", "quantum_switch", "lugano"])
@pytest.mark.parametrize(("noise", "cone"), [("white", "fixed"), ("general", "fixed"), ("white", "dynamical")])
@fewer
@given(seeds)
def test_witnesses_are_not_negative_on_mixtures(covered, name, noise, cone, seed):
    found = witness(name, noise, cone)
    case = generators.random_mixture(dims=found.cone.dims, of=["markovian", "comb"][seed % 2], rank=1, seed=seed)
    assert min(found.evaluate(each.process) for each in (covered(case), *(t.case for t in case.truth.terms))) >= -1e-12


@pytest.mark.parametrize("noise", ["white", "general"])
@fewer
@given(testing.unordered_cases(max_side=24), seeds)
def test_robustness_is_unchanged_by_complex_local_unitaries(covered, noise, case, seed):
    before = qcd.robustness(covered(case).process, noise)
    after = qcd.robustness(transforms.rotate(case, np.random.default_rng(seed)).process, noise)
    assert before.converged
    assert after.converged
    assert max(before.lower, after.lower) <= min(before.upper, after.upper) + 1e-10


@pytest.mark.long
@pytest.mark.parametrize("cone", ["fixed", "dynamical", "quantum"])
@settings(max_examples=settings().max_examples // 10)
@given(
    st.sampled_from(["2:2,2:2", "2:3,2:2", "1:2,2:2,2:2", "2:2,2:2,2:1"]),
    st.sampled_from(["white", "general"]),
    st.sampled_from(["SCS", "CLARABEL"]),
    st.booleans(),
    seeds,
)
def test_the_splitting_agrees_with_cvxpy(covered, cone, dims, noise, solver, real, seed):
    """Through `robustness`, and as the problem that a user gets, whose value is the solver's own."""
    process = covered(generators.random_unordered(dims=dims, real=real, seed=seed)).process
    ours = qcd.robustness(process, noise, cone=cone, accuracy=1e-5)
    theirs = qcd.robustness(process, noise, cone=cone, accuracy=1e-5, solver=solver)
    assert ours.converged
    assert theirs.converged
    assert max(ours.lower, theirs.lower) <= min(ours.upper, theirs.upper) + 1e-10
    value = qcd.cvxpy_model(process, noise, cone=cone, real=real).problem.solve(solver="SCS", eps=1e-6)
    assert value == pytest.approx(ours.robustness, abs=1e-4)


@fewer
@given(testing.unordered_cases(max_side=32))
def test_each_cone_holds_the_one_before(covered, case):
    bounds = [
        qcd.robustness(covered(case).process, cone=cone, accuracy=1e-4) for cone in ("fixed", "dynamical", "quantum")
    ]
    assert all(larger.lower <= smaller.upper for smaller, larger in itertools.pairwise(bounds))


@fewer
@given(testing.mixture_cases(max_side=64, max_parties=3, of="markovian"))
def test_no_proof_of_a_least_number_or_of_unique_dags_contradicts_what_was_mixed(covered, case):
    result = qcd.decompose(covered(case).process)
    found = [term.discovery.arrows for term in result.terms if not term.is_white_noise]
    mixed = [term.case.truth.arrows for term in case.truth.terms]
    assert not result.fewest_terms or len(found) <= len(mixed)
    if result.unique_dags and len(found) == len(mixed):
        matchings = itertools.permutations(mixed)
        assert any(all(set(ours) <= set(theirs) for ours, theirs in zip(found, each)) for each in matchings)
