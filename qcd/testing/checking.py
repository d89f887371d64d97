"""The entry points for testing a discovery algorithm: `check`, `assert_conforms` and `replay`.

A *law* is one requirement on the algorithm's answers, and a *case* is a process together with its true causal
structure. This module validates the options, chooses the cases, leaves the judging to the `Examiner`, and writes the
`Report`.

The cases come in four *families*: "markovian", "comb" (a comb that is not Markovian), "mixture" and "unordered". A
case's *tags* name features that may trip up an algorithm, such as "parallel" for parallel arrows. Some cases are
*drawn* at random from a *strategy*, a generator of the testing library Hypothesis.

An answer is a mapping, and some laws concern an *optional key* of it, such as "open", which an algorithm need not give.
A *runner* is the object that calls the algorithm, in this process or in a child process. The `Examiner`
(`judging/examiner.py`) gives it the cases and applies the laws to the answers.
"""

import contextlib
import unittest
from collections.abc import Callable, Collection, Iterable, Sequence
from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path
from typing import Any

from qcd.formats.files.atomic import PathLike
from qcd.generators.free_form import DIMENSIONS
from qcd.processes.noise.uncertainty import DEFAULT_TOL, Tolerance
from qcd.support.advice import option
from qcd.support.command_lines import join_words
from qcd.support.errors import InputError, check_choices, check_count
from qcd.support.summary import counted
from qcd.support.threads import one_thread
from qcd.testing import counterexamples
from qcd.testing.algorithms import Algorithm, name_of
from qcd.testing.drawing import draws, strategies
from qcd.testing.drawing.coverage import Coverage, features
from qcd.testing.drawing.draws import OwnCases
from qcd.testing.drawing.scope import Scope
from qcd.testing.judging.examiner import CheckSettings, Examiner, cause_of_failure
from qcd.testing.judging.history import CallHistory
from qcd.testing.judging.laws import LAWS, JudgedBy, family_of
from qcd.testing.report import Failure, Report
from qcd.testing.runners.isolation import DEFAULT_CALL_SECONDS, isolated
from qcd.testing.runners.running import Command, InProcess, Runner

# The default number of Hypothesis's draws for each family of processes. The time of a run grows with it.
DEFAULT_EXAMPLES = 60

# `qcd.testing.conformance` makes a suite with one test for each law. While one of those tests runs, this variable holds
# the names of all the suite's laws. If the algorithm raises an exception on a case, and the suite has a test of the
# verdict for that case's family, only that test reports the exception.
laws_of_suite: ContextVar[frozenset[str]] = ContextVar("laws_of_suite", default=frozenset())

# The reason that is printed for a law which applied to none of the answers.
_NO_ANSWER_TO_JUDGE = "no answer was of the kind that the law is about"


class NothingToCheckError(InputError):
    """The chosen laws, families and limits leave no case to judge."""


class _LacksOptionalKeyError(AssertionError, unittest.SkipTest):
    """A law that was asked for by name judged nothing, because no answer had the key that the law is about.

    pytest and unittest count it as a skipped test, so a suite may name every law in turn. To any other caller it is an
    AssertionError, so it is never taken for a pass.
    """


def check(
    function: Algorithm | str | Command,
    laws: Iterable[str] | str | None = None,
    *,
    examples: int = DEFAULT_EXAMPLES,
    seed: int = 0,
    families: Iterable[str] | None = None,
    real: bool = False,
    max_side: int | None = None,
    max_parties: int | None = None,
    dimensions: Sequence[int] = DIMENSIONS,
    tol: Tolerance = DEFAULT_TOL,
    save_to: PathLike | None = None,
    progress: Callable[[str], None] | None = None,
    time_limit: float | None = None,
    stop_early: bool = False,
    min_parties: int = 1,
    skip_tags: Iterable[str] | str = (),
    exotic_arrays: bool = False,
    cases: OwnCases | None = None,
) -> Report:
    """Run the laws on a discovery function: on random draws, and on a fixed list of small hard cases.

    Args:
        function: It is called as `function(matrix, dims)`. It may be named as "module:function", or be a `Command`.
        laws: The names of the laws to run. By default all. A law that is named and judges no case is not passed.
        examples: The number of Hypothesis's draws for each family. Eight times as many more come from a generator
            that also varies the sign, phase, strength, purity and basis of a process.
        seed: An integer that fixes the draws.
        families, real, max_side, max_parties, dimensions: They limit the draws to what the function claims to handle.
            By default random draws have up to five parties and a 128×128 matrix, and a few fixed cases go to 1024×1024.
        tol: The function's tolerance, as a relative norm. It must bear noise of tol/5, and find effects of 2 tol.
            "auto" is for a function that measures the noise itself.
        save_to: A folder for the counterexamples.
        progress: A function that is called with the name of each law as it starts.
        time_limit: With a number of seconds for each call, the function runs in another process, so that a hang or a
            crash is a failure too. By default it is called directly, so that a debugger works.
        stop_early: Whether to stop at the first failure.
        min_parties, skip_tags: They leave out the cases with fewer parties, and those with any of these tags.
        exotic_arrays: Whether to pass arrays that no file gives too, such as booleans and half precision.
        cases: Your own cases, in place of the built-in ones: a strategy, a list, or a `qcd.datasets.Dataset`.

    Returns:
        A `Report`, which says whether it `passed`, and has the `failures`.

    >>> check("qcd:discover", "comb-verdict", examples=5).passed
    True
    """
    tags = frozenset([skip_tags] if isinstance(skip_tags, str) else skip_tags)
    scope = Scope.of(tol, real, max_side, max_parties, dimensions)
    scope = replace(scope, min_parties=min_parties, skip_tags=tags, exotic_arrays=bool(exotic_arrays))
    chosen = _chosen_names("A law", laws, LAWS)
    drawn_families = (
        _families_to_draw(families, scope)
        if cases is None
        else _chosen_names("A family", families, strategies.FAMILIES)
    )
    skipped = _inapplicable_laws(chosen, drawn_families, isinstance(function, Command))
    settings = CheckSettings(
        laws=[law for law in LAWS if law in chosen and law not in skipped],
        scope=scope,
        examples=check_count("examples", examples),
        seed=check_count("seed", seed, 0),
        stop_early=stop_early,
        judged_elsewhere=laws_of_suite.get() - set(chosen),
    )
    if cases is None:
        wanted = [family for family in drawn_families if any(family in LAWS[law].families for law in settings.laws)]
        asked = draws.built_in(scope, wanted, examples, seed)
    else:
        asked = (draw for draw in draws.own(cases, examples, seed) if family_of(draw.case) in drawn_families)

    history = CallHistory(_runner_in_new_process(function, time_limit))
    with contextlib.closing(_started_runner(function, time_limit)) as runner, one_thread():
        examiner = Examiner(settings, runner, history)
        stopped = examiner.run(asked, progress or (lambda law: None))
    if settings.laws and not examiner.coverage.draws:
        raise NothingToCheckError("No case fits these laws and limits, so nothing would be checked.")
    report = _report_of_run(name_of(function), examiner, skipped, stopped, are_named=laws is not None)
    if save_to is None:
        return report
    return replace(
        report, failures=tuple(_saved_for_replay(failure, function, Path(save_to)) for failure in report.failures)
    )


def assert_conforms(
    function: Algorithm | str | Command,
    laws: Iterable[str] | str | None = None,
    **options: Any,  # noqa: ANN401 (they are those of check)
) -> None:
    """Run `check` in a test suite, and raise an error unless it passes. Counterexamples go to qcd-failures/.

    Args:
        function, laws: As in `check`.
        options: The other options of `check`. With `save_to` the counterexamples go to another folder.

    Raises:
        AssertionError: If a law fails. Its message shows each counterexample. Also if a law that was named judged
            nothing. If the answers only lack its optional key, pytest and unittest count that as a skip.

    >>> assert_conforms("qcd:discover", "comb-verdict", examples=5)
    """
    __tracebackhide__ = True
    report = check(function, laws, **{"save_to": "qcd-failures", **options})
    if report.failures:
        raise AssertionError(describe_failures(report.failures))
    if report.unjudged:
        is_optional = all(law in report._missing_keys for law in report.unjudged)
        reasons = "; ".join(f"{law} judged nothing: {report.skipped[law]}" for law in report.unjudged)
        raise (_LacksOptionalKeyError if is_optional else AssertionError)(reasons)


def describe_failures(failures: Iterable[Failure]) -> str:
    """The message of a failed test: for each failure its description, and the Python that rebuilds its case."""
    return "\n\n".join(f"{each}\n\n{each.python}" for each in failures)


def replay(function: Algorithm | str | Command, path: PathLike, *, time_limit: float | None = None) -> Report:
    """Run a function on one saved counterexample.

    Args:
        function: It is called as `function(matrix, dims)`. It may be named as "module:function", or be a `Command`.
        path: A file that `check` saved. If the failure needs earlier calls, they are made first.
        time_limit: As in `check`.

    Returns:
        A `Report` on the law that had failed.

    >>> report = check(lambda matrix, dims: {"verdict": "unordered"}, "comb-verdict", examples=1, save_to="failures")
    >>> replay("qcd:discover", report.failures[0].file).passed
    True
    """
    law, trial, earlier = counterexamples.read(path)
    with contextlib.closing(_started_runner(function, time_limit)) as runner:
        for call in earlier:
            runner.ask(call)
        attempt = runner.ask(trial.algorithm_call)
    laws = [law]
    if LAWS[law].judged_by is JudgedBy.NEW_PROCESS:
        # Earlier calls may have made an optional part of the answer wrong, which only that part's own law looks at.
        laws += [name for name, each in LAWS.items() if each.needs]
    causes = (cause_of_failure(name, attempt, trial.case, DEFAULT_TOL) for name in laws)
    cause = next(filter(None, causes), attempt.error)
    coverage = Coverage()
    coverage.add(features(trial.case))
    if cause is None and attempt.answer is not None and not LAWS[law].applies(attempt.answer, trial.case):
        return Report(name_of(function), (), (), coverage, {law: _NO_ANSWER_TO_JUDGE}, unjudged=(law,))
    actual = cause if LAWS[law].judged_by is JudgedBy.ARGUMENTS else attempt.answer or attempt.error
    failure = Failure(law, trial.case, actual or "", layout=trial.layout, earlier=earlier, cause=cause or "")
    return Report(name_of(function), (law,), (failure,) if cause else (), coverage, judged={law: 1})


def _families_to_draw(named: Iterable[str] | None, scope: Scope) -> list[str]:
    """The families of processes to draw cases from: the ones that the user named, or all that fit the limits.

    If no family fits, all are returned, so that drawing them raises an error which names the limit that is too low.
    """
    chosen = _chosen_names("A family", named, strategies.FAMILIES)
    if named is not None:
        return chosen
    limits = scope.max_rows_of_draws, scope.max_parties_of_draws, scope.dimensions
    return [family for family in chosen if strategies.fits(family, *limits)] or chosen


def _inapplicable_laws(laws: Sequence[str], families: Sequence[str], is_command: bool) -> dict[str, str]:
    """The laws that cannot judge anything in this run, each with the reason in words.

    A law is inapplicable if none of its families is drawn, or if it is about the NumPy array and the algorithm is an
    external program. If the first holds for every law, `NothingToCheckError` is raised.
    """
    skipped = {
        law: "no process of the family in question was tried"
        for law in laws
        if not set(LAWS[law].families) & set(families)
    }
    if len(skipped) == len(set(laws)):
        raise NothingToCheckError("None of these laws applies to these families, so nothing would be checked.")
    return skipped | {
        law: "a program gets a file, not an array" for law in laws if is_command and LAWS[law].is_about_python
    }


def _report_of_run(
    name: str, examiner: Examiner, skipped: dict[str, str], stopped: str | None, are_named: bool
) -> Report:
    """The `Report` on a finished run of the algorithm called `name`.

    `skipped` has the laws that were inapplicable, and the laws that judged nothing are added to it. `stopped` is the
    reason why the run ended early, if it did. A law that had not failed by then is skipped, and is not called passed.

    Skipped laws keep the report from passing if the user named the laws (`are_named`), or if no law judged any answer.
    """
    failures = [failure for law in LAWS for failure in examiner.failures.values() if failure.law == law]
    failed = {failure.law for failure in failures}
    laws = [law for law in LAWS if law in failed or (examiner.judged[law] and not stopped)]
    missing_keys = {}
    for law in examiner.settings.laws:
        if law in laws:
            continue
        key = LAWS[law].needs or "verdict"
        if stopped:
            skipped[law] = stopped
        elif examiner.answer_keys and key not in examiner.answer_keys:
            missing_keys[law] = key
            skipped[law] = f"the answers have no key {key!r}"
        else:
            skipped[law] = _NO_ANSWER_TO_JUDGE
    no_answer_was_judged = all(LAWS[law].judged_by is JudgedBy.ARGUMENTS for law in laws)
    stopped_at_a_failure = bool(stopped and failures)
    skips_prevent_a_pass = (are_named or no_answer_was_judged) and not stopped_at_a_failure
    notes = []
    if examiner.skipped_after_crashes:
        count = counted(examiner.skipped_after_crashes, "case was", "cases were")
        notes.append(f"{count} left out, since the function had crashed on a case of the same size.")
    if any(isinstance(failure.actual, str) for failure in failures):
        options = f"{option('min_parties')} or {option('skip_tags')}"
        notes.append(f"To leave out cases that the function does not handle, give {options}.")
    return Report(
        function=name,
        laws=tuple(laws),
        failures=tuple(failures),
        coverage=examiner.coverage,
        skipped=skipped,
        judged={law: examiner.judged[law] for law in laws},
        unjudged=tuple(skipped) if skips_prevent_a_pass else (),
        notes=tuple(notes),
        _missing_keys=missing_keys,
    )


def _chosen_names(what: str, names: Iterable[str] | str | None, allowed: Collection[str]) -> list[str]:
    """The names that the user gave, as a list, or all the allowed names for None. An unknown name is an error."""
    return check_choices(what, allowed if names is None else names, allowed)


def _started_runner(function: Algorithm | str | Command, time_limit: float | None) -> Runner:
    """A runner that is ready to call the algorithm.

    A Python function without a time limit is called in this process. Any other algorithm runs in a child process.
    """
    runner: Runner
    if time_limit is None and not isinstance(function, Command):
        runner = InProcess(function)
    else:
        runner = isolated(function, DEFAULT_CALL_SECONDS if time_limit is None else time_limit)
    runner.start()
    return runner


def _runner_in_new_process(function: Algorithm | str | Command, time_limit: float | None) -> Runner | None:
    """A runner, not yet started, for repeating calls in a new process. None if the function cannot be sent to one."""
    try:
        return isolated(function, time_limit or DEFAULT_CALL_SECONDS)
    except InputError:
        return None


def _saved_for_replay(failure: Failure, function: Algorithm | str | Command, folder: Path) -> Failure:
    """Write a failure's counterexample into the folder, and return the failure with its `file` and `command` set."""
    path = counterexamples.write(failure, folder)
    named = ["--command", function.text] if isinstance(function, Command) else [name_of(function)]
    return replace(failure, file=path, command=join_words(["qcd", "check", *named, "--replay", str(path)]))
