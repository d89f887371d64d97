"""The laws pass right algorithms and catch wrong ones."""

import functools

import pytest
from hypothesis import settings

import qcd
from properties import second_algorithm
from properties.faults import FAULTS
from qcd import testing


@pytest.mark.parametrize("function", [qcd.discover, testing.literal])
@pytest.mark.parametrize(
    "limits",
    [{}, pytest.param({"tol": 1e-2, "max_side": 64}, marks=pytest.mark.long)],
    ids=["default", "large tolerance"],
)
def test_right_algorithms_pass(function, limits, tmp_path):
    if limits:
        function = functools.partial(testing.fast if function is qcd.discover else function, tol=limits["tol"])
    testing.assert_conforms(function, examples=settings().max_examples // 2, save_to=tmp_path, **limits)


def test_so_does_a_second_one_that_takes_no_partial_trace():
    assert testing.check(second_algorithm.discover, examples=settings().max_examples // 4, max_side=64).passed


@pytest.mark.long
@pytest.mark.parametrize("name", FAULTS)
def test_the_default_run_catches_the_fault(name):
    assert not testing.check(FAULTS[name], stop_early=True).passed


@pytest.mark.long
def test_auto_passes_as_a_function_that_measures_the_noise_and_a_fixed_tolerance_does_not():
    assert testing.check("qcd.testing:auto", tol="auto", examples=20, max_side=64).passed
    assert {each.law for each in testing.check("qcd:discover", "noise", tol="auto", examples=40).failures} == {"noise"}


@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("NormalisesInPlace", "arguments-unchanged"),
        ("ReadsMemoryInOrder", "array-layout"),
        ("KeepsTheNumberType", "array-layout"),
        ("TrivialSubsystemsAreOpen", "open-outputs"),
        ("TransposedMechanisms", "mechanisms"),
        ("CachesOpenSubsystems", "earlier-calls"),
    ],
)
@pytest.mark.long
def test_a_fault_in_one_thing_breaks_that_law_alone_and_its_replay_breaks_it_again(name, law, tmp_path):
    function = f"properties.faults:{name}"
    report = testing.check(function, examples=5, max_side=32, save_to=tmp_path, time_limit=60)
    assert [failure.law for failure in report.failures] == [law]
    assert not testing.replay(function, report.failures[0].file, time_limit=60).passed
    assert testing.replay(qcd.discover, report.failures[0].file).passed


@pytest.mark.long
def test_a_large_tolerance_still_catches_one_that_is_larger():
    function = functools.partial(testing.literal, tol=0.06)
    assert not testing.check(function, tol=0.01, stop_early=True).passed
