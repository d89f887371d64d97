"""How an answer is marked, and how marks are summed up with 95% intervals.

A *case* is one process of a dataset, with its true causal structure. An algorithm's *answer* gives a verdict, a causal
order and arrows. It may have *optional parts*: the outputs that influence nothing, the channels, whether the process is
a mixture of orders, bounds on its robustness, and the *terms* W_k of a mixture W = Σ q_k W_k. An *attempt* is an
answer, or the reason why there is none. A *mark* is a number that compares one aspect of an answer with the truth.
"""

import math
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from qcd.datasets.dataset import Entry
from qcd.generators.case import Case
from qcd.processes.noise.uncertainty import DEFAULT_TOL
from qcd.testing.judging.answers import VERDICTS, Answer, Attempt
from qcd.testing.judging.laws import LAWS

_Z = 1.959964  # a normal variable lies within this many standard deviations of its mean with probability 95%
NO_ANSWER = "no answer"  # stands in for the verdict where an algorithm gave none
RATES = ("correct", "verdict", "order", "exact_dag", "precision", "recall", "terms")  # the marks from 0 to 1


@dataclass(frozen=True)
class Marks:
    """How one answer compares with the truth. A mark for right or wrong is 1 or 0.

    `exact_dag`, `shd`, `precision` and `recall` concern the DAG, and are None unless the process is Markovian.
    """

    correct: float  # whether verdict, order and arrows are all right, and no optional part is found to be wrong
    verdict: float  # whether the verdict is the true one
    order: float  # whether the process has the claimed causal order, or has none if none is claimed
    exact_dag: float | None  # whether the arrows are exactly the true ones
    shd: float | None  # the structural Hamming distance: the pairs of parties between which some arrow is wrong
    precision: float | None  # the share of the claimed arrows that are true
    recall: float | None  # the share of the true arrows that were claimed
    seconds: float | None  # the time that the answer took
    true_verdict: str
    found_verdict: str
    # For a mixture of Markovian processes: whether the answer's terms have the true DAGs and are a valid decomposition.
    # It is None for any other process, and for an algorithm that never gives terms.
    terms: float | None = None

    @classmethod
    def of(cls, attempt: Attempt, case: Case, gives_terms: bool = False, is_exact: bool = False) -> "Marks":
        """The marks of an algorithm's attempt at a case.

        A DAG without arrows has precision 1, and any DAG has recall 1 if there are no true arrows. An answer without a
        DAG gets 0 for both. `gives_terms` says whether the algorithm gives the terms of a mixture for any case.
        `is_exact` says whether the algorithm got the exact process, and not a noisy one or measurement results. If it
        did not, the terms are the only optional part that is checked.
        """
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
        broken = faults_in_optional_parts(answer, case, is_exact) if answer else {}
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


class ScoredCase(NamedTuple):
    """One case of the dataset, with one algorithm's attempt at it and the marks of that attempt."""

    entry: Entry
    attempt: Attempt
    marks: Marks


def is_given_exactly(entry: Entry) -> bool:
    """Whether algorithms get the case's exact process, and not a noisy one or measurement results."""
    return not float(entry.row["noise"]) and not entry.shot_count


def faults_in_optional_parts(answer: Answer, case: Case, is_exact: bool) -> dict[str, str]:
    """What is wrong with each optional part of an answer, by its key, as in {"mechanisms": "a channel is wrong"}.

    Unless the algorithm got the exact process, only the terms are judged. They must then add up to within the noise.
    """
    faults = {}
    for law in LAWS.values():
        is_judged = law.needs not in (None, "alpha") if is_exact else law.needs == "terms"
        if is_judged and law.applies(answer, case) and (fault := law.fault(answer, case, max(DEFAULT_TOL, case.noise))):
            faults[str(law.needs)] = fault
    return faults


class ValueWithInterval(NamedTuple):
    """A statistic over a number of `cases`, with the ends `low` and `high` of its 95% confidence interval."""

    value: float
    low: float
    high: float
    cases: int


def rate(values: Sequence[float]) -> ValueWithInterval:
    """The mean of marks from 0 to 1, with Wilson's 95% interval. For fractional marks it errs on the wide side."""
    n, mean = len(values), statistics.fmean(values)
    centre, half = mean + _Z**2 / (2 * n), _Z * math.sqrt(mean * (1 - mean) / n + _Z**2 / (4 * n * n))
    low, high = ((centre + sign * half) / (1 + _Z**2 / n) for sign in (-1, 1))
    return ValueWithInterval(mean, min(mean, max(0.0, low)), max(mean, min(1.0, high)), n)


def mean_count(values: Sequence[float]) -> ValueWithInterval:
    """The mean of n counts, with the 95% interval ± 1.96 s/√n, where s is their standard deviation.

    The half-width is at least 3/n (the rule of three), so that equal counts do not claim certainty. The lower end is at
    least 0.
    """
    n, mean = len(values), statistics.fmean(values)
    half = max(_Z * statistics.stdev(values) / math.sqrt(n) if n > 1 else 0, 3 / n)
    return ValueWithInterval(mean, max(0.0, mean - half), mean + half, n)


def median(values: Sequence[float]) -> ValueWithInterval:
    """The median of n values, with a 95% interval between the values about 0.98 √n ranks below and above it."""
    ranked = sorted(values)
    k = max(0, math.floor((len(ranked) - _Z * math.sqrt(len(ranked))) / 2))
    return ValueWithInterval(statistics.median(ranked), ranked[k], ranked[-1 - k], len(ranked))


def summarise(marks: Sequence[Marks]) -> dict[str, Any]:
    """The JSON summary of many marks: each mark's mean with its interval, and the median time.

    `confusion[true][found]` counts the cases with each pair of verdicts. A mark that applies to no case is None.
    """
    summary: dict[str, Any] = {"cases": len(marks), "unanswered": sum(m.found_verdict == NO_ANSWER for m in marks)}
    for name, method in {**dict.fromkeys(RATES, rate), "shd": mean_count, "seconds": median}.items():
        values = [value for each in marks if (value := getattr(each, name)) is not None]
        summary[name] = method(values)._asdict() if values else None
    pairs = Counter((each.true_verdict, each.found_verdict) for each in marks)
    summary["confusion"] = {true: {found: pairs[true, found] for found in (*VERDICTS, NO_ANSWER)} for true in VERDICTS}
    return summary
