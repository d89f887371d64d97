import shlex

import pytest
from hypothesis import find, settings

import qcd
from properties.faults import FAULTS
from qcd import testing

QUICK = settings(max_examples=2000, database=None, derandomize=True)


@pytest.mark.long
def test_what_the_strategies_shrink_to():
    assert find(testing.dags(), lambda dag: dag[1], settings=QUICK) == (2, ((1, 2),))
    case = find(testing.markovian_cases(), lambda case: case.truth.arrows, settings=QUICK)
    assert (str(case.dims), case.tags, case.matrix.dtype) == ("2:2,2:1", (), float)
    assert str(find(testing.comb_cases(), lambda case: True, settings=QUICK).dims) == "2:1,2:1"
    assert str(find(testing.mixture_cases(), lambda case: True, settings=QUICK).dims) == "2:2,2:2"


@pytest.mark.long
def test_a_failure_names_the_law_shows_both_answers_and_replays(cli, tmp_path):
    (tmp_path / "mine.py").write_text(
        "from properties.faults import FAULTS\n"
        "def discover(matrix, dims):\n"
        "    print('chatter')\n"
        "    return FAULTS['MissesParallelArrows'](matrix, dims)\n"
    )
    arguments = ("check", "mine:discover", "--laws", "markovian-verdict,minimal-dag", "--max-side", 64)
    (failure,) = cli.json(*arguments, status=1)["failures"]
    assert (failure["law"], len(failure["expected"]["arrows"]), len(failure["actual"]["arrows"])) == (
        "minimal-dag",
        2,
        1,
    )
    assert failure["side"] <= 16
    text = cli(*shlex.split(failure["replay"])[1:], status=1).stdout
    assert all(word in text for word in ("minimal-dag", "expected: Markovian", "actual:   Markovian"))
    assert cli.json("check", "qcd:discover", "--replay", failure["file"])["passed"]
    assert cli.json("discover", failure["file"])["arrows"] == failure["expected"]["arrows"]


def raising(error):
    def function(matrix, dims):
        raise error

    return function


@pytest.mark.long
@pytest.mark.parametrize(
    ("function", "message"),
    [
        (raising(KeyError("oops")), "an exception: KeyError"),
        (raising(SystemExit(0)), "an exception: SystemExit"),
        (lambda matrix, dims: None, "expected a mapping"),
        (lambda matrix, dims: {"verdict": "yes"}, "verdict must be one of"),
        (lambda matrix, dims: {"verdict": "markovian", "layers": [[1]]}, "arrows must be a list"),
        (lambda matrix, dims: {"verdict": "ordered", "layers": [range(len(dims))]}, "parties 1 to 1 once"),
        (lambda matrix, dims: {"verdict": "unordered", "layers": [[1]]}, "must be null"),
        (lambda matrix, dims: {"verdict": "markovian", "layers": [[1]], "arrows": [(1, 0, 1)]}, "count from 1"),
        (lambda matrix, dims: {"verdict": "markovian", "layers": [[1]], "arrows": [{"source": 1}]}, "needs source"),
    ],
)
def test_exceptions_and_malformed_answers_are_failures(function, message, tmp_path):
    with pytest.raises(AssertionError, match=message):
        testing.assert_conforms(function, "markovian-verdict", examples=5, save_to=tmp_path)


@pytest.mark.long
def test_any_layering_that_the_process_respects_passes():
    def one_by_one(matrix, dims):
        answer = testing.literal(matrix, dims)
        return answer | {"layers": answer["layers"] and [[party] for layer in answer["layers"] for party in layer]}

    assert testing.check(one_by_one, examples=15, max_side=64).passed


@pytest.mark.long
@pytest.mark.parametrize(
    ("fault", "limit"),
    [
        ("DropsImaginaryParts", {"real": True}),
        ("AssumesQubits", {"dimensions": [2]}),
        ("DimensionOneIsAnArrow", {"dimensions": [2, 3]}),
        ("SkipsMarkovTest", {"families": ["markovian"]}),
        ("MissesSecondaryArrows", {"max_parties": 2}),
        ("MissesParallelArrows", {"max_side": 4}),
        ("NoRoomForNoise", {"tol": 1e-11}),
    ],
)
def test_a_run_can_be_limited_to_what_an_algorithm_claims(fault, limit):
    assert testing.check(FAULTS[fault], examples=15, **{"max_side": 64, **limit}).passed


def test_a_function_that_is_not_deterministic_is_still_reported():
    answers = iter([None])
    assert not testing.check(lambda m, d: next(answers, testing.literal(m, d)), "layers", examples=5).passed


@pytest.mark.long
def test_a_run_that_would_check_nothing_or_cannot_start_is_an_error(cli):
    with pytest.raises(qcd.InputError, match="nothing would be checked"):
        testing.check(testing.fast, "comb-verdict", families=["markovian"])
    assert "MODULE:FUNCTION" in cli.error("check", "discover")
    assert "Cannot import absent" in cli.error("check", "absent:discover")
    assert "has no 'absent'" in cli.error("check", "qcd:absent")
    assert "one of markovian, comb" in cli.error("check", "qcd:discover", "--families", "combs")
    assert "--max-side of at least 16" in cli.error("check", "qcd:discover", "--families", "mixture", "--max-side", 8)
