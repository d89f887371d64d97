"""The laws pass right algorithms and catch wrong ones."""

import pytest
from hypothesis import settings

from properties.faults import FAULTS
from qcd import testing


@pytest.mark.parametrize("law", testing.LAWS)
@pytest.mark.parametrize("function", [testing.fast, testing.literal])
def test_right_algorithms_pass(function, law, tmp_path):
    testing.assert_conforms(function, law, examples=settings().max_examples // 2, save_to=tmp_path)


@pytest.mark.parametrize("name", FAULTS)
def test_the_default_run_catches_the_fault(name):
    """Each law has its own seed, so running them one by one is the default run, cut short at the first failure."""
    assert any(not testing.check(FAULTS[name], law).passed for law in testing.LAWS)


def test_auto_passes_as_a_function_that_measures_the_noise_and_a_fixed_tolerance_does_not():
    assert testing.check("qcd.testing:auto", tol="auto", examples=40).passed
    assert [failure.law for failure in testing.check("qcd:discover", "noise", tol="auto", examples=40).failures] == [
        "noise"
    ]
