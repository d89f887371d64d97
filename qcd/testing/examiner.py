"""Looking for a case that breaks each law: first among the fixed cases, then among Hypothesis's draws."""

import contextlib
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import hypothesis
import numpy as np
from hypothesis import HealthCheck, Phase
from hypothesis import strategies as st

from qcd.generators.case import Case
from qcd.testing import strategies
from qcd.testing.answers import Attempt
from qcd.testing.coverage import Coverage, features
from qcd.testing.fixed_cases import fixed_cases
from qcd.testing.history import History
from qcd.testing.laws import BASIC_LAWS, EARLIER_CALLS, LAWS, Trial
from qcd.testing.layouts import layouts_for
from qcd.testing.report import Failure
from qcd.testing.running import Runner
from qcd.testing.scope import Scope
from qcd.testing.structured import structured_cases

_SHRINK_SECONDS = 5.0  # for each law; then the smallest counterexample so far is reported
_LAYOUT_SIDE = 32  # up to which fixed cases are given in every layout
_LAYOUT_EVERY = 8  # and of those, one in so many, besides all whose entries are whole numbers


@dataclass(frozen=True)
class Plan:
    """The arguments of `check`, checked."""

    laws: Sequence[str]
    families: Sequence[str]
    scope: Scope
    examples: int
    seed: int

    def draws(self, law: str) -> st.SearchStrategy[Case]:
        """Generic and structured cases in equal parts."""
        scope, families = self.scope, [family for family in LAWS[law].families if family in self.families]
        limits = strategies.Limits(
            max_side=scope.side_for_draws, max_parties=scope.parties_for_draws, dimensions=scope.dimensions
        )
        if scope.real:
            limits["real"] = True
        return st.one_of(strategies.cases(families, **limits), structured_cases(families, **limits))


class CannotGoOn(BaseException):
    """After this failure no other law can be judged. It is no Exception, so that it passes through Hypothesis."""

    def __init__(self, failure: Failure) -> None:
        self.failure = failure


class Examiner:
    def __init__(self, plan: Plan, runner: Runner, history: History) -> None:
        self.plan = plan
        self.runner = runner
        self.history = history
        self.coverage = Coverage()
        self.has_answered = False
        self.parts: set[str] = set()  # the optional parts that its answers have had
        self.broken: set[str] = set()  # the laws whose search has ended in a failure
        self._has_asked_afresh = False

    def fixed_failures(self) -> Iterator[Failure]:
        """The first fixed case that breaks each law. One answer serves all the laws that need no change."""
        unbroken = [name for name in self.plan.laws if LAWS[name].change is None]
        layouts_hold = "array-layout" in self.plan.laws
        if not unbroken and not layouts_hold:
            return
        for number, case in enumerate(fixed_cases(self.plan.scope, self.plan.seed)):
            family = "unordered" if case.family == "named" else case.family
            laws = [name for name in unbroken if family in LAWS[name].families]
            vary_layout = layouts_hold and _is_for_layouts(case, number)
            if family not in self.plan.families or not (laws or vary_layout):
                continue
            self.coverage.add(features(case))
            attempt = self._ask(Trial(case))
            for name in laws:
                if (failure := self._judged(name, Trial(case), attempt)) is not None:
                    unbroken.remove(name)
                    yield failure
            if vary_layout and (failure := self._in_every_layout(case, attempt)) is not None:
                layouts_hold = False
                yield failure

    def drawn_failure(self, name: str) -> Failure | None:
        """Let Hypothesis break the law, and shrink that for a while. Gives the smallest failure that it came across."""
        found: list[Failure] = []
        deadline = 0.0

        @hypothesis.seed(f"{self.plan.seed}:{name}")
        @hypothesis.settings(
            max_examples=self.plan.examples,
            database=None,
            deadline=None,
            derandomize=False,
            phases=[Phase.generate, Phase.shrink],
            report_multiple_bugs=False,
            suppress_health_check=list(HealthCheck),
            verbosity=hypothesis.Verbosity.quiet,
        )
        @hypothesis.given(self.plan.draws(name), strategies.seeds if LAWS[name].change else st.just(0))
        def run(case: Case, change_seed: int) -> None:
            nonlocal deadline
            if found and time.monotonic() > deadline:
                raise _ShrunkEnough
            hypothesis.assume(self.plan.scope.is_clear(case))
            if not found:
                self.coverage.add(features(case))
            if (failure := self._on_draw(name, case, change_seed)) is not None:
                if not found:
                    deadline = time.monotonic() + _SHRINK_SECONDS
                found.append(failure)
                raise _ViolatedError

        # With a large tolerance, a very short run may draw no case that is clear of it.
        with contextlib.suppress(
            _ViolatedError, _ShrunkEnough, hypothesis.errors.Flaky, hypothesis.errors.Unsatisfiable
        ):
            run()
        return min(reversed(found), key=lambda failure: failure.case.dims.side, default=None)

    def _on_draw(self, name: str, case: Case, seed: int) -> Failure | None:
        law = LAWS[name]
        attempt = self._ask(Trial(case))
        if law.change is None and (attempt.answer is not None or name in BASIC_LAWS):
            return self._judged(name, Trial(case), attempt)
        if law.change is None or law.objection(attempt, case.truth) is not None:
            return self._basic_failure(case, attempt)
        trial = law.change(case, np.random.default_rng(seed), self.plan.scope)
        return self._judged(name, trial, self._ask(trial))

    def _basic_failure(self, case: Case, attempt: Attempt) -> Failure | None:
        """This law cannot be judged, as the answer is wrong to begin with. That is reported once."""
        if self.broken & set(BASIC_LAWS) and not attempt.timed_out:
            return None
        applicable = [name for name in BASIC_LAWS if case.family in LAWS[name].families]
        return next(filter(None, (self._judged(name, Trial(case), attempt) for name in applicable)), None)

    def _in_every_layout(self, case: Case, plain: Attempt) -> Failure | None:
        if LAWS["array-layout"].objection(plain, case.truth) is not None:
            return None
        for layout in layouts_for(case.matrix, self.plan.scope.real, self.plan.scope.threshold):
            trial = Trial(case, layout)
            if (failure := self._judged("array-layout", trial, self._ask(trial))) is not None:
                return failure
        return None

    def _ask(self, trial: Trial) -> Attempt:
        self._question = trial.question
        self.history.record(self._question)
        attempt = self.runner.ask(self._question)
        if attempt.answer is not None:
            self.has_answered = True
            self.parts |= attempt.answer.optional_parts
        return attempt

    def _judged(self, name: str, trial: Trial, attempt: Attempt) -> Failure | None:
        """The failure, if the attempt breaks the law. The first one is tried again in a new process."""
        law, truth = LAWS[name], trial.case.truth
        actual = law.objection(attempt, truth)
        if actual is None:
            return None
        failure = Failure(name, trial.case, actual, layout=trial.layout)
        if attempt.timed_out:
            raise CannotGoOn(failure)
        if not self._has_asked_afresh:
            self._has_asked_afresh = True
            earlier = self.history.spoilers(self._question, lambda again: law.objection(again, truth) is not None)
            if earlier is not None:
                raise CannotGoOn(
                    Failure(EARLIER_CALLS, trial.case, actual, layout=trial.layout, earlier=tuple(earlier))
                )
        return None if name == EARLIER_CALLS else failure


class _ViolatedError(Exception):
    pass


class _ShrunkEnough(BaseException):
    """Not an Exception, so that it passes through Hypothesis."""


def _is_for_layouts(case: Case, number: int) -> bool:
    if case.dims.side > _LAYOUT_SIDE:
        return False
    return number % _LAYOUT_EVERY == 0 or np.array_equal(case.matrix, case.matrix.round())
