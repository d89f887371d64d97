"""Run the laws on a discovery function, and save what fails for replay."""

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
from qcd.support.command_lines import join_words
from qcd.support.errors import InputError, check_choices, check_count
from qcd.support.threads import one_thread
from qcd.testing import counterexamples
from qcd.testing.algorithms import Algorithm, name_of
from qcd.testing.drawing import draws, strategies
from qcd.testing.drawing.coverage import Coverage, features
from qcd.testing.drawing.draws import OwnCases
from qcd.testing.drawing.scope import Scope
from qcd.testing.judging.examiner import Examiner, Plan, fault_in
from qcd.testing.judging.history import History
from qcd.testing.judging.laws import ARGUMENTS, EARLIER_CALLS, LAWS, family_of
from qcd.testing.report import Failure, Report
from qcd.testing.runners.isolation import DEFAULT_TIME_LIMIT, isolated
from qcd.testing.runners.running import Command, InProcess, Runner

DEFAULT_EXAMPLES = 60

suite: ContextVar[frozenset[str]] = ContextVar("suite", default=frozenset())  # the laws that have a test each

_LACKS, _NO_ANSWER = "its answers have no", "no answer was of the kind that it judges"


class NothingToCheckError(InputError):
    pass


class _LacksOptionalKeyError(AssertionError, unittest.SkipTest):
    """No pass, and no failure of a suite that names every law in turn."""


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
        laws: The names of the laws to run. By default all. One that is named and judges no case is not passed.
        examples: The number of Hypothesis's draws for each family. There are eight times as many free-form ones.
        seed: An integer that fixes the draws.
        families, real, max_side, max_parties, dimensions: They limit the draws to what the function claims to handle.
            By default random draws have up to side 128 and five parties, and a few fixed cases go up to side 1024.
        tol: Its tolerance, as a relative norm. It must bear noise of a fifth of that, and see effects of twice that.
            "auto" is for a function that measures the noise itself.
        save_to: A folder for the counterexamples.
        progress: A function that is called with the name of each law as it starts.
        time_limit: With a number of seconds for each call, the function runs in another process, so that a hang or a
            crash is a failure too. By default it is called directly, so that a debugger works.
        stop_early: Whether to stop at the first failure.
        min_parties, skip_tags: They leave out the cases with fewer parties, and those with any of these tags.
        exotic_arrays: Whether to pass arrays that no file gives too, such as booleans and half precision.
        cases: Your own, in place of the built-in ones: a strategy, a list of cases, or a `qcd.datasets.Dataset`.

    Returns:
        A `Report`, which says whether it `passed`, and has the `failures`.

    >>> check("qcd:discover", "comb-verdict", examples=5).passed
    True
    """
    tags = frozenset([skip_tags] if isinstance(skip_tags, str) else skip_tags)
    scope = Scope.of(tol, real, max_side, max_parties, dimensions)
    scope = replace(scope, min_parties=min_parties, skip_tags=tags, exotic_arrays=bool(exotic_arrays))
    chosen = _chosen("A law", laws, LAWS)
    drawn_families = _families(families, scope) if cases is None else _chosen("A family", families, strategies.FAMILIES)
    skipped = _inapplicable(chosen, drawn_families, isinstance(function, Command))
    plan = Plan(
        laws=[law for law in LAWS if law in chosen and law not in skipped],
        scope=scope,
        examples=check_count("examples", examples),
        seed=check_count("seed", seed, 0),
        stop_early=stop_early,
        judged_elsewhere=suite.get() - set(chosen),
    )
    if cases is None:
        wanted = [family for family in drawn_families if any(family in LAWS[law].families for law in plan.laws)]
        asked = draws.built_in(scope, wanted, examples, seed)
    else:
        asked = (draw for draw in draws.own(cases, examples, seed) if family_of(draw.case) in drawn_families)

    history = History(_new_process(function, time_limit))
    with contextlib.closing(_started(function, time_limit)) as runner, one_thread():
        examiner = Examiner(plan, runner, history)
        stopped = examiner.run(asked, progress or (lambda law: None))
    if plan.laws and not examiner.coverage.draws:
        raise NothingToCheckError("No case fits these laws and limits, so nothing would be checked.")
    report = _report(name_of(function), examiner, skipped, stopped, are_named=laws is not None)
    if save_to is None:
        return report
    return replace(report, failures=tuple(_saved(failure, function, Path(save_to)) for failure in report.failures))


def assert_conforms(
    function: Algorithm | str | Command,
    laws: Iterable[str] | str | None = None,
    **options: Any,  # noqa: ANN401 (they are those of check)
) -> None:
    """`check` for a test suite. Counterexamples are saved in qcd-failures/ by default.

    Args:
        function, laws: As in `check`.
        options: The other options of `check`.

    Raises:
        AssertionError: If a law fails. Its message shows each counterexample. Also if a law that was named judged
            nothing. If the answers only lack its optional key, pytest and unittest count that as a skip.

    >>> assert_conforms("qcd:discover", "comb-verdict", examples=5)
    """
    __tracebackhide__ = True
    report = check(function, laws, **{"save_to": "qcd-failures", **options})
    if report.failures:
        raise AssertionError(described(report.failures))
    if report.unjudged:
        is_optional = all(report.skipped[law].startswith(_LACKS) for law in report.unjudged)
        reasons = "; ".join(f"{law} judged nothing: {report.skipped[law]}" for law in report.unjudged)
        raise (_LacksOptionalKeyError if is_optional else AssertionError)(reasons)


def described(failures: Iterable[Failure]) -> str:
    return "\n\n".join("\n".join([f"{each.law} " + "\n".join(each.lines()), "", each.python]) for each in failures)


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
    with contextlib.closing(_started(function, time_limit)) as runner:
        for question in earlier:
            runner.ask(question)
        attempt = runner.ask(trial.question)
    # Earlier calls may have spoilt an optional part of the answer, which only its own law looks at.
    laws = [law, *(name for name, each in LAWS.items() if each.needs and law == EARLIER_CALLS)]
    cause = next(filter(None, (fault_in(name, attempt, trial.case, DEFAULT_TOL) for name in laws)), attempt.error)
    coverage = Coverage()
    coverage.add(features(trial.case))
    if cause is None and attempt.answer is not None and not LAWS[law].applies(attempt.answer, trial.case):
        return Report(name_of(function), (), (), coverage, {law: _NO_ANSWER}, unjudged=(law,))
    actual = cause if law == ARGUMENTS else attempt.answer or attempt.error
    failure = Failure(law, trial.case, actual or "", layout=trial.layout, earlier=earlier, cause=cause or "")
    return Report(name_of(function), (law,), (failure,) if cause else (), coverage, judged={law: 1})


def _families(named: Iterable[str] | None, scope: Scope) -> list[str]:
    """By default all that have a member within the limits."""
    chosen = _chosen("A family", named, strategies.FAMILIES)
    limits = scope.side_for_draws, scope.parties_for_draws, scope.dimensions
    return [family for family in chosen if named is None and strategies.fits(family, *limits)] or chosen


def _inapplicable(laws: Sequence[str], families: Sequence[str], is_command: bool) -> dict[str, str]:
    """Each with the reason."""
    skipped = {law: "its family is not drawn" for law in laws if not set(LAWS[law].families) & set(families)}
    if len(skipped) == len(set(laws)):
        raise NothingToCheckError("None of these laws applies to these families, so nothing would be checked.")
    return skipped | {
        law: "a program gets a file, not an array" for law in laws if is_command and LAWS[law].is_about_python
    }


def _report(name: str, examiner: Examiner, skipped: dict[str, str], stopped: str | None, are_named: bool) -> Report:
    """After a stop, a law that had not failed by then is not called passed."""
    failures = [failure for law in LAWS for failure in examiner.failures.values() if failure.law == law]
    failed = {failure.law for failure in failures}
    laws = [law for law in LAWS if law in failed or (examiner.judged[law] and not stopped)]
    for law in examiner.plan.laws:
        lacks = (key := LAWS[law].needs or "verdict") not in examiner.keys and examiner.keys
        if law not in laws:
            skipped[law] = stopped or (f"{_LACKS} {key!r}" if lacks else _NO_ANSWER)
    notes = []
    if examiner.spared:
        notes.append(f"{examiner.spared} cases were left out, since one with as many parties and rows had killed it.")
    if any(isinstance(failure.actual, str) for failure in failures):
        notes.append("To leave out cases that it is known not to handle, give --min-parties or --skip-tags.")
    return Report(
        function=name,
        laws=tuple(laws),
        failures=tuple(failures),
        coverage=examiner.coverage,
        skipped=skipped,
        judged={law: examiner.judged[law] for law in laws},
        unjudged=tuple(skipped) if (are_named or set(laws) <= {ARGUMENTS}) and not (stopped and failures) else (),
        notes=tuple(notes),
    )


def _chosen(what: str, names: Iterable[str] | str | None, allowed: Collection[str]) -> list[str]:
    """One name, several, or by default all."""
    return check_choices(what, allowed if names is None else names, allowed)


def _started(function: Algorithm | str | Command, time_limit: float | None) -> Runner:
    runner: Runner
    if time_limit is None and not isinstance(function, Command):
        runner = InProcess(function)
    else:
        runner = isolated(function, DEFAULT_TIME_LIMIT if time_limit is None else time_limit)
    runner.start()
    return runner


def _new_process(function: Algorithm | str | Command, time_limit: float | None) -> Runner | None:
    """A way to start the function afresh, unless it cannot be sent to another process."""
    try:
        return isolated(function, time_limit or DEFAULT_TIME_LIMIT)
    except InputError:
        return None


def _saved(failure: Failure, function: Algorithm | str | Command, folder: Path) -> Failure:
    path = counterexamples.write(failure, folder)
    named = ["--command", function.text] if isinstance(function, Command) else [name_of(function)]
    return replace(failure, file=path, command=join_words(["qcd", "check", *named, "--replay", str(path)]))
