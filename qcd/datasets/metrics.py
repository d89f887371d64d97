"""How an answer is marked, and how marks are summed up with 95% intervals."""

import math
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from qcd.generators.case import Case
from qcd.processes.noise.uncertainty import DEFAULT_TOL
from qcd.testing.judging.answers import VERDICTS, Attempt
from qcd.testing.judging.laws import LAWS

_Z = 1.959964
NO_ANSWER = "no answer"
RATES = ("correct", "verdict", "order", "exact_dag", "precision", "recall", "terms")


@dataclass(frozen=True)
class Marks:
    """The four that concern the DAG are None unless the process is Markovian."""

    correct: float  # verdict, order and arrows together, and whatever else the answer has and the laws judge
    verdict: float
    order: float
    exact_dag: float | None
    shd: float | None
    precision: float | None
    recall: float | None
    seconds: float | None
    true_verdict: str
    found_verdict: str
    terms: float | None = None  # for a mixture of Markovian terms, if the algorithm ever gives terms

    @classmethod
    def of(cls, attempt: Attempt, case: Case, gives_terms: bool = False, is_exact: bool = False) -> "Marks":
        """A DAG that claims nothing has precision 1, and one with nothing to find has recall 1. No DAG scores 0."""
        answer, truth = attempt.answer, case.truth
        exact = shd = precision = recall = None
        if truth.arrows is not None:
            claimed = None if answer is None else answer.arrows
            gave_a_dag = claimed is not None
            true, found = set(truth.arrows), set(claimed or ())
            exact = float(gave_a_dag and found == true)
            shd = float(len({frozenset((arrow.source, arrow.target)) for arrow in true ^ found}))
            precision = len(true & found) / len(found) if found else float(gave_a_dag)
            recall = len(true & found) / len(true) if true else float(gave_a_dag)
        # Only terms are judged on inexact data, where they must add up to within the noise.
        optional = [
            law for law in LAWS.values() if law.needs and (is_exact or law.needs == "terms") and law.needs != "alpha"
        ]
        tol = max(DEFAULT_TOL, case.noise)
        broken = {
            law.needs for law in optional if answer and law.applies(answer, case) and law.fault(answer, case, tol)
        }
        terms, true_dags = None, {term.case.truth.arrows for term in truth.terms}
        if gives_terms and true_dags and None not in true_dags:
            dags = {term.arrows for term in (answer and answer.terms) or ()}
            terms = float(dags == true_dags and "terms" not in broken)
        verdict = (answer and answer.verdict) or NO_ANSWER
        return cls(
            correct=float(answer is not None and answer.is_right(truth) and not broken),
            verdict=float(verdict == truth.verdict),
            order=float(answer is not None and answer.has_right_order(truth)),
            exact_dag=exact,
            shd=shd,
            precision=precision,
            recall=recall,
            seconds=attempt.seconds,
            true_verdict=truth.verdict,
            found_verdict=verdict,
            terms=terms,
        )


class Figure(NamedTuple):
    value: float
    low: float
    high: float
    cases: int


def rate(values: Sequence[float]) -> Figure:
    """Wilson's interval. For values between 0 and 1 that are not just those two, it errs on the wide side."""
    n, mean = len(values), statistics.fmean(values)
    centre, half = mean + _Z**2 / (2 * n), _Z * math.sqrt(mean * (1 - mean) / n + _Z**2 / (4 * n * n))
    low, high = ((centre + sign * half) / (1 + _Z**2 / n) for sign in (-1, 1))
    return Figure(mean, min(mean, max(0.0, low)), max(mean, min(1.0, high)), n)


def mean_count(values: Sequence[float]) -> Figure:
    """A normal interval for a mean of counts, no narrower than the rule of three allows."""
    n, mean = len(values), statistics.fmean(values)
    half = max(_Z * statistics.stdev(values) / math.sqrt(n) if n > 1 else 0, 3 / n)
    return Figure(mean, max(0.0, mean - half), mean + half, n)


def median(values: Sequence[float]) -> Figure:
    """With the interval from order statistics."""
    ranked = sorted(values)
    k = max(0, math.floor((len(ranked) - _Z * math.sqrt(len(ranked))) / 2))
    return Figure(statistics.median(ranked), ranked[k], ranked[-1 - k], len(ranked))


def summarise(marks: Sequence[Marks]) -> dict[str, Any]:
    summary: dict[str, Any] = {"cases": len(marks), "unanswered": sum(m.found_verdict == NO_ANSWER for m in marks)}
    for name, method in {**dict.fromkeys(RATES, rate), "shd": mean_count, "seconds": median}.items():
        values = [value for each in marks if (value := getattr(each, name)) is not None]
        summary[name] = method(values)._asdict() if values else None
    pairs = Counter((each.true_verdict, each.found_verdict) for each in marks)
    summary["confusion"] = {true: {found: pairs[true, found] for found in (*VERDICTS, NO_ANSWER)} for true in VERDICTS}
    return summary
