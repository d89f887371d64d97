"""Putting cases to a function, and judging each answer by every law that applies to it."""

import functools
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace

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
from qcd.testing.judging.history import History
from qcd.testing.judging.laws import (
    ARGUMENTS,
    EARLIER_CALLS,
    FALSE_FINDINGS,
    LAWS,
    Trial,
    family_of,
    shows_its_noise,
    verdict_law,
)
from qcd.testing.report import Failure
from qcd.testing.runners.running import Runner

_MOST_CAUSES = 4  # that are reported for one law
_MOST_ASKED_AFRESH = 3
_SMALL_ENOUGH = 16  # a counterexample up to this side is not shrunk further
_DEATHS_IN_A_ROW, _MOST_DEATHS = 4, 25  # each costs the start of a new process
_NOISY_DRAWS = 6  # for each of `examples`
_NOISY_SIDE = 64
_BY_CHANCE = 1e-4  # of failing a function whose stated rate of false findings is true


@dataclass(frozen=True)
class Plan:
    """The arguments of `check`, checked."""

    laws: Sequence[str]
    scope: Scope
    examples: int
    seed: int
    stop_early: bool
    judged_elsewhere: Collection[str] = ()  # other laws of the same test suite, which report their own errors


class CannotGoOn(BaseException):
    """The run ends here. It is no Exception, so that it passes through Hypothesis."""


def fault_in(name: str, attempt: Attempt, case: Case, tol: float) -> str | None:
    """The cause for which this answer breaks the law. None if it holds, or does not apply."""
    if name == ARGUMENTS:
        return attempt.changed and f"it changed {attempt.changed}"
    if attempt.answer is None:
        return re.sub(r"[\d.]*\d|; got .*", "…", attempt.error or "")  # so that errors of one kind count as one
    law = LAWS[name]
    return law.fault(attempt.answer, case, tol) if law.applies(attempt.answer, case) else None


class Examiner:
    def __init__(self, plan: Plan, runner: Runner, history: History) -> None:
        self.plan, self.runner, self.history = plan, runner, history
        self.coverage = Coverage()
        self.judged: Counter[str] = Counter()  # the number of answers, by law
        self.failures: dict[tuple[str, str], Failure] = {}  # the smallest, by law and cause
        self.keys: set[str] = set()  # that its answers have had
        self.spared = 0  # the cases that were left out, since one like them had killed the function
        self._origins: dict[tuple[str, str], Draw] = {}
        self._seen: Counter[tuple[str, str]] = Counter()  # how often each law and cause has come up
        self._deadly: set[tuple[int, int]] = set()
        self._deaths = self._deaths_in_a_row = self._asked_afresh = 0
        self._for_noise: list[Case] = []

    def run(self, cases: Iterable[Draw], progress: Callable[[str], None]) -> str | None:
        """Gives the reason, if the run had to stop."""
        announce = functools.cache(progress)  # so once for each law
        try:
            for draw in cases:
                if laws := self._laws_for(draw):
                    for name in laws:
                        announce(name)
                    self.coverage.add(features(draw.case))
                    self._examine(draw, laws)
            if FALSE_FINDINGS in self.plan.laws and "alpha" in self.keys and self._for_noise:
                self._count_false_findings()
            if any(law == ARGUMENTS for law, _ in self.failures):  # which is why it fails on a read-only array too
                self.failures = {key: each for key, each in self.failures.items() if each.layout != READ_ONLY}
            self._shrink()
        except CannotGoOn as stop:
            return str(stop)
        return None

    def _laws_for(self, draw: Draw) -> list[str]:
        family = family_of(draw.case)
        laws = [name for name in self.plan.laws if family in LAWS[name].families]
        laws = [name for name in laws if LAWS[name].change is None or name in draw.changes]
        if not self.plan.scope.wants(draw.case):
            return []
        if laws and _shape(draw.case) in self._deadly:
            self.spared += 1
            return []
        return laws

    def _examine(self, draw: Draw, laws: list[str]) -> None:
        case, plain = draw.case, Trial(draw.case)
        attempt = self._ask(plain)
        if attempt.answer is None:  # which is one fault, and so breaks one law
            if verdict_law(case) not in self.plan.judged_elsewhere or attempt.timed_out:
                self._judge(verdict_law(case) if verdict_law(case) in laws else laws[0], plain, attempt, draw)
            return
        for name in laws:
            if LAWS[name].change is None and name != FALSE_FINDINGS:
                self._judge(name, plain, attempt, draw)
        if case.truth.layers and case.dims.side <= _NOISY_SIDE and attempt.answer.alpha and shows_its_noise(case):
            self._for_noise.append(case)
        for name in laws if attempt.answer.is_right(case.truth) else ():
            change = LAWS[name].change
            for trial in (
                change(case, np.random.default_rng([self.plan.seed, draw.seed]), self.plan.scope) if change else ()
            ):
                if self.plan.scope.wants(trial.case):
                    self._judge(name, trial, self._ask(trial), draw)

    def _ask(self, trial: Trial) -> Attempt:
        self._question = trial.question
        self.history.record(self._question)
        attempt = self.runner.ask(self._question)
        self._deaths_in_a_row = self._deaths_in_a_row + 1 if attempt.has_died else 0
        if attempt.has_died:
            self._deaths += 1
            self._deadly.add(_shape(trial.case))
        if (answer := attempt.answer) is not None:
            if answer.verdict is None and "verdict" in self.keys:
                return replace(attempt, answer=None, error="a malformed answer: it has no verdict, as others had")
            self.keys |= {key for key, value in vars(answer).items() if value is not None}
        return attempt

    def _judge(self, name: str, trial: Trial, attempt: Attempt, draw: Draw) -> None:
        if attempt.answer is not None and not LAWS[name].applies(attempt.answer, trial.case):
            return
        self.judged[name] += 1
        tol = self.plan.scope.threshold
        cause = fault_in(name if attempt.answer or name != ARGUMENTS else EARLIER_CALLS, attempt, trial.case, tol)
        if cause is None:
            return
        actual = cause if name == ARGUMENTS and attempt.answer else attempt.answer or str(attempt.error)
        failure = Failure(name, trial.case, actual, layout=trial.layout, cause=cause)
        if not (self._seen[name, cause] or attempt.timed_out or attempt.has_died):
            self._ask_afresh(failure)
        self._seen[name, cause] += 1
        if name != EARLIER_CALLS or attempt.answer is None:  # a wrong answer alone is another law's affair
            self._keep(failure, draw)
        if attempt.timed_out:
            raise CannotGoOn(f"the run stopped at a hang under {name}")
        if self._deaths_in_a_row >= _DEATHS_IN_A_ROW or self._deaths >= _MOST_DEATHS:
            raise CannotGoOn(f"the run stopped after the function's process had ended {self._deaths} times")

    def _ask_afresh(self, failure: Failure) -> None:
        """A few failures are tried again in a new process. If one is not there, earlier calls have caused it."""
        if self._asked_afresh >= _MOST_ASKED_AFRESH:
            return
        self._asked_afresh += 1
        tol = self.plan.scope.threshold
        earlier = self.history.spoilers(
            self._question, lambda again: bool(fault_in(failure.law, again, failure.case, tol))
        )
        if earlier is not None:
            self.judged[EARLIER_CALLS] += EARLIER_CALLS not in self.judged
            self.failures[EARLIER_CALLS, ""] = replace(failure, law=EARLIER_CALLS, earlier=tuple(earlier))
            raise CannotGoOn(f"the run stopped at the failure of {EARLIER_CALLS}")

    def _keep(self, failure: Failure, draw: Draw) -> None:
        key = failure.law, failure.cause
        known = self.failures.get(key)
        has_room = sum(law == failure.law for law, _ in self.failures) < _MOST_CAUSES
        if has_room if known is None else failure.case.dims.side < known.case.dims.side:
            self.failures[key], self._origins[key] = failure, draw
        if self.plan.stop_early:
            raise CannotGoOn(f"the run stopped at the failure of {failure.law}")

    def _count_false_findings(self) -> None:
        """A binomial test of the stated rate, under Gaussian noise from 0.01% to 3%."""
        rng, count = np.random.default_rng(self.plan.seed), _NOISY_DRAWS * self.plan.examples
        false: list[tuple[Case, Answer]] = []
        alpha = 0.0
        for k in rng.integers(len(self._for_noise), size=count):
            trial = Trial(add_noise(self._for_noise[k], 10 ** rng.uniform(-4, -1.5), seed=rng))
            if (answer := (attempt := self._ask(trial)).answer) is None:
                self._judge(FALSE_FINDINGS, trial, attempt, Draw(trial.case))
                continue
            self.judged[FALSE_FINDINGS] += 1
            alpha += (answer.alpha or 0) / count
            false += [(trial.case, answer)] * answer.invents(trial.case.truth)
        if scipy.stats.binom.sf(len(false) - 1, count, np.clip(alpha, 0, 1)) < _BY_CHANCE:
            case, answer = min(false, key=lambda each: each[0].dims.side)
            cause = f"{len(false)} of {count} draws had a false finding, where alpha is {alpha:.2g}"
            self._keep(Failure(FALSE_FINDINGS, case, answer, cause=cause), Draw(case))

    def _shrink(self) -> None:
        """The answers that this takes are not counted."""
        judged, spared = self.judged.copy(), self.spared
        for key, draw in list(self._origins.items()):
            if draw.strategy is not None and draw.case.dims.side > _SMALL_ENOUGH:
                fails = functools.partial(self._fails_alike, key, draw)
                draws.shrink(draw.strategy, fails, self.plan.examples, self.plan.seed)
        self.judged, self.spared = judged, spared

    def _fails_alike(self, key: tuple[str, str], draw: Draw, case: Case) -> bool:
        before = self._seen[key]
        if laws := self._laws_for(smaller := draw._replace(case=case)):
            self._examine(smaller, laws)
        return self._seen[key] > before


def _shape(case: Case) -> tuple[int, int]:
    return len(case.dims), case.dims.side
