"""Run the laws on a discovery function, shrink what fails, and save it for replay."""

import contextlib
import shlex
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from qcd.formats.atomic import PathLike
from qcd.processes.uncertainty import DEFAULT_TOL, Tolerance
from qcd.support.errors import InputError, check_choices, check_count
from qcd.support.threads import one_thread
from qcd.testing import counterexamples, strategies
from qcd.testing.algorithms import Algorithm, name_of
from qcd.testing.coverage import Coverage, features
from qcd.testing.examiner import CannotGoOn, Examiner, Plan
from qcd.testing.history import History
from qcd.testing.isolation import DEFAULT_TIME_LIMIT, isolated
from qcd.testing.laws import EARLIER_CALLS, LAWS
from qcd.testing.layouts import READ_ONLY
from qcd.testing.report import Failure, Report
from qcd.testing.running import Command, InProcess, Runner
from qcd.testing.scope import Scope

DEFAULT_EXAMPLES = 60

_SMALL_ENOUGH = 32  # a counterexample up to this side is not shrunk further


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
    dimensions: Sequence[int] = strategies.DIMENSIONS,
    tol: Tolerance = DEFAULT_TOL,
    save_to: PathLike | None = None,
    progress: Callable[[str], None] | None = None,
    time_limit: float | None = None,
    stop_early: bool = False,
) -> Report:
    """Run the laws on a discovery function: on random draws, and on a fixed list of small hard cases.

    Args:
        function: It is called as `function(matrix, dims)`. It may be named as "module:function", or be a `Command`.
        laws: The names of the laws to run. By default all.
        examples: The number of draws for each law.
        seed: An integer that fixes the draws.
        families, real, max_side, max_parties, dimensions: They limit the draws to what the function claims to handle.
            By default random draws have up to side 128 and four parties, and a few fixed cases go up to side 1024.
        tol: Its tolerance, as a relative norm. It must bear noise of a fifth of that, and see effects of twice that.
            "auto" is for a function that measures the noise itself.
        save_to: A folder for the counterexamples.
        progress: A function that is called with the name of each law as it starts.
        time_limit: With a number of seconds for each call, the function runs in another process, so that a hang or a
            crash is a failure too. By default it is called directly, so that a debugger works.
        stop_early: Whether to stop at the first failure.

    Returns:
        A `Report`, which says whether it `passed`, and has the `failures`.

    >>> check("qcd:discover", "comb-verdict", examples=5).passed
    True
    """
    scope = Scope.of(tol, real, max_side, max_parties, dimensions)
    chosen_laws = _chosen("A law", laws, LAWS)
    plan = _checked_plan(chosen_laws, families, scope, examples, seed)
    history = History(_new_process(function, time_limit))
    with contextlib.closing(_started(function, time_limit)) as runner, one_thread():
        examiner = Examiner(plan, runner, history)
        failures, skipped = _examine(examiner, isinstance(function, Command), stop_early, progress)
    if not examiner.coverage.draws:
        raise InputError("No case fits these laws and limits, so nothing would be checked.")
    if save_to is not None:
        failures = [_saved(failure, function, Path(save_to)) for failure in failures]
    judged = [law for law in LAWS if law in {*plan.laws, *(each.law for each in failures)} and law not in skipped]
    skipped |= {law: "its family is not drawn" for law in chosen_laws if law not in plan.laws}
    return Report(name_of(function), tuple(judged), tuple(failures), examiner.coverage, skipped)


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
        AssertionError: If a law fails. Its message shows each counterexample.

    >>> assert_conforms("qcd:discover", "comb-verdict", examples=5)
    """
    __tracebackhide__ = True
    report = check(function, laws, **{"save_to": "qcd-failures", **options})
    if not report.passed:
        raise AssertionError("\n".join(f"{failure.law} " + "\n".join(failure.lines()) for failure in report.failures))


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
    laws = [LAWS[law], *(each for each in LAWS.values() if each.needs and law == EARLIER_CALLS)]
    objections = [each.objection(attempt, trial.case.truth) for each in laws]
    actual = next(filter(None, objections), attempt.error)
    coverage = Coverage()
    coverage.add(features(trial.case))
    failures = () if actual is None else (Failure(law, trial.case, actual, layout=trial.layout, earlier=earlier),)
    return Report(name_of(function), (law,), failures, coverage)


def _checked_plan(
    chosen_laws: Sequence[str], families: Iterable[str] | None, scope: Scope, examples: int, seed: int
) -> Plan:
    chosen_families = _chosen("A family", families, strategies.FAMILIES)
    if families is None:  # leave out those that have no member within the limits
        fitting = [
            f
            for f in chosen_families
            if strategies.fits(f, scope.side_for_draws, scope.parties_for_draws, scope.dimensions)
        ]
        chosen_families = fitting or chosen_families
    applicable = [law for law in chosen_laws if set(LAWS[law].families) & set(chosen_families)]
    if not applicable:
        raise InputError("None of these laws applies to these families, so nothing would be checked.")
    return Plan(applicable, chosen_families, scope, check_count("examples", examples), check_count("seed", seed, 0))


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


def _examine(
    examiner: Examiner, is_command: bool, stop_early: bool, progress: Callable[[str], None] | None
) -> tuple[list[Failure], dict[str, str]]:
    """The smallest failure of each law, and the laws that could not be judged, each with the reason."""
    laws = examiner.plan.laws
    failures: dict[str, Failure] = {}
    skipped = {law: "a program gets a file, not an array" for law in laws if is_command and LAWS[law].is_about_python}
    examiner.plan = replace(examiner.plan, laws=[law for law in laws if law not in skipped])
    finished = set()

    def keep(failure: Failure) -> None:
        known = failures.get(failure.law)
        if known is None or failure.case.dims.side < known.case.dims.side:
            failures[failure.law] = failure
        examiner.broken.add(failure.law)
        if stop_early:
            raise CannotGoOn(failure)

    try:
        for failure in examiner.fixed_failures():
            keep(failure)
        for law in examiner.plan.laws:
            if progress is not None:
                progress(law)
            known, needs = failures.get(law), LAWS[law].needs
            if needs is not None and examiner.has_answered and needs not in examiner.parts:
                skipped[law] = f"its answers have no {needs!r}"
            elif (known is None or known.case.dims.side > _SMALL_ENOUGH) and (drawn := examiner.drawn_failure(law)):
                keep(drawn)
                if drawn.law != law:
                    skipped[law] = f"a draw of it broke {drawn.law}"
            finished.add(law)
    except CannotGoOn as stop:
        failures[stop.failure.law] = stop.failure
        reason = f"the run stopped at the failure of {stop.failure.law}"
        skipped |= {law: reason for law in examiner.plan.laws if law not in finished and law not in failures}
    if "arguments-unchanged" in failures and "array-layout" in failures:
        if failures["array-layout"].layout == READ_ONLY:
            del failures["array-layout"]
            skipped["array-layout"] = "it writes to its argument, which a read-only array forbids"
    return [failures[law] for law in LAWS if law in failures], skipped


def _saved(failure: Failure, function: Algorithm | str | Command, folder: Path) -> Failure:
    path = counterexamples.write(failure, folder)
    named = ["--command", function.text] if isinstance(function, Command) else [name_of(function)]
    return replace(failure, file=path, command=shlex.join(["qcd", "check", *named, "--replay", str(path)]))
