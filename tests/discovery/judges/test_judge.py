"""A judge is complete when it is made, and no answer of it depends on what was asked before."""

import dataclasses

import pytest

from qcd import generators as g
from qcd.discovery.settle import settle
from qcd.discovery.stages import run_stages
from qcd.processes.validity import Validity
from qcd.tomography import simulate_shots
from qcd.tomography.shots.effects import find_in_shots
from qcd.tomography.shots.judge import ShotJudge

COMB = g.memory_chain(3, first_input=1, shuffle=False, seed=0).dense
VALID = Validity(0.0, 0.0, 0.0)


def threshold_judge():
    return settle(COMB, None).judge


def statistical_judge():
    return settle(g.perturb(COMB, 0.01, seed=0), "auto").judge


def shot_judge():
    shots = simulate_shots(COMB, 3000, seed=0)
    return ShotJudge.of(shots, find_in_shots(shots, 0.05), 0.05, None)


each_judge = pytest.mark.parametrize("make", [threshold_judge, statistical_judge, shot_judge])


@each_judge
def test_nothing_can_be_assigned_to_a_judge(make):
    judge = make()
    for name in (*(field.name for field in dataclasses.fields(judge)), "validity"):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(judge, name, None)


@each_judge
def test_a_result_does_not_depend_on_what_the_judge_was_asked_before(make):
    judge = make()
    findings = run_stages(judge)
    expected = judge.discovery(findings, VALID).to_dict()
    assert expected["verdict"] == "ordered"
    assert make().discovery(findings, VALID).to_dict() == expected  # a judge that was asked nothing

    asked = make()
    for left in ({1}, {1, 2}, {1, 2, 3}):  # the rounds of the peeling, in reverse
        asked.senders(frozenset(left))
    assert asked.discovery(findings, VALID).to_dict() == expected
    assert run_stages(asked) == findings
