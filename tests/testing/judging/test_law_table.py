"""A law is one entry in `LAWS`, and no decision rests on a law's name or on the words of a sentence."""

import unittest
from dataclasses import replace

import pytest

from qcd import Process, testing
from qcd import generators as g
from qcd.testing import checking
from qcd.testing.drawing import draws
from qcd.testing.judging import answers
from qcd.testing.judging.laws import EARLIER_CALLS, LAWS, Law, Trial

QUICK = {"examples": 2, "max_side": 8}
ARROW = g.causal_model("2:2,2:1", [(1, 1, 2)], seed=0)


def test_a_new_law_is_one_entry_and_is_run_reported_saved_and_replayed(monkeypatch, tmp_path):
    def conjugated(case, rng, scope):
        yield Trial(replace(case, process=Process(case.matrix.conj(), case.dims)))

    def wrong_on_the_conjugate(matrix, dims):
        return testing.literal(matrix, dims) if (matrix == ARROW.matrix).all() else {"verdict": "unordered"}

    law = Law(
        "complex conjugation changes nothing",
        ("markovian",),
        lambda answer, case, tol: None if answer.is_right(case.truth) else "the conjugate differs",
        change=conjugated,
        expected_text=lambda case: f"still {case.truth.verdict}",
        actual_text=lambda answer, case: f"now {answer.verdict}",
        answer_json=lambda answer: {"called": answer.verdict},
    )
    monkeypatch.setitem(LAWS, "conjugation", law)

    assert testing.check(testing.literal, cases=[ARROW]).judged["conjugation"] == 1
    (failure,) = testing.check(wrong_on_the_conjugate, "conjugation", cases=[ARROW], save_to=tmp_path).failures
    text = "\n".join(failure.lines())
    assert all(part in text for part in (law.statement, "the conjugate differs", "still markovian", "now unordered"))
    assert failure.to_dict()["actual"] == {"called": "unordered"}
    assert not testing.replay(wrong_on_the_conjugate, failure.file).passed
    assert testing.replay(testing.literal, failure.file).passed


@pytest.mark.parametrize("name", list(LAWS))
def test_a_failure_reads_the_same_under_another_name_for_its_law(name, monkeypatch):
    monkeypatch.setitem(LAWS, "copy", LAWS[name])
    raw = {"verdict": "unordered", "open": [(1, 1)], "robustness": 0.5, "terms": [{"weight": 1.0}]}
    answer = answers.Answer.read(raw, ARROW.dims)
    original, copy = testing.Failure(name, ARROW, answer), testing.Failure("copy", ARROW, answer)
    assert copy.lines() == original.lines()
    assert copy.to_dict() | {"law": name} == original.to_dict()


@pytest.fixture
def without_cached_draws(monkeypatch):
    """The cached draws hold the names of laws."""
    for name in ("_fixed_and_free_form_draws", "_hypothesis_draws"):
        monkeypatch.setattr(draws, name, getattr(draws, name).__wrapped__)


@pytest.mark.usefixtures("without_cached_draws")
def test_a_run_is_the_same_when_the_laws_are_renamed(monkeypatch):
    class Faulty:
        """It raises an error on one party, writes to its matrix, and states a false-positive rate."""

        def __call__(self, matrix, dims):
            answer = testing.literal(matrix, dims) | {"alpha": 1e-3 / (len(dims) - 1)}
            matrix[0, 0] += 1
            return answer

        def __reduce__(self):
            raise TypeError("Its failures need not be repeated in a new process.")

    def outcome(old_names):
        report = testing.check(Faulty(), **QUICK)
        judged = {old_names[law]: count for law, count in report.judged.items()}
        return judged, [(old_names[failure.law], failure.cause) for failure in report.failures]

    judged, failures = outcome({name: name for name in LAWS})
    assert {law for law, _ in failures} >= {"markovian-verdict", "arguments-unchanged", "false-findings"}
    old_names = {name if name == EARLIER_CALLS else f"law-{k}": name for k, name in enumerate(LAWS)}
    original = dict(LAWS)
    try:
        LAWS.clear()
        LAWS.update({new: original[old] for new, old in old_names.items()})
        assert outcome(old_names) == (judged, failures)
    finally:
        LAWS.clear()
        LAWS.update(original)


@pytest.mark.parametrize(("law", "is_skip"), [("mechanisms", True), ("minimal-dag", False)])
@pytest.mark.parametrize("reason", ["its answers have no 'key'", "reworded"])
def test_only_a_missing_key_makes_a_skip_however_the_reason_is_worded(law, is_skip, reason, monkeypatch):
    """The answer lacks the key "mechanisms". For "minimal-dag" no key is missing: the verdict is just wrong."""

    def function(matrix, dims):
        return {"verdict": "unordered"}

    report = testing.check(function, law, cases=[ARROW])
    assert report._missing_keys == ({law: "mechanisms"} if is_skip else {})
    monkeypatch.setattr(checking, "check", lambda *arguments, **options: replace(report, skipped={law: reason}))
    with pytest.raises(AssertionError) as raised:
        testing.assert_conforms(function, law)
    assert isinstance(raised.value, unittest.SkipTest) == is_skip


def test_answers_that_break_one_rule_are_one_cause_however_the_error_is_worded(monkeypatch):
    monkeypatch.setattr(answers._WrongValueError, "__str__", lambda error: f"{error._quoted} is not allowed")
    verdicts = iter(["yes", "no", "maybe"])
    report = testing.check(lambda matrix, dims: {"verdict": next(verdicts)}, "markovian-verdict", cases=[ARROW] * 3)
    (failure,) = report.failures
    assert "'yes' is not allowed" in failure.actual


@pytest.mark.parametrize("law", ["mixture-claim", "robustness"])
def test_an_error_on_a_case_of_unknown_robustness_can_be_printed(law):
    def raises(matrix, dims):
        raise RuntimeError("no answer")

    case = replace(g.ocb(), truth=replace(g.ocb().truth, robustness=None))
    assert "the true robustness is not known" in str(testing.check(raises, law, cases=[case]))
