"""Rounding and noise keep the answer, or hide only what the result says that they could hide."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qcd
from properties import oracles
from qcd import generators, testing
from qcd.datasets.families import draw_case
from qcd.testing.drawing.strategies import seeds
from qcd.testing.judging.answers import Answer
from tests.textbook import printed

FORMATS = ["%.4f", "%.6f", "%.4g", "%.5g", "%g", "%.3e", "%.9g"]
GENERALITY = {"markovian": 0, "ordered": 1, "unordered": 2}


def is_right(result, case):
    return Answer.read(result, case.dims).is_right(case.truth)


def assert_sound(result, case):
    """Nothing is invented, and whatever is missed is below the detection limit that the result states."""
    if is_right(result, case):
        return
    if any("could also be exact" in note or "taken as exact" in note for note in result.warnings):
        return  # the entries can be read in two ways, and the result says that the answer depends on which
    assert GENERALITY[result.verdict] <= GENERALITY[case.truth.verdict]
    exact = qcd.discover(case.dense, 1e-9)
    assert set(result.influences) <= set(exact.influences)
    assert all(exact.influences[arrow] < result.weakest_arrow for arrow in exact.influences.keys() - result.influences)
    if result.verdict == "markovian":
        assert oracles.distance(result.model.matrix, case.matrix) < 3 * max(result.weakest_memory, result.weakest_arrow)
    else:
        order = [party for layer in result.layers for party in layer]
        assert oracles.comb_defect(case.matrix, case.dims, order) < result.weakest_memory


def generic_cases(count, seed):
    rng = np.random.default_rng(seed)
    for k in range(count):
        family = ("markovian", "comb", "mixture")[k % 3]
        layout = {"padded": 1} if k % 2 else {"max_side": 128}
        yield draw_case(family, {"parties": [2, 3, 3, 4], "real": k % 5 == 0, **layout}, rng)[0]


@given(testing.cases(), st.sampled_from(FORMATS))
def test_rounding_keeps_the_answer_or_says_that_it_cannot_be_known(covered, case, spec):
    assert_sound(qcd.discover(qcd.Process(printed(covered(case).matrix, spec), case.dims)), case)


@given(testing.cases(), st.sampled_from([np.float32, np.float16]))
def test_a_narrow_number_type_gives_a_sound_answer(covered, case, kind):
    matrix = covered(case).matrix
    narrow = matrix.real.astype(kind) + 1j * matrix.imag.astype(kind)
    assert_sound(qcd.discover(qcd.Process(narrow, case.dims)), case)


@given(testing.cases(), st.sampled_from([1e-5, 1e-3, 0.03]), seeds)
def test_any_error_within_a_stated_bound_gives_a_sound_answer(covered, case, size, seed):
    """Half of the error is white noise, which is valid and so does not show."""
    white = np.eye(case.dims.side) * case.dims.trace / case.dims.side - covered(case).matrix
    white *= min(1, size / 2 * np.linalg.norm(case.matrix) / (np.linalg.norm(white) or 1))
    matrix = generators.perturb(case.process, size / 2, seed=seed).matrix + white
    assert_sound(qcd.discover(qcd.Process(matrix, case.dims, uncertainty=size)), case)


@pytest.mark.long
@pytest.mark.parametrize("spec", ["%.4f", "%.4g", "%g"])
def test_99_percent_of_rounded_generic_draws_are_right(spec):
    cases = generic_cases(120, seed=0)
    assert sum(not is_right(qcd.discover(qcd.Process(printed(c.matrix, spec), c.dims)), c) for c in cases) <= 1


@pytest.mark.long
@pytest.mark.parametrize(("noise", "share"), [(7e-7, 0.97), (1e-4, 0.97), (0.03, 0.97), (0.1, 0.9)])
def test_auto_is_right_on_generic_draws_whose_noise_it_can_measure(noise, share):
    rng = np.random.default_rng(1)
    cases = [case for k, case in enumerate(generic_cases(200, seed=1)) if k % 2]
    results = [qcd.discover(generators.perturb(case.process, noise, seed=rng), "auto") for case in cases]
    assert np.mean([is_right(result, case) for result, case in zip(results, cases)]) >= share
    assert np.median([result.uncertainty.size for result in results]) == pytest.approx(noise, rel=0.05)


@given(testing.cases())
def test_on_exact_input_auto_only_adds_that_the_noise_is_unknown(covered, case):
    auto, plain = qcd.discover(covered(case).dense, "auto").to_dict(), qcd.discover(case.dense).to_dict()
    plain["uncertainty"]["reliability"] = "unknown"
    assert "argument uncertainty" in auto["warnings"].pop()
    assert auto == plain


@settings(max_examples=2 * settings().max_examples)
@given(testing.cases(), st.sampled_from([1e-3, 0.03, 0.2]), st.sampled_from([0.8, 1, 1.5, 3, "auto"]), seeds)
def test_no_influence_runs_against_the_layers(covered, case, noise, factor, seed):
    try:
        tol = factor if factor == "auto" else factor * noise
        result = qcd.discover(generators.perturb(covered(case).process, noise, seed=seed), tol)
    except qcd.InvalidProcessError:
        return
    depth = {party: k for k, layer in enumerate(result.layers or ()) for party in layer}
    assert not depth or all(depth[arrow.source] < depth[arrow.target] for arrow in result.influences)
