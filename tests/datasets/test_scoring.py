import csv
import json
import shutil

import pytest
import scipy.stats

import qcd
from qcd import datasets, generators
from qcd.datasets import metrics
from qcd.render.report import write_report
from qcd.testing.judging.answers import Answer, Attempt

UNRELIABLE = """
import os, pathlib, time
from qcd.testing import literal

def discover(matrix, dims):
    log = pathlib.Path("calls")
    calls = log.read_text() + "." if log.exists() else "."
    log.write_text(calls)
    print("chatter")
    actions = {2: lambda: os._exit(3), 4: lambda: time.sleep(600), 6: lambda: 1 / 0, 8: list}
    return actions.get(len(calls), lambda: literal(matrix, dims))()
"""
LINES_OF_LAST_WORD = """cell => {
    const range = document.createRange(), text = cell.lastChild;
    range.setStart(text, text.length - "discover_diagonal".length);
    range.setEnd(text, text.length);
    return range.getClientRects().length;
}"""


def marks(true, found):
    case = generators.causal_model("2:2x2,2:2,2:2", true, seed=0)
    answer = None if found is None else Answer("markovian", ((1,), (2,), (3,)), tuple(qcd.Arrow(*a) for a in found))
    result = metrics.Marks.of(Attempt(answer), case)
    return result.exact_dag, result.shd, result.precision, result.recall


def test_marks():
    chain = [(1, 1, 2), (2, 1, 3)]
    assert marks(chain, chain) == marks([], []) == (1, 0, 1, 1)
    assert marks(chain, []) == (0, 2, 1, 0)
    assert marks([], chain) == (0, 2, 0, 1)
    assert marks(chain, [(1, 1, 2), (3, 1, 2)]) == marks(chain, [(1, 2, 2), (2, 1, 3)]) == (0, 1, 0.5, 0.5)
    assert marks(chain, None) == (0, 2, 0, 0)
    assert marks([], None) == (0, 0, 0, 0)


@pytest.mark.parametrize("right", [0, 7, 20])
def test_rates_have_wilsons_interval(right):
    interval = metrics.rate([1] * right + [0] * (20 - right))
    assert (interval.low, interval.high) == pytest.approx(
        scipy.stats.binomtest(right, 20).proportion_ci(method="wilson"), abs=1e-6
    )


@pytest.mark.long
def test_a_crash_or_hang_costs_one_case_and_scoring_resumes(smoke, cli, tmp_path):
    (tmp_path / "unreliable.py").write_text(UNRELIABLE)
    arguments = ("score", smoke.folder, "unreliable:discover", "qcd:discover", "--time-limit", 3)
    tables = cli.json(*arguments)["algorithms"]
    assert tables["qcd:discover"]["overall"]["correct"]["value"] == 1
    assert tables["unreliable:discover"]["overall"]["correct"]["value"] == pytest.approx(1 - 4 / len(smoke))
    with open("qcd-report/results.csv", encoding="utf-8") as file:
        errors = [row["error"] for row in csv.DictReader(file) if row["error"]]
    assert all(
        word in error for word, error in zip(["crash", "time limit", "ZeroDivision", "malformed"], errors, strict=True)
    )
    (journal,) = tmp_path.glob("qcd-report/answers/unreliable*")
    journal.write_bytes(journal.read_bytes()[:-10])
    assert cli.json(*arguments)["algorithms"]["unreliable:discover"]["overall"]["unanswered"] == 4
    assert len((tmp_path / "calls").read_text()) == len(smoke) + 1
    (tmp_path / "unreliable.py").write_text(
        "from qcd.testing import literal\ndef discover(m, d):\n    return literal(m, d)\n"
    )
    assert cli.json(*arguments)["algorithms"]["unreliable:discover"]["overall"]["unanswered"] == 0


@pytest.mark.parametrize("layout", ["mapping", "list", "lines"])
def test_a_file_of_answers(smoke, tmp_path, layout):
    answers = {entry.id: Answer.of(entry.case.truth).to_dict() for entry in smoke[:10]}
    listed = [{"id": key, **answer} for key, answer in answers.items()]
    text = {
        "mapping": json.dumps(answers, indent=1),
        "list": json.dumps(listed),
        "lines": "\n".join(map(json.dumps, listed)),
    }
    (tmp_path / "a.json").write_text(text[layout], encoding="utf-8-sig")
    overall = datasets.score(smoke, answers=[tmp_path / "a.json"]).tables["a.json"]["overall"]
    assert (overall["correct"]["value"], overall["unanswered"]) == (10 / len(smoke), len(smoke) - 10)
    (tmp_path / "a.json").write_text(text[layout].replace(smoke[0].id, "stranger"))
    with pytest.raises(qcd.InputError, match="'stranger', which is not a case"):
        datasets.score(smoke, answers=[tmp_path / "a.json"])


@pytest.mark.long
def test_the_baselines_show_that_padding_stops_the_leak(tmp_path):
    suite = {"family": "markovian", "count": 400, "parties": 2, "edges": 1}
    data = datasets.generate(
        {"suite": [{**suite, "name": "padded", "padded": 1}, {**suite, "name": "tight"}]}, tmp_path, jobs=1
    )
    padded, tight = (row["exact_dag"] for row in datasets.score(data).tables["baseline: dimensions"]["by_suite"])
    assert tight["value"] == 1
    assert padded["value"] == pytest.approx(0.5, abs=0.075)  # three standard errors of a fair coin


def test_networks_go_to_the_functions_that_accept_them(tmp_path):
    suite = {
        "family": "markovian",
        "count": 2,
        "network": True,
        "max_parents": 2,
        "disguises": 5,
        "sweep": {"parties": [3, 40]},
    }
    scores = datasets.score(
        datasets.generate({"suite": [suite]}, tmp_path / "set", jobs=1), [qcd.discover, qcd.testing.literal]
    )
    assert [table["overall"]["correct"]["value"] for table in scores.tables.values()][:2] == [1, 0.5]
    assert write_report(scores, tmp_path / "report").exists()


@pytest.mark.long
def test_the_report_in_a_browser(smoke, tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    browser = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if browser is None:
        pytest.skip("no Chromium on the PATH")
    name = "=1+$\\frac$<script>document.title='run'</script>"
    scores = datasets.score(
        smoke,
        {
            "ours": "qcd:discover",
            name: "properties.faults:SkipsMarkovTest",
            "examples/my_discover.py:discover_diagonal": "properties.faults:DiagonalOnly",
        },
    )
    path, requests, errors = write_report(scores, tmp_path), [], []
    assert f"\n'{name}," in (tmp_path / "summary.csv").read_text(encoding="utf-8")
    with playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=browser).new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(path.as_uri())
        assert page.title() == "Scores on smoke"
        assert page.locator("#overall tbody th").all_inner_texts() == list(scores.tables)
        assert page.locator("#overall tbody td").nth(1).inner_text().startswith("100.0%")
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        true, found = (
            image.bounding_box() for image in page.locator(".failure:has(img[alt*=found])").first.locator("img").all()
        )
        assert true["x"] + true["width"] <= found["x"]
        page.get_by_text("By family").click()
        assert page.locator("#by-family").get_by_text("commuting").is_visible()
        page.set_viewport_size({"width": 390, "height": 800})
        boxes = [cell.bounding_box() for cell in page.locator("#overall tbody tr").first.locator("td").all()]
        assert max(box["x"] + box["width"] for box in boxes) <= 390
        assert page.evaluate("document.documentElement.scrollWidth <= window.innerWidth")
        for width in (390, 1000, 1200):
            page.set_viewport_size({"width": width, "height": 800})
            tables = page.locator("#verdicts .wide")
            assert tables.evaluate_all("all => all.map(each => each.scrollWidth <= each.clientWidth)") == [True] * 3
            assert page.locator("#overall tbody th").nth(2).evaluate(LINES_OF_LAST_WORD) == 1
    assert ([url for url in requests if not url.startswith("data:")], errors) == ([path.as_uri()], [])


def test_a_baseline_is_known_as_one_whatever_it_is_called(tmp_path, monkeypatch):
    dataset = qcd.datasets.generate({"suite": [{"family": "comb", "count": 1}]}, tmp_path / "set", jobs=1)
    guesses = {"a reworded name": lambda dims, process: Answer("unordered", None, None)}
    monkeypatch.setattr("qcd.datasets.scoring.baselines", lambda dataset, kept: guesses)
    scores = qcd.datasets.score(dataset)
    assert scores.tables["a reworded name"]["baseline"]
    assert "Mistakes" not in str(scores)
