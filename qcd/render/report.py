"""A score report: one self-contained HTML page, with CSV and JSON beside it."""

import dataclasses
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from qcd.datasets.metrics import RATES, Marks
from qcd.datasets.scoring import FORMAT, GROUPINGS, VERSION, ScoredCase, Scores
from qcd.formats.files.atomic import PathLike, write_file
from qcd.formats.records.tables import csv_line
from qcd.render import charts
from qcd.render.figure import to_data_address, to_figure
from qcd.render.pictures import compared
from qcd.render.scene import Picture
from qcd.testing.judging.answers import Answer

_METRICS = (*RATES, "shd", "seconds")
_SHOWN_FAILURES = 6
_MOST_DRAWN_PARTIES = 12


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
    folder = Path(out)
    write_file(folder / "report.json", json.dumps(scores.to_dict(), indent=1) + "\n")
    write_file(folder / "summary.csv", "".join(map(csv_line, _summary_rows(scores))))
    write_file(folder / "results.csv", "".join(map(csv_line, _result_rows(scores))))
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("qcd.render", "."), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    page = environment.get_template("report.html.jinja").render(
        scores=scores,
        manifest=scores.dataset.manifest,
        recipe=json.dumps(scores.dataset.manifest["recipe"], indent=1),
        generator=f"{FORMAT} {VERSION}",
        noise_chart=_image(charts.accuracy_against_noise(scores)),
        shots_chart=_image(charts.accuracy_against_shots(scores)),
        time_chart=_image(charts.time_against_size(scores)),
        failures={
            name: _failures(each) for name, each in scores.outcomes.items() if not scores.tables[name]["baseline"]
        },
    )
    write_file(folder / "report.html", page)
    return folder / "report.html"


def _summary_rows(scores: Scores) -> Iterator[list[object]]:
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
            figures = (row[metric] and float(f"{row[metric][end]:.5g}") for metric in _METRICS for end in ends)
            yield [name, by, row["group"], row["cases"], row["unanswered"], *figures, VERSION]


def _result_rows(scores: Scores) -> Iterator[list[object]]:
    described = ("id", "suite", "family", "parties", "noise")
    yield ["algorithm", *described, *(field.name for field in dataclasses.fields(Marks)), "error", "version"]
    for name, outcomes in scores.outcomes.items():
        for entry, attempt, marks in outcomes:
            yield [name, *(entry.row[key] for key in described), *dataclasses.astuple(marks), attempt.error, VERSION]


def _failures(outcomes: list[ScoredCase]) -> dict[str, Any]:
    """The smallest failure of each kind first, so that one common fault does not hide the others."""
    wrong = sorted(
        (o for o in outcomes if not o.marks.correct), key=lambda o: (o.attempt.answer is None, o.entry.dims.side)
    )
    kinds = {(o.marks.true_verdict, o.marks.found_verdict, o.entry.row["family"]): o for o in reversed(wrong)}
    first = {o.entry.id for o in kinds.values()}
    return {
        "count": len(wrong),
        "shown": [_failure(o) for o in sorted(wrong, key=lambda o: o.entry.id not in first)[:_SHOWN_FAILURES]],
    }


def _failure(outcome: ScoredCase) -> dict[str, Any]:
    case, answer = outcome.entry.case, outcome.attempt.answer
    true, found = compared(case, answer)
    small = len(case.dims) <= _MOST_DRAWN_PARTIES
    only_extras = answer is not None and answer.is_right(case.truth)
    return {
        "row": outcome.entry.row,
        "true": str(Answer.of(case.truth)),
        "found": str(answer or outcome.attempt.error) + ("; other open subsystems or channels" if only_extras else ""),
        "true_image": _image(to_figure(Picture("", [true]))) if small else None,
        "found_image": _image(to_figure(Picture("", [found]))) if small and answer is not None else None,
    }


def _image(figure: Figure | None) -> str | None:
    return None if figure is None else to_data_address(figure)
