"""What `check` prints names the parties, says what is wrong, and advises options that the reader can give."""

from dataclasses import replace

import pytest

from qcd import Arrow, Dims, Process, testing
from qcd import generators as g
from qcd.support.advice import on_command_line
from qcd.testing.judging.answers import Answer
from qcd.testing.judging.wording import describe_answer, describe_outputs, differences, message_lines

FORK = g.causal_model("2:2x2,2:1,2:1", [(1, 1, 2), (1, 2, 3)], seed=0)
FORK = replace(FORK, process=Process(FORK.matrix, Dims.of(FORK.dims.to_list(), names=["Ann", "Bob", "Cy"])))
LAYERS, TO_BOB, TO_CY = ((1,), (2, 3)), Arrow(1, 1, 2), Arrow(1, 2, 3)


def test_an_answer_is_told_under_the_names_of_the_parties():
    assert describe_answer(Answer("markovian", LAYERS, (TO_CY,)), FORK.dims) == (
        "Markovian; order Ann ≺ {Bob, Cy}; arrow Ann → Cy (from Ann's output subsystem 2)"
    )


def test_an_open_output_that_does_not_exist_is_reported_as_such():
    answer = Answer.read({"verdict": "unordered", "open": [(1, 2), (9, 1)]}, FORK.dims)
    assert describe_outputs(answer.open, FORK.dims) == (
        "Ann's output subsystem 2, subsystem 1 of party 9 (no such output)"
    )


@pytest.mark.parametrize(
    ("case", "answer", "phrases"),
    [
        (FORK, Answer("markovian", LAYERS, (TO_BOB, TO_CY)), []),
        (FORK, Answer("markovian", LAYERS, (TO_BOB,)), ["misses the arrow Ann → Cy"]),
        (FORK, Answer("markovian", LAYERS, (TO_BOB, Arrow(1, 1, 3), TO_CY)), ["false arrow Ann → Cy"]),
        (FORK, Answer("ordered", LAYERS[::-1], None), ["claims a memory", "against the order"]),
        (FORK, Answer("unordered", None, None), ["finds no causal order"]),
        (FORK, Answer(None, None, None), ["no verdict"]),
        (g.memory_chain(2, seed=0), Answer("markovian", ((1,), (2,)), ()), ["misses the memory"]),
        (g.ocb(), Answer("ordered", ((1,), (2,)), None), ["claims a causal order"]),
        (g.ocb(), Answer("unordered", None, None), []),
    ],
)
def test_each_mistake_gets_a_sentence(case, answer, phrases):
    assert all(phrase in text for phrase, text in zip(phrases, differences(answer, case), strict=True))


@pytest.mark.parametrize("length", [40, 4000])
def test_a_message_keeps_whole_words_and_its_closing_advice(length):
    words = " ".join(message_lines("The cause. " + "Something " * length + "Give tol='auto'.")).split()
    assert words[:2] + words[-2:] == ["The", "cause.", "Give", "tol='auto'."]
    assert set(words[2:-2]) == {"Something", *(["[…]"] if length > 100 else [])}
    assert len(words) < 100


def test_advice_names_flags_only_on_the_command_line(tmp_path):
    def run():
        return str(testing.check(lambda matrix, dims: 1 / 0, "markovian-verdict", cases=[FORK], save_to=tmp_path))

    assert "min_parties" in run()
    assert "--" not in run().replace(str(tmp_path), "")
    with on_command_line():
        assert all(flag in run() for flag in ("--min-parties", "--replay"))


def test_a_passing_report_states_its_laws_and_keeps_the_coverage_for_the_details():
    report = testing.check(testing.literal, cases=[FORK])
    assert all(testing.LAWS[law].statement in str(report) for law in report.laws)
    assert ("markovian (1)" in str(report), "markovian (1)" in report.text(verbose=True)) == (False, True)
    assert all(law in report.text(verbose=True) for law in report.skipped)
