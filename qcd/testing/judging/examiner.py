"""The main loop of `check`: call the algorithm on case after case, and judge each answer by the laws.

A *case* is a process together with its true causal structure, and its *family* is "markovian", "comb", "mixture" or
"unordered". Some cases are fixed. Others are drawn at random by Hypothesis, a Python library for random tests, which
can also *shrink* a failing case to a smaller one. A `Draw` is a case with the list of changes to try on it.

An algorithm's *verdict* is "markovian", "ordered" or "unordered". A *law* is one requirement on its answers; `laws.py`
has the table of them. The *cause* of a failure is a short phrase for how the law was broken, such as "an arrow is
missing". A run goes through these steps:

1. Call the algorithm once on each case, and judge that one answer by every law that needs no further call.
2. If the answer was right, change the case in ways that should make no difference (renumber the parties, say), call
   the algorithm again, and judge the new answers. So an answer that was wrong already does not break these laws too.
3. Repeat the first few failures in a new Python process. If a failure is gone there, the algorithm keeps some state
   between calls, and the failure is reported under the law "earlier-calls".
4. After the last case, if the answers state a false-positive rate `alpha`, test that rate on many noisy cases.
5. Let Hypothesis search for smaller cases that fail in the same ways.

The run stops early at a hang, after too many crashes, and if answers depend on earlier calls.
"""

import functools
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from qcd.generators.case import Case
from qcd.generators.noise import add_noise
from qcd.testing.drawing import draws
from qcd.testing.drawing.coverage import Coverage, features
from qcd.testing.drawing.draws import Draw
from qcd.testing.drawing.layouts import READ_ONLY
from qcd.testing.drawing.scope import Scope
from qcd.testing.judging.answers import Answer, Attempt
from qcd.testing.judging.history import CallHistory
from qcd.testing.judging.laws import EARLIER_CALLS, LAWS, JudgedBy, Trial, family_of, has_measurable_noise, verdict_law
from qcd.testing.report import Failure
from qcd.testing.runners.running import AlgorithmCall, Runner

# The most failures, each with a different cause, that are reported for one law. It keeps the report short.
_MAX_CAUSES_PER_LAW = 4
# The most failures of a run that are repeated in a new process. Each repeat has to start Python at least once.
_MAX_REPEATED_FAILURES = 3
# A counterexample whose matrix has at most this many rows is small enough to study, and is not shrunk.
_ROWS_SMALL_ENOUGH = 16
# The run stops after this many crashes in a row, or this many in all. Each crash costs the start of a new process.
_MAX_CRASHES_IN_A_ROW = 4
_MAX_CRASHES = 25
# The test of a stated false-positive rate makes this many calls for each of `examples`: 360 calls by default.
_NOISY_CALLS_PER_EXAMPLE = 6
# That test uses matrices with at most this many rows, so that its many calls are quick.
_MAX_ROWS_FOR_RATE_TEST = 64
# That test wrongly fails an algorithm which keeps to its stated rate with at most this probability.
_RATE_TEST_SIGNIFICANCE = 1e-4


@dataclass(frozen=True)
class CheckSettings:
    """The arguments of one call of `check`, after they have been validated."""

    laws: Sequence[str]  # the names of the laws to run, in the order of `LAWS`
    scope: Scope  # which cases the algorithm claims to handle, and its tolerance
    examples: int  # the number of random cases for each family of processes
    seed: int
    stop_early: bool  # whether the first failure ends the run
    judged_elsewhere: Collection[str] = ()  # the laws that other tests of the same pytest suite run


class _FailureKind(NamedTuple):
    """A law and one cause for which it was broken. The report shows the smallest counterexample of each kind."""

    law: str
    cause: str


class _CallRecord(NamedTuple):
    """One finished call of the algorithm: the case that it was about, its arguments, and what came back."""

    trial: Trial
    call: AlgorithmCall
    attempt: Attempt


class _StopRun(BaseException):
    """Raised to end the run early, with the reason as its message. It is no Exception, so Hypothesis lets it pass."""


def cause_of_failure(name: str, attempt: Attempt, case: Case, tol: float) -> str | None:
    """A short phrase for how one call of the algorithm broke the law `name`, such as "an arrow is missing".

    It is None if the law holds or does not apply to this answer. A call that gave no answer breaks every law about
    answers, and the cause is then its error. `tol` is the algorithm's tolerance, as a relative norm.
    """
    law = LAWS[name]
    if law.judged_by is JudgedBy.ARGUMENTS:
        return f"it changed {attempt.changed}" if attempt.changed else None
    if attempt.answer is None:
        return _error_without_values(attempt)
    return law.fault(attempt.answer, case, tol) if law.applies(attempt.answer, case) else None


def _error_without_values(attempt: Attempt) -> str:
    """The error of a call that gave no answer, with "…" for the parts that vary from case to case.

    For example, "index 4 is out of bounds" and "index 16 is out of bounds" both become "index … is out of bounds", and
    so count as one cause. A malformed answer comes with a form of its error that leaves out the offending value. Of
    the algorithm's own exception we have only the text, in which the common ending "; got VALUE" is left out too.
    """
    return re.sub(r"[\d.]*\d|; got .*", "…", attempt.general_error or attempt.error or "")


class _CrashLog:
    """The calls on which the algorithm's process ended, as after a segmentation fault. An exception is no crash."""

    def __init__(self) -> None:
        """Start with no crashes."""
        self.total = 0
        self._in_a_row = 0
        self._sizes: set[tuple[int, int]] = set()  # (parties, rows of the matrix) for each case that crashed it

    def record(self, case: Case, attempt: Attempt) -> None:
        """Take note of one call, whether it crashed or not. A call that did not crash ends a series of crashes."""
        if attempt.has_crashed:
            self.total += 1
            self._in_a_row += 1
            self._sizes.add((len(case.dims), case.dims.side))
        else:
            self._in_a_row = 0

    def expects_crash_on(self, case: Case) -> bool:
        """Whether the algorithm has crashed on a case with the same number of parties and the same size of matrix."""
        return (len(case.dims), case.dims.side) in self._sizes

    @property
    def has_too_many(self) -> bool:
        """Whether the run should stop, because the last 4 calls have crashed, or 25 calls in all."""
        return self._in_a_row >= _MAX_CRASHES_IN_A_ROW or self.total >= _MAX_CRASHES


class Examiner:
    """One run of the laws on one algorithm. Call `run` once, and then read the results from the attributes.

    Attributes:
        coverage: What kinds of case the algorithm was given.
        judged: For each law, the number of calls that it judged.
        failures: For each law and cause, the failure with the smallest matrix.
        answer_keys: The parts that at least one answer had, such as "verdict", "open" or "alpha".
        skipped_after_crashes: The number of cases that were left out because a case of their size had crashed it.
    """

    def __init__(self, settings: CheckSettings, runner: Runner, history: CallHistory) -> None:
        """`runner` calls the algorithm. `history` records the calls, and can repeat them in a new process."""
        self.settings, self.runner, self.history = settings, runner, history
        self.coverage = Coverage()
        self.judged: Counter[str] = Counter()
        self.failures: dict[_FailureKind, Failure] = {}
        self.answer_keys: set[str] = set()
        self.skipped_after_crashes = 0
        self._draw_that_failed: dict[_FailureKind, Draw] = {}  # where each failure came from, for shrinking it
        self._times_failed: Counter[_FailureKind] = Counter()  # counts every failure, also those that are not kept
        self._crashes = _CrashLog()
        self._repeated_failures = 0  # how many failures have been repeated in a new process
        self._cases_for_rate_test: list[Case] = []

    def run(self, cases: Iterable[Draw], progress: Callable[[str], None]) -> str | None:
        """Go through the five steps that the module's docstring lists, on these cases.

        `progress` is called with the name of each law when that law gets its first case. The result is None if the run
        reached its end, and otherwise the reason why it stopped, in words for the report.
        """
        announce_once = functools.cache(progress)
        try:
            for draw in cases:
                if laws := self._laws_to_try(draw):
                    for name in laws:
                        announce_once(name)
                    self.coverage.add(features(draw.case))
                    self._examine(draw, laws)
            for name in self.settings.laws:
                if LAWS[name].judged_by is JudgedBy.ERROR_RATE:
                    self._test_stated_rate(name)
            self._drop_failures_from_writing_to_read_only_arrays()
            self._shrink_counterexamples()
        except _StopRun as stop:
            return str(stop)
        return None

    def _laws_to_try(self, draw: Draw) -> list[str]:
        """The names of the laws to try on this case. The list is empty if the case is to be left out.

        A law is tried if it is about the case's family. A law that changes the case, as by renumbering its parties,
        costs another call, and so is tried only on the cases that list it in `draw.changes`.
        A case is left out if it is outside the user's limits, or if a case of its size has crashed the algorithm. The
        second reason is counted in `skipped_after_crashes`.
        """
        if not self.settings.scope.is_within_user_limits(draw.case):
            return []
        family = family_of(draw.case)
        laws = [name for name in self.settings.laws if family in LAWS[name].families]
        laws = [name for name in laws if LAWS[name].change is None or name in draw.changes]
        if laws and self._crashes.expects_crash_on(draw.case):
            self.skipped_after_crashes += 1
            return []
        return laws

    def _examine(self, draw: Draw, laws: list[str]) -> None:
        """Judge the algorithm on one case by these laws: first as drawn, and if it gets that right, then as changed."""
        case = draw.case
        record = self._call_algorithm(Trial(case))
        answer = record.attempt.answer
        if answer is None:
            self._judge_missing_answer(record, draw, laws)
            return
        for name in laws:
            if LAWS[name].change is None and LAWS[name].judged_by is not JudgedBy.ERROR_RATE:
                self._judge(name, record, draw)
        if answer.alpha and _suits_rate_test(case):
            self._cases_for_rate_test.append(case)
        if answer.is_right(case.truth):
            for name in laws:
                self._judge_changed_cases(name, draw)

    def _judge_missing_answer(self, record: _CallRecord, draw: Draw, laws: list[str]) -> None:
        """Report a call that gave no answer (an exception, a malformed answer, a crash or a hang) under one law only.

        That law is the one about the verdict of the case's family, such as "comb-verdict", or the first of `laws` if
        the verdict's law is not being run. If another test of the same pytest suite runs the verdict's law, the error
        is left for that test to report. A hang is always reported, since it has to stop the run.
        """
        name = verdict_law(draw.case)
        if name in self.settings.judged_elsewhere and not record.attempt.timed_out:
            return
        self._judge(name if name in laws else laws[0], record, draw)

    def _judge_changed_cases(self, name: str, draw: Draw) -> None:
        """Apply the law's change to the case, such as a renumbering of the parties, and judge the answers after it.

        Nothing happens for a law that has no change. A changed case that is outside the user's limits is left out.
        """
        change, scope = LAWS[name].change, self.settings.scope
        if change is None:
            return
        rng = np.random.default_rng([self.settings.seed, draw.seed])
        for trial in change(draw.case, rng, scope):
            if scope.is_within_user_limits(trial.case):
                self._judge(name, self._call_algorithm(trial), draw)

    def _call_algorithm(self, trial: Trial) -> _CallRecord:
        """Call the algorithm once, and take note of the call, of any crash, and of the parts that the answer has.

        An algorithm may give no verdict at all, if it only finds a robustness, say. But once it has given a verdict,
        an answer without one counts as malformed, so that it cannot pass by declining the hard cases.
        """
        call = trial.algorithm_call
        self.history.record(call)
        attempt = self.runner.ask(call)
        self._crashes.record(trial.case, attempt)
        if (answer := attempt.answer) is not None:
            if answer.verdict is None and "verdict" in self.answer_keys:
                attempt = replace(attempt, answer=None, error="a malformed answer: it has no verdict, as others had")
            else:
                self.answer_keys |= {key for key, value in vars(answer).items() if value is not None}
        return _CallRecord(trial, call, attempt)

    def _judge(self, name: str, record: _CallRecord, draw: Draw) -> None:
        """Judge one call by one law: count it in `judged`, and handle the failure if the law is broken.

        An answer to which the law does not apply is not counted. A call without an answer always breaks the law.
        """
        law, case, attempt = LAWS[name], record.trial.case, record.attempt
        cause: str | None
        actual: Answer | str
        if attempt.answer is None:
            cause, actual = _error_without_values(attempt), str(attempt.error)
        elif law.applies(attempt.answer, case):
            cause = cause_of_failure(name, attempt, case, self.settings.scope.threshold)
            actual = str(cause) if law.judged_by is JudgedBy.ARGUMENTS else attempt.answer
        else:
            return
        self.judged[name] += 1
        if cause is not None:
            self._handle_failure(Failure(name, case, actual, layout=record.trial.layout, cause=cause), record, draw)

    def _handle_failure(self, failure: Failure, record: _CallRecord, draw: Draw) -> None:
        """Find out whether earlier calls caused a new failure, keep it for the report, and stop the run if need be.

        The run stops here after a hang, and after too many crashes.
        """
        kind, attempt = _FailureKind(failure.law, failure.cause), record.attempt
        is_first_of_its_kind = self._times_failed[kind] == 0
        if is_first_of_its_kind and not attempt.timed_out and not attempt.has_crashed:
            self._stop_if_caused_by_earlier_calls(failure, record.call)
        self._times_failed[kind] += 1
        # A wrong answer that earlier calls did not cause is no failure of the law about them. Other laws report it.
        is_for_other_laws = LAWS[failure.law].judged_by is JudgedBy.NEW_PROCESS and attempt.answer is not None
        if not is_for_other_laws:
            self._keep_if_smallest(failure, draw)
        if attempt.timed_out:
            raise _StopRun(f"the run stopped when a call for {failure.law} passed the time limit")
        if self._crashes.has_too_many:
            raise _StopRun(f"the run stopped after the function had crashed {self._crashes.total} times")

    def _stop_if_caused_by_earlier_calls(self, failure: Failure, call: AlgorithmCall) -> None:
        """Repeat a failed call in a new process, and stop the run if it fails only after certain earlier calls.

        The failure is then reported under the law "earlier-calls", together with those calls. The run cannot go on,
        since any later answer might be wrong for the same reason. Only the first three failures are repeated.
        """
        if self._repeated_failures >= _MAX_REPEATED_FAILURES:
            return
        self._repeated_failures += 1

        def fails_again(attempt: Attempt) -> bool:
            """Whether the repeated call breaks the same law."""
            return bool(cause_of_failure(failure.law, attempt, failure.case, self.settings.scope.threshold))

        earlier = self.history.calls_that_cause_failure(call, fails_again)
        if earlier is None:
            return
        self.judged.setdefault(EARLIER_CALLS, 1)  # the law is reported even if the user did not ask for it
        self.failures[_FailureKind(EARLIER_CALLS, "")] = replace(failure, law=EARLIER_CALLS, earlier=tuple(earlier))
        raise _StopRun(f"the run stopped at the failure of {EARLIER_CALLS}")

    def _keep_if_smallest(self, failure: Failure, draw: Draw) -> None:
        """Keep a failure for the report if its matrix is the smallest so far for its law and cause.

        A new cause is kept only while the law has fewer than four. With `stop_early` the run ends here.
        """
        kind = _FailureKind(failure.law, failure.cause)
        if kind in self.failures:
            is_kept = failure.case.dims.side < self.failures[kind].case.dims.side
        else:
            causes = [known.cause for known in self.failures if known.law == failure.law]
            is_kept = len(causes) < _MAX_CAUSES_PER_LAW
        if is_kept:
            self.failures[kind] = failure
            self._draw_that_failed[kind] = draw
        if self.settings.stop_early:
            raise _StopRun(f"the run stopped at the failure of {failure.law}")

    def _test_stated_rate(self, name: str) -> None:
        """Test whether the algorithm has false findings more often than the rate `alpha` that its answers state.

        A false finding is an arrow, a memory or a lack of order that the process does not have.

        The algorithm is called on n = 6 × `examples` noisy cases. Each is a random suitable case of the run, plus
        Gaussian noise whose relative norm is log-uniform from 10^-4 to 10^-1.5 (0.01% to 3%). Suppose that k of the
        answers have a false finding, and that the mean of their `alpha` is p. The law fails if a binomial variable X
        with n trials and probability p has P(X ≥ k) < 10^-4. The counterexample is the smallest of the k cases.

        Nothing is tested if no answer to a suitable case stated a rate above zero.
        """
        cases = self._cases_for_rate_test
        if not cases:
            return
        rng = np.random.default_rng(self.settings.seed)
        count = _NOISY_CALLS_PER_EXAMPLE * self.settings.examples
        false_findings: list[tuple[Case, Answer]] = []
        mean_alpha = 0.0
        for index in rng.integers(len(cases), size=count):
            noise_level = 10 ** rng.uniform(-4, -1.5)
            noisy = add_noise(cases[index], noise_level, seed=rng)
            record = self._call_algorithm(Trial(noisy))
            answer = record.attempt.answer
            if answer is None:
                self._judge(name, record, Draw(noisy))
                continue
            self.judged[name] += 1
            mean_alpha += (answer.alpha or 0) / count
            if LAWS[name].fault(answer, noisy, self.settings.scope.threshold) is not None:
                false_findings.append((noisy, answer))
        p_value = scipy.stats.binom.sf(len(false_findings) - 1, count, np.clip(mean_alpha, 0, 1))  # sf(k-1) = P(X ≥ k)
        if p_value < _RATE_TEST_SIGNIFICANCE:
            case, answer = min(false_findings, key=lambda each: each[0].dims.side)
            cause = f"{len(false_findings)} of {count} noisy cases had a false finding, where alpha is {mean_alpha:.2g}"
            self._keep_if_smallest(Failure(name, case, answer, cause=cause), Draw(case))

    def _drop_failures_from_writing_to_read_only_arrays(self) -> None:
        """Forget the failures on read-only arrays if the algorithm was found to change its arguments.

        An algorithm that writes to its matrix raises an error on a read-only one. Both failures have the same fix.
        """
        if any(LAWS[kind.law].judged_by is JudgedBy.ARGUMENTS for kind in self.failures):
            self.failures = {kind: each for kind, each in self.failures.items() if each.layout != READ_ONLY}

    def _shrink_counterexamples(self) -> None:
        """Let Hypothesis search for a smaller case for each failure that came from its draws and is larger than 16×16.

        Each case that it offers is examined as usual, so a smaller counterexample replaces the one in `failures`.
        These extra cases are not counted in `judged` or in `skipped_after_crashes`.
        """
        judged, skipped = self.judged.copy(), self.skipped_after_crashes
        for kind, draw in list(self._draw_that_failed.items()):
            if draw.strategy is not None and draw.case.dims.side > _ROWS_SMALL_ENOUGH:
                fails = functools.partial(self._fails_in_the_same_way, kind, draw)
                draws.shrink(draw.strategy, fails, self.settings.examples, self.settings.seed)
        self.judged, self.skipped_after_crashes = judged, skipped

    def _fails_in_the_same_way(self, kind: _FailureKind, draw: Draw, case: Case) -> bool:
        """Examine `case` in place of the draw's own case, and say whether it breaks the same law for the same cause."""
        times_before = self._times_failed[kind]
        candidate = draw._replace(case=case)
        if laws := self._laws_to_try(candidate):
            self._examine(candidate, laws)
        return self._times_failed[kind] > times_before


def _suits_rate_test(case: Case) -> bool:
    """Whether noise may be added to this case to test a stated false-positive rate.

    The process must be causally ordered, since no finding about an unordered one counts as false. Its matrix must be at
    most 64×64. It must also have at least 12 real parameters that validity forces to zero, since an algorithm estimates
    the size of the noise from those.
    """
    return bool(case.truth.layers) and case.dims.side <= _MAX_ROWS_FOR_RATE_TEST and has_measurable_noise(case)
