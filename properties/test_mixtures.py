"""Decompositions and witnesses are what they claim to be."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings

import qcd
from properties import oracles
from qcd import generators, testing
from qcd.testing import transforms
from qcd.testing.strategies import seeds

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


@fewer
@given(testing.mixture_cases(max_side=24, max_parties=2))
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
