"""What `decompose` decides rests on values, and not on the words of a warning."""

from dataclasses import replace

import numpy as np
import pytest

import qcd
from qcd import generators as g
from qcd.mixtures import decomposition, stages
from qcd.sdp.solving.clock import Clock
from reports import mixtures as report


@pytest.fixture(scope="module")
def combs():
    return qcd.decompose(g.random_mixture(2, chains=True, of="comb", rank=1, seed=0).process, markovian=False)


def test_the_note_on_rival_dags_follows_the_fact_and_not_an_earlier_warning(combs):
    options = stages.DecomposeOptions(None, None, None, None, True, 6, "", Clock.start(None), np.random.default_rng(0))

    def note(**facts):
        return stages.with_note_on_combs(replace(combs, **facts), options).warnings[len(facts["warnings"]) :]

    with_rivals, without = note(warnings=(), _has_rival_dags=True), note(warnings=())
    assert len(with_rivals) == len(without) == 1
    assert with_rivals != without
    assert note(warnings=with_rivals) == without


def test_the_report_counts_rival_dags_by_the_fact(combs):
    mixture = report.KnownMixture(combs.process, [((1, 1, 2),), None])
    assert report.outcome(mixture, replace(combs, warnings=("more than one DAG",)), 0) == "Missed"
    assert report.outcome(mixture, replace(combs, warnings=(), _has_rival_dags=True), 0) == report.OUTCOMES[1]


def test_the_advice_on_positivity_is_dropped_only_if_positivity_was_not_checked():
    process = g.random_model(2, seed=0).process
    unchecked, checked = (qcd.discover(process, positivity=wanted) for wanted in (False, True))
    (advice,) = unchecked.warnings
    assert decomposition._inherited_warnings(replace(unchecked, warnings=("a", advice, "b"))) == ("a", "b")
    assert decomposition._inherited_warnings(replace(checked, warnings=(advice,))) == (advice,)
