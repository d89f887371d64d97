"""What a run judges, what it leaves out, and how it reports."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import qcd
from properties.faults import FAULTS
from qcd import generators as g
from qcd import testing
from qcd.testing.drawing.layouts import LAYOUTS, held_as

QUICK = {"examples": 3, "max_side": 16}


def always_unordered(matrix, dims):
    return {"verdict": "unordered"}


def causes(report):
    return {(failure.law, failure.cause) for failure in report.failures}


@pytest.mark.parametrize(("function", "law"), [(always_unordered, "minimal-dag"), (testing.literal, "mechanisms")])
def test_a_named_law_that_judged_nothing_is_not_passed(function, law):
    report = testing.check(function, law, **QUICK)
    assert (report.passed, report.failures, report.unjudged, report.laws) == (False, (), (law,), ())
    assert "ok" not in str(report).split()
    with pytest.raises(AssertionError, match=f"{law} judged nothing"):
        testing.assert_conforms(function, law, **QUICK)


def test_the_command_says_how_many_cases_each_law_judged(cli):
    options = ("check", "qcd.testing:literal", "--examples", 2, "--max-side", 8)
    result = cli.json(*options, "--laws", "mechanisms,minimal-dag,markovian-verdict", status=1)
    assert result["judged"] == {"markovian-verdict": result["draws"], "minimal-dag": result["draws"]}
    plain, verbose = cli(*options).stdout, cli(*options, "--verbose").stdout
    assert f"ok on {result['draws']} cases" in plain
    assert ("Tags" in plain, "Tags" in verbose) == (False, True)


def test_one_fault_does_not_fail_every_law():
    def failing_alone(matrix, dims):
        return 1 / (len(dims) - 1) and testing.literal(matrix, dims)

    assert {law for law, _ in causes(testing.check(failing_alone, **QUICK))} == {"markovian-verdict"}
    assert all(law.endswith("-verdict") for law, _ in causes(testing.check(always_unordered, **QUICK)))


def test_exotic_arrays_come_only_on_request():
    def subtracting(matrix, dims):
        assert np.abs(matrix - matrix.conj().T).max() < 1e-6
        return testing.literal(matrix, dims)

    assert testing.check(subtracting, "array-layout", **QUICK).passed
    (failure,) = testing.check(subtracting, "array-layout", exotic_arrays=True, **QUICK).failures
    assert failure.layout == "booleans"


def crashing_and_wrong(matrix, dims):
    """Like the paper's program: it fails on one party and on dimension 1, and is wrong on some others."""
    if len(dims) == 1:
        raise IndexError(f"index {len(matrix)} is out of bounds")
    if any(size == 1 for size, _ in dims):
        raise ValueError("an input is missing")
    return FAULTS["PairwiseMarginals"](matrix, dims)


@pytest.mark.long
def test_distinct_causes_are_reported_and_known_ones_can_be_left_out():
    index, missing, wrong = (
        "an exception: IndexError: index … is out of bounds",
        "an exception: ValueError: an input is missing",
        "it is called ordered",
    )
    for limits, expected in (
        ({}, {index, missing, wrong}),
        ({"min_parties": 2}, {missing, wrong}),
        ({"min_parties": 2, "skip_tags": "dimension-1"}, {wrong}),
    ):
        report = testing.check(crashing_and_wrong, "markovian-verdict", examples=3, max_side=32, **limits)
        assert {cause for _, cause in causes(report)} == expected


@pytest.mark.long
@pytest.mark.parametrize(
    ("condition", "most_crashes", "laws"), [("True", 4, set()), ("len(dims) == 1", 15, {"comb-verdict"})]
)
def test_a_function_that_kills_its_process_is_started_a_few_times_only(cli, condition, most_crashes, laws):
    Path("mine.py").write_text(
        "import os\ndef discover(matrix, dims):\n"
        f"    if {condition}:\n        open('deaths', 'a').write('.')\n        os._exit(3)\n"
        "    return {'verdict': 'markovian', 'layers': [range(1, len(dims) + 1)], 'arrows': []}\n"
    )
    result = cli.json("check", "mine:discover", "--examples", 2, "--max-side", 8, status=1)
    assert {failure["law"] for failure in result["failures"]} >= {"markovian-verdict", *laws}
    assert len(Path("deaths").read_text()) <= most_crashes


@pytest.mark.long
@pytest.mark.parametrize("rows", [4, 16, 64])
@pytest.mark.parametrize("layout", ["rows first", "columns first", "single precision"])
def test_the_printed_python_rebuilds_the_arguments(rows, layout, tmp_path):
    case = g.causal_model([(2, rows // 4), (2, 1)], [(1, 1, 2)], seed=0)
    (failure,) = testing.check(always_unordered, "markovian-verdict", cases=[case], save_to=tmp_path).failures
    names = {}
    exec(testing.Failure(failure.law, case, "", failure.file, layout=layout).python, names)
    given = held_as(layout, case.matrix)
    assert (names["dims"], names["matrix"].dtype, names["matrix"].strides) == (
        case.dims.to_list(),
        given.dtype,
        given.strides,
    )
    assert np.array_equal(names["matrix"], given)


def test_each_layout_holds_a_copy_of_the_same_entries():
    matrix = np.triu(np.ones((4, 4)))
    assert all(np.array_equal(held_as(name, matrix), matrix) for name in LAYOUTS)
    assert not any(np.shares_memory(held_as(name, matrix), matrix) for name in LAYOUTS)


@pytest.mark.long
def test_a_run_takes_the_users_own_cases(cli):
    chain = g.causal_model("2:2,2:2,2:1", [(1, 1, 2), (2, 1, 3)], seed=0)
    report = testing.check(testing.literal, cases=[chain, g.ocb(), g.random_commuting(3, 3, seed=0)])
    assert (report.passed, report.coverage.draws, report.judged["relabelling"], report.judged["minimal-dag"]) == (
        True,
        3,
        3,
        1,
    )
    drawn = testing.check(FAULTS["DiagonalOnly"], "minimal-dag", cases=testing.markovian_cases(kind="phase"))
    assert drawn.failures[0].case.dims.side <= 16
    suite = {"family": "markovian", "count": 2, "sweep": {"noise": [0, 0.001]}}
    qcd.datasets.generate({"suite": [suite]}, "set", jobs=1)
    assert cli.json("check", "qcd.testing:auto", "--tol", "auto", "--examples", 5, "--cases", "set")["draws"] == 4
    cli("check", "qcd.testing:literal", "--cases", "set", status=1)
    Path("own.py").write_text("import qcd\ncases = [qcd.generators.lugano()]\n")
    assert cli.json("check", "qcd:discover", "--cases", "own:cases")["judged"]["unordered-verdict"] == 1
    for cases, cause in (("set", "takes a strategy"), ([chain.process], "needs its truth"), ([], "No case fits")):
        with pytest.raises(qcd.InputError, match=cause):
            testing.check(testing.literal, cases=cases)


@pytest.mark.long
def test_one_line_gives_a_test_for_each_law(tmp_path):
    """Under xdist, with -k and a JUnit report. The last test calls `assert_conforms` once for each law."""
    from xml.etree import ElementTree

    (tmp_path / "test_mine.py").write_text(
        "import pytest, qcd.testing\nfrom qcd.testing import conformance, literal\n"
        "def faulty(matrix, dims):\n    return 1 / (len(dims) - 1) and literal(matrix.real, dims)\n"
        "quick = {'examples': 2, 'max_side': 8}\n"
        "test_mine = conformance(faulty, expected_failures={'minimal-dag': 'real only'}, **quick)\n"
        "test_named = conformance(literal, ['mechanisms'], **quick)\n"
        "@pytest.mark.parametrize('law', ['layers', 'terms'])\n"
        "def test_old(law):\n    qcd.testing.assert_conforms(literal, law, **quick)\n"
    )
    command = [sys.executable, "-m", "pytest", "-n", "2", "-k", "not noise", "--junitxml", "report.xml"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    cases = ElementTree.parse(tmp_path / "report.xml").iter("testcase")
    outcomes = {case.get("name"): "".join(each.get("type") or each.tag for each in case) or "passed" for case in cases}
    assert len(outcomes) == len(testing.LAWS) - 1 + 3
    expected = {
        "test_mine[markovian-verdict]": "failure",
        "test_mine[minimal-dag]": "pytest.xfail",
        "test_mine[relabelling]": "passed",
        "test_mine[mechanisms]": "pytest.skip",
        "test_mine[mixture-verdict]": "pytest.skip",
        "test_named[mechanisms]": "failure",
        "test_old[layers]": "passed",
        "test_old[terms]": "pytest.skip",
    }
    assert {name: outcomes[name] for name in expected} == expected
    assert "\nimport numpy as np\nmatrix = np.array([" in run.stdout


def test_conformance_refuses_what_it_cannot_use_when_it_is_collected():
    for options in ({"max_sid": 4}, {"laws": "layer"}, {"expected_failures": ["layer"]}):
        with pytest.raises(qcd.InputError):
            testing.conformance(testing.literal, **options)


MIXTURES = [g.random_mixture(2, chains=True, seed=seed) for seed in range(3)]


def true_terms(matrix, dims):
    (case,) = (case for case in MIXTURES if np.array_equal(case.matrix, matrix))
    terms = [
        {
            "weight": term.weight,
            "order": term.case.truth.order,
            "matrix": term.case.matrix,
            "arrows": term.case.truth.arrows,
        }
        for term in case.truth.terms
    ]
    return {"verdict": "mixture", "terms": terms}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda term: {}, None),
        (lambda term: {"matrix": None, "order": None}, None),
        (lambda term: {"weight": -7}, "not positive"),
        (lambda term: {"weight": term["weight"] / 2}, "do not sum to 1"),
        (lambda term: {"weight": 0.5}, "do not add up"),
        (lambda term: {"order": term["order"][::-1]}, "arrows run against"),
        (lambda term: {"order": term["order"][::-1], "arrows": None}, "stated order"),
        (lambda term: {"matrix": term["matrix"] * term["weight"]}, "trace of a process"),
        (lambda term: {"matrix": 9 * term["matrix"] - 2 * np.eye(16)}, "is not positive"),
        (lambda term: {"matrix": np.diag(np.eye(16)[0] * 4)}, "not a valid process"),
        (lambda term: {"matrix": g.ocb().matrix, "order": None}, "no causal order"),
        (lambda term: {"matrix": np.eye(3)}, "must be …×…"),
        (lambda term: {"weight": float("nan")}, "finite real number"),
    ],
)
@pytest.mark.long
def test_each_fault_in_the_terms_is_named(change, cause, tmp_path):
    def function(matrix, dims):
        answer = true_terms(matrix, dims)
        return answer | {"terms": [term | change(term) for term in answer["terms"]]}

    report = testing.check(function, "terms", cases=MIXTURES, save_to=tmp_path)
    assert report.passed if cause is None else cause in report.failures[0].cause
    assert cause is None or not testing.replay(function, report.failures[0].file).passed


def test_a_decomposition_with_a_negative_weight_scores_nothing(tmp_path):
    dataset = qcd.datasets.generate(
        {"suite": [{"family": "mixture", "chains": True, "count": 3}]}, tmp_path / "s", jobs=1
    )
    for name, weights in (("right", [0.4, 0.6]), ("wrong", [-7, 8])):
        answers = {}
        for entry in dataset:
            terms = [{"arrows": t.case.truth.arrows, "weight": w} for t, w in zip(entry.case.truth.terms, weights)]
            answers[entry.id] = {"verdict": "unordered", "terms": terms}
        (tmp_path / f"{name}.json").write_text(json.dumps(answers))
        scores = qcd.datasets.score(dataset, answers=[tmp_path / f"{name}.json"]).tables[f"{name}.json"]["overall"]
        assert scores["terms"]["value"] == scores["correct"]["value"] == (name == "right")


@pytest.mark.long
def test_our_decomposition_and_robustness_pass_and_wrong_claims_do_not(tmp_path):
    limits = {"families": ["mixture", "unordered"], "examples": 2, "max_side": 16, "dimensions": [2]}
    assert testing.check("qcd:decompose", ["terms", "mixture-claim"], **limits).passed
    assert testing.check("qcd:robustness", "robustness", **limits).passed

    def general(matrix, dims):
        return {"robustness": qcd.robustness(qcd.Process(matrix, dims), "general", accuracy=1e-4).robustness}

    def by_order(matrix, dims):
        return {"mixture": testing.literal(matrix, dims)["verdict"] != "unordered"}

    for function, law, cause in (
        (general, "robustness", "the robustness is too small"),
        (by_order, "mixture-claim", "a mixture is not recognised"),
        (lambda matrix, dims: {"verdict": "mixture"}, "mixture-claim", "it is wrongly called a mixture"),
    ):
        report = testing.check(function, save_to=tmp_path, **limits)
        assert causes(report) == {(law, cause)}
        assert not testing.replay(function, report.failures[0].file).passed
        assert "not a mixture of fixed orders; random robustness" in str(report) or function is by_order
        qcd.draw(report, tmp_path / "failure.dot")


@pytest.mark.long
def test_no_function_passes_by_declining_to_answer():
    assert not testing.check(lambda matrix, dims: {"verdict": "inconclusive"}, **QUICK).passed

    def shy(matrix, dims):
        return testing.literal(matrix, dims) if len(matrix) < 8 else {"verdict": "inconclusive"}

    assert "it has no verdict" in testing.check(shy, **QUICK).failures[0].actual


@pytest.mark.long
@pytest.mark.parametrize(("true_rate", "passes"), [(0.02, True), (0.12, False)])
def test_a_stated_rate_of_false_findings_is_tested(true_rate, passes):
    def stating_three_percent(matrix, dims):
        answer = testing.auto(matrix, dims)
        is_noisy = answer["uncertainty"]["kind"] != "exact"
        if is_noisy and abs(matrix[0, 0]) * 1e9 % 1 < true_rate:
            answer = {"verdict": "unordered"}
        return answer | {"alpha": 0.03}

    report = testing.check(stating_three_percent, ["noise", "false-findings"], tol="auto", examples=40, max_side=16)
    assert [failure.law for failure in report.failures] == ([] if passes else ["false-findings"])
    assert report.judged["false-findings"] == 240
