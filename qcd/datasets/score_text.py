"""How scores are worded and laid out: the columns with their meanings, the table, and the remarks under it.

A *case* is one process of a dataset, with its true causal structure, and a *suite* is a group of cases that were
generated with the same settings. The *baselines* are guesses that know nothing of causality. `tables` always stands for
`Scores.tables`, which holds the summaries of each algorithm's marks by its name.
"""

import html
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from qcd.datasets.baselines import BASELINES
from qcd.datasets.dataset import Dataset
from qcd.datasets.metrics import ScoredCase, is_given_exactly
from qcd.support.summary import Detail, Rows, counted
from qcd.testing.judging.wording import message_lines

Tables: TypeAlias = Mapping[str, Mapping[str, Any]]

_SHOWN_REASONS = 5  # the most reasons for missing answers that are printed for each algorithm
_SHOWN_SUITES = 3  # the most suites with wrong answers that are printed for each algorithm


class Column(NamedTuple):
    """One score as a column of a table. Its value is multiplied by `scale`, and shown with `digits` decimals."""

    title: str
    meaning: str
    scale: float = 100
    digits: int = 1
    unit: str = "%"

    def number(self, value: float) -> str:
        """A value of this score as text, without the unit: "33.3" for a share of one third."""
        return f"{value * self.scale:.{self.digits}f}"


# Each score that has an interval, under its key in a summary of marks.
_COLUMNS = {
    "correct": Column("Right", "the share of cases with the whole answer right, including any channels that it gives"),
    "verdict": Column("Verdict", "the share with the right verdict: Markovian, non-Markovian comb, or not ordered"),
    "order": Column("Order", "the share with a causal order that the process respects, or rightly with none"),
    "exact_dag": Column("Exact DAG", "the share of the Markovian cases with exactly the true arrows"),
    "precision": Column(
        "Precision", "the mean share of claimed arrows that are true; 100% for an empty DAG, 0% for no DAG"
    ),
    "recall": Column("Recall", "the mean share of true arrows that are found. Both count the Markovian cases only"),
    "terms": Column("Terms", "the share of mixtures of Markovian processes whose terms get their true DAGs"),
    "shd": Column("SHD", "structural Hamming distance, the mean number of party pairs with a wrong arrow", 1, 2, ""),
    "seconds": Column("Time/ms", "the median time for one case", 1000, 2, ""),
}


def columns(tables: Tables) -> dict[str, Column]:
    """The columns to show. A score that applies to no case and no algorithm, such as "terms", is left out."""
    return {key: each for key, each in _COLUMNS.items() if any(table["overall"][key] for table in tables.values())}


def headline(tables: Tables, dataset: Dataset) -> str:
    """Which algorithm has the most right answers, and how many."""
    cases = f"{counted(len(dataset), 'case', 'cases')} of “{dataset.recipe.name}”"
    right = {
        name: round(table["overall"]["correct"]["value"] * len(dataset))
        for name, table in tables.items()
        if not table["baseline"]
    }
    if not right:
        return f"Scores of the baselines on the {cases}"
    most = max(right.values())
    best = [name for name, count in right.items() if count == most]
    if len(best) > 1:
        return f"{len(best)} algorithms tie with the most right answers: {most} of the {cases}"
    return f"{best[0]} {'has the most right answers:' if len(right) > 1 else 'is right on'} {most} of the {cases}"


def text_table(tables: Tables) -> list[str]:
    """The overall scores as lines for a terminal, with each column as wide as its widest cell."""
    cells = _cells(tables)
    first, *widths = (max(map(len, column)) for column in zip(*cells))
    return ["  ".join(["", name.ljust(first), *map(str.rjust, row, widths)]) for name, *row in cells]


def html_table(tables: Tables) -> str:
    """The overall scores as a table for a notebook, with one cell for each column. All text is escaped."""

    def row(cells: list[str], tag: str) -> str:
        name, *rest = map(html.escape, cells)
        numbers = "".join(f'<{tag} style="text-align:right">{cell}</{tag}>' for cell in rest)
        return f'<tr><th style="text-align:left">{name}</th>{numbers}</tr>'

    titles, *rows = _cells(tables)
    return (
        f"<table><thead>{row(titles, 'th')}</thead><tbody>{''.join(row(each, 'td') for each in rows)}</tbody></table>"
    )


def legend(tables: Tables) -> Rows:
    """The rows that say what the columns and the baselines are."""
    baselines = ["They guess without any test of causality. A score means something only if it beats theirs."]
    baselines += [f"“{name.partition(': ')[2]}” {guess}." for name, guess in BASELINES.items()]
    meanings = [f"{each.title}: {each.meaning}" for each in columns(tables).values()]
    return [
        ("Columns", [*meanings, "No answer: the cases that ended in an error, a time-out or an unreadable answer"]),
        ("Baselines", baselines),
    ]


def worst_suites(name: str, losses: Sequence[Mapping[str, Any]]) -> list[str]:
    """The suites in which an algorithm is not always right, the worst first. All but three are details."""
    lines = [
        f"  {loss['lost']} of {counted(loss['cases'], 'case', 'cases')} in the suite “{loss['kind']}”"
        for loss in losses
        if loss["by"] == "suite"
    ]
    if not lines:
        return []
    first, rest = lines[:_SHOWN_SUITES], lines[_SHOWN_SUITES:]
    where = f" in {len(lines)} suites, most often on" if rest else " on"
    return [f"{name} is wrong or gives no answer{where}:", *first, *map(Detail, rest)]


def reasons_for_no_answer(name: str, outcomes: Sequence[ScoredCase]) -> Rows:
    """A row for each of the commonest reasons why an algorithm's answers are missing or were rejected."""
    alike = defaultdict(list)  # messages that differ only in their numbers
    for entry, attempt, _ in outcomes:
        if attempt.answer is None:
            alike[re.sub(r"\d[\d.e+-]*", "", str(attempt.error))].append((entry.id, str(attempt.error)))
    reasons = []
    for group in sorted(alike.values(), key=len, reverse=True)[:_SHOWN_REASONS]:
        example, error = group[0]
        where = f"{len(group)} cases, such as {example}" if len(group) > 1 else f"the case {example}"
        reasons.append([f"{name}, on {where}:", *(f"  {line}" for line in message_lines(error))])
    if len(alike) > _SHOWN_REASONS:
        others = counted(len(alike) - _SHOWN_REASONS, "other reason", "other reasons")
        reasons.append([f"{name} has {others}. The report's results.csv lists them."])
    return [("No answer", lines) for lines in reasons]


def noise_advice(outcomes: Mapping[str, Sequence[ScoredCase]], dataset: Dataset) -> list[str]:
    """Sentences that suggest qcd.testing:auto, if some algorithm is right on under half of the noisy matrices.

    White noise does not count, since it leaves a valid process, in which no noise can be measured. Nor does an
    algorithm that does no better without noise.
    """
    white = {plan.suite for plan, _ in dataset.recipe.variants() if plan.settings.get("noise_kind") == "white"}
    lines = []
    for name, cases in outcomes.items():
        exact = [each.marks.correct for each in cases if is_given_exactly(each.entry)]
        noisy = [
            each.marks.correct
            for each in cases
            if float(each.entry.row["noise"]) and each.entry.row["suite"] not in white
        ]
        if sum(noisy) < len(noisy) / 2 and (not exact or sum(exact) / len(exact) > sum(noisy) / len(noisy)):
            lines.append(f"{name} is right on {sum(noisy):.0f} of {counted(len(noisy), 'noisy case', 'noisy cases')}.")
    return lines and [
        *lines,
        "Score qcd.testing:auto too. It is qcd:discover, but measures the noise and allows for it.",
    ]


def _cells(tables: Tables) -> list[list[str]]:
    """The texts in the table of overall scores: a row of titles, and then a row for each algorithm."""
    shown = columns(tables)
    rows = [["Algorithm", *(column.title for column in shown.values()), "No answer"]]
    for name, table in tables.items():
        overall = table["overall"]
        scores = [
            each.number(overall[key]["value"]) + each.unit if overall[key] else "–" for key, each in shown.items()
        ]
        rows.append([name, *scores, str(overall["unanswered"])])
    return rows
