"""What scores show in a terminal, in a notebook and on the report's page."""

import json
import re
from xml.etree import ElementTree

import pytest

import qcd
from qcd import datasets
from qcd.testing.judging.answers import Answer


def generate(folder, **suite):
    suite = {"family": "markovian", "count": 2, "parties": 2, "padded": 1, "edges": 1, **suite}
    return datasets.generate({"name": "trial", "suite": [suite]}, folder / "set", jobs=1)


def scored(dataset, change, name="mine.json"):
    """The scores of the true answers, with the keys that `change` gives for each case replaced."""
    path = dataset.folder.parent / name
    path.write_text(json.dumps({each.id: Answer.of(each.case.truth).to_dict() | change(each) for each in dataset}))
    return datasets.score(dataset, answers=[path])


def page(scores):
    return qcd.write_report(scores, scores.dataset.folder.parent / "report").read_text(encoding="utf-8")


def test_a_notebook_gets_one_cell_for_each_column(tmp_path):
    scores = scored(generate(tmp_path), lambda entry: {"arrows": []}, "a&b.json")
    table = ElementTree.fromstring(re.search("<table>.*?</table>", scores._repr_html_())[0])
    titles, mine, *baselines = ([cell.text for cell in row] for row in table.iter("tr"))
    cells = dict(zip(titles, mine, strict=True))
    assert [cells[key] for key in ("Algorithm", "Right", "Verdict", "SHD")] == ["a&b.json", "0.0%", "100.0%", "1.00"]
    assert len(baselines) == 5
    assert str(scores).startswith("a&b.json is right on 0 of the 2 cases")
    assert all(f"{title}: " in str(scores) for title in titles[1:-1])


def test_a_long_reason_keeps_its_advice(tmp_path):
    reason = "The matrix is odd" + ", and odder" * 30 + ". Try a larger tolerance."
    scores = scored(generate(tmp_path), lambda entry: {"error": reason})
    assert reason in " ".join(str(scores).split())
    assert reason in page(scores)


@pytest.mark.parametrize(
    ("kind", "wrong_at", "is_advised"),
    [
        ("perturbation", ["0.01"], True),
        ("white", ["0.01"], False),
        ("perturbation", [], False),
        ("perturbation", ["0.0", "0.01"], False),
    ],
)
def test_auto_is_advised_only_where_measurable_noise_is_the_trouble(tmp_path, kind, wrong_at, is_advised):
    dataset = generate(tmp_path, noise_kind=kind, sweep={"noise": [0, 0.01]})
    scores = scored(dataset, lambda entry: {"arrows": []} if entry.row["noise"] in wrong_at else {})
    assert ("qcd.testing:auto" in str(scores)) == is_advised


@pytest.mark.long
def test_discover_on_a_noisy_set_points_to_auto_which_then_is_right(tmp_path):
    dataset = generate(tmp_path, noise=0.001)
    alone = datasets.score(dataset, ["qcd:discover"])
    assert all("Score qcd.testing:auto" in text for text in (str(alone), alone._repr_html_(), page(alone)))
    both = str(datasets.score(dataset, {"exact": qcd.discover, "measuring": qcd.testing.auto}))
    assert both.startswith("measuring has the most right answers: 2 of the 2 cases")
    assert "Score qcd.testing:auto" not in both


def test_discover_on_shots_points_to_reconstruct():
    with pytest.raises(qcd.InputError, match="qcd:reconstruct"):
        qcd.testing.fast({"prepared": [[0]], "measured": [[0]]}, [(2, [2])])


@pytest.mark.parametrize(
    ("sweep", "charts"),
    [({}, []), ({"noise": [0, 0.01]}, ["Accuracy against noise"]), ({"input_dim": [2, 4]}, ["Time against size"])],
)
def test_a_chart_is_drawn_only_against_what_varies(tmp_path, sweep, charts):
    text = page(scored(generate(tmp_path, sweep=sweep), lambda entry: {"seconds": 1}))
    assert re.findall(r'alt="(\w+ against \w+)"', text) == charts


@pytest.mark.parametrize(
    ("change", "sentence", "is_red"),
    [
        ({"arrows": []}, "The answer misses the arrow", True),
        ({"verdict": "unordered", "layers": None, "arrows": None}, "The answer finds no causal order", False),
        ({"mechanisms": [[[1]], [[1]]]}, "a channel is wrong", False),
    ],
)
def test_a_failure_says_what_differs_and_mentions_red_only_if_it_is_drawn(tmp_path, change, sentence, is_red):
    text = page(scored(generate(tmp_path, count=1), lambda entry: change))
    assert sentence in text
    assert ("red arrow" in text, 'alt="The found graph"' in text) == (is_red, is_red)
