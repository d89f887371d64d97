"""A score report: one self-contained HTML page, with CSV and JSON beside it.

The report shows how well algorithms for causal discovery did on a dataset. A *case* is one process of the dataset, with
its known causal structure, and its *family* is the kind of process that was generated, such as "comb". An answer to a
case gets *marks*, such as 1 or 0 for a right or wrong verdict. A *score* sums up one mark over a *group* of cases, such
as those of one family or one noise level, and comes with a 95% interval.
"""

import dataclasses
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jinja2

from qcd.datasets import score_text
from qcd.datasets.baselines import BASELINES
from qcd.datasets.metrics import RATES, Marks, ScoredCase, faults_in_optional_parts, is_given_exactly
from qcd.datasets.scoring import FORMAT, GROUPINGS, VERSION, Scores
from qcd.formats.files.atomic import PathLike, write_file
from qcd.formats.records.tables import csv_line
from qcd.render import charts
from qcd.render.figure import to_data_address, to_figure
from qcd.render.pictures import true_and_found_scenes
from qcd.render.scene import Picture
from qcd.support.errors import InputError, check_path
from qcd.testing.judging.answers import Answer
from qcd.testing.judging.wording import describe_answer, differences, message_lines

_METRICS = (*RATES, "shd", "seconds")
_SHOWN_FAILURES = 6  # for each algorithm
_MOST_DRAWN_PARTIES = 12  # a failure with more is described in words alone


def write_report(scores: Scores, out: PathLike) -> Path:
    """Write scores as report.html, report.json, summary.csv and results.csv.

    Args:
        scores: What `qcd.datasets.score` returned.
        out: The folder for the four files.

    Returns:
        The path of the page.

    >>> import qcd
    >>> dataset = qcd.datasets.generate({"suite": [{"family": "comb", "count": 2}]}, "combs", jobs=1)
    >>> write_report(qcd.datasets.score(dataset), "report").name
    'report.html'
    """
    if not isinstance(scores, Scores):
        raise InputError(f"scores must be the result of qcd.datasets.score; got {type(scores).__name__}.")
    folder = check_path("out", out)
    write_file(folder / "report.json", json.dumps(scores.to_dict(), indent=1) + "\n")
    write_file(folder / "summary.csv", "".join(map(csv_line, _summary_rows(scores))))
    write_file(folder / "results.csv", "".join(map(csv_line, _result_rows(scores))))
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("qcd.render", "."), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    drawn = {
        "Accuracy against shots": charts.accuracy_against_shots(scores),
        "Accuracy against noise": charts.accuracy_against_noise(scores),
        "Time against size": charts.time_against_size(scores),
    }
    page = environment.get_template("report.html.jinja").render(
        scores=scores,
        manifest=scores.dataset.manifest,
        recipe=json.dumps(scores.dataset.manifest["recipe"], indent=1),
        generator=f"{FORMAT} {VERSION}",
        headline=score_text.headline(scores.tables, scores.dataset),
        columns=score_text.columns(scores.tables),
        baselines=BASELINES,
        advice=scores._advice(),
        charts={title: to_data_address(figure) for title, figure in drawn.items() if figure is not None},
        failures={name: _failures_to_show(each) for name, each in scores._algorithms.items()},
    )
    write_file(folder / "report.html", page)
    return folder / "report.html"


def _summary_rows(scores: Scores) -> Iterator[list[object]]:
    """The rows of summary.csv: for each algorithm and group of cases, every score with the ends of its interval."""
    ends = {"value": "", "low": "_low", "high": "_high"}
    yield [
        "algorithm",
        "by",
        "group",
        "cases",
        "unanswered",
        *(m + end for m in _METRICS for end in ends.values()),
        "version",
    ]
    for name, table in scores.tables.items():
        groups = [("overall", {"group": "all", **table["overall"]})]
        groups += [(by, row) for by in GROUPINGS for row in table[f"by_{by}"]]
        for by, row in groups:
            numbers = (row[metric] and float(f"{row[metric][end]:.5g}") for metric in _METRICS for end in ends)
            yield [name, by, row["group"], row["cases"], row["unanswered"], *numbers, VERSION]


def _result_rows(scores: Scores) -> Iterator[list[object]]:
    """The rows of results.csv: one for each algorithm and case, with the marks that the answer got."""
    described = ("id", "suite", "family", "parties", "noise")
    yield ["algorithm", *described, *(field.name for field in dataclasses.fields(Marks)), "error", "version"]
    for name, outcomes in scores.outcomes.items():
        for entry, attempt, marks in outcomes:
            yield [name, *(entry.row[key] for key in described), *dataclasses.astuple(marks), attempt.error, VERSION]


def _failures_to_show(outcomes: list[ScoredCase]) -> dict[str, Any]:
    """How many cases an algorithm got wrong, and the six of them that the page shows.

    The smallest case of each kind of mistake (true verdict, found verdict and family) comes first, so that one common
    fault does not hide the others.
    """
    wrong = sorted(
        (o for o in outcomes if not o.marks.correct), key=lambda o: (o.attempt.answer is None, o.entry.dims.side)
    )
    kinds = {(o.marks.true_verdict, o.marks.found_verdict, o.entry.row["family"]): o for o in reversed(wrong)}
    first = {o.entry.id for o in kinds.values()}
    return {
        "count": len(wrong),
        "shown": [_describe_failure(o) for o in sorted(wrong, key=lambda o: o.entry.id not in first)[:_SHOWN_FAILURES]],
    }


def _describe_failure(outcome: ScoredCase) -> dict[str, Any]:
    """What the page shows of one wrong answer: the truth and the answer in words and as graphs, and what differs.

    The answer gets no graph if it claims neither a DAG nor a hidden cause, or if its graph would be the true one again.
    """
    entry, answer = outcome.entry, outcome.attempt.answer
    case = entry.case
    true, found = true_and_found_scenes(case, answer)
    scenes = {"true": true}
    if answer is None:
        found_text, mistakes = "no answer", ["Reason: " + " ".join(message_lines(str(outcome.attempt.error)))]
    else:
        found_text, mistakes = describe_answer(answer, case.dims), differences(answer, case)
        faults = faults_in_optional_parts(answer, case, is_given_exactly(entry))
        mistakes += [f"In the answer's “{key}”, {fault}." for key, fault in faults.items()]
        has_graph = answer.arrows is not None or any(node.latent for node in found.nodes.values())
        if has_graph and found != true:
            scenes["found"] = found
    if len(case.dims) > _MOST_DRAWN_PARTIES:
        scenes = {}
    return {
        "row": entry.row,
        "true": describe_answer(Answer.of(case.truth), case.dims),
        "found": found_text,
        "mistakes": mistakes,
        "images": {side: to_data_address(to_figure(Picture("", [scene]))) for side, scene in scenes.items()},
        "has_red_arrow": any(edge.kind == "wrong" for scene in scenes.values() for edge in scene.edges),
    }
