"""Run the laws on a discovery function, shrink what fails, and save it for replay."""

import contextlib
import hashlib
import shlex
import time
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import hypothesis
from hypothesis import HealthCheck, Phase
from hypothesis.strategies import SearchStrategy

from qcd.formats import truth
from qcd.formats.archive import open_archive, write_archive
from qcd.formats.atomic import PathLike, replacing
from qcd.formats.dispatch import existing_file
from qcd.generators.case import MIN_MARGIN, Case
from qcd.processes.process import Process
from qcd.processes.uncertainty import AUTO, DEFAULT_TOL, Tolerance, check_tolerance
from qcd.support.errors import InputError, check_choice, check_count
from qcd.testing import strategies
from qcd.testing.algorithms import Algorithm, load_algorithm, name_of
from qcd.testing.coverage import Coverage, features
from qcd.testing.laws import LAWS, Scope, Violation
from qcd.testing.motifs import motif_cases
from qcd.testing.report import Failure, Report

DEFAULT_EXAMPLES = 150
_SHRINK_SECONDS = 5.0  # for each law; then the smallest counterexample so far is reported


@dataclass(frozen=True)
class _Plan:
    """The arguments of `check`, checked."""

    laws: list[str]
    families: list[str]
    scope: Scope
    examples: int
    seed: int

    def draws(self, law: str) -> SearchStrategy[Case]:
        scope = self.scope
        limits = strategies.Limits(max_side=scope.max_side, max_parties=scope.max_parties, dimensions=scope.dimensions)
        if scope.real:
            limits["real"] = True
        return strategies.cases([family for family in LAWS[law].families if family in self.families], **limits)


def check(
    function: Algorithm | str,
    laws: Iterable[str] | str | None = None,
    *,
    examples: int = DEFAULT_EXAMPLES,
    seed: int = 0,
    families: Iterable[str] | None = None,
    real: bool = False,
    max_side: int = strategies.DEFAULT_SIDE,
    max_parties: int = strategies.DEFAULT_PARTIES,
    dimensions: Sequence[int] = strategies.DIMENSIONS,
    tol: Tolerance = DEFAULT_TOL,
    save_to: PathLike | None = None,
    progress: Callable[[str], None] | None = None,
) -> Report:
    """Run the laws on a discovery function: on random draws, and on a fixed list of small hard cases.

    Args:
        function: It is called as `function(matrix, dims)`. It may be named as "module:function".
        laws: The names of the laws to run. By default all.
        examples: The number of draws for each law.
        seed: An integer that fixes the draws.
        families, real, max_side, max_parties, dimensions: They limit the draws to what the function claims to handle.
        tol: The relative noise that it claims to bear, or "auto" if it measures the noise itself.
        save_to: A folder for the counterexamples.
        progress: A function that is called with the name of each law as it starts.

    Returns:
        A `Report`, which says whether it `passed`, and has the `failures`.

    >>> check("qcd:discover", "comb-verdict", examples=5).passed
    True
    """
    name, call = name_of(function), load_algorithm(function)
    scope = _checked_scope(tol, real, max_side, max_parties, dimensions)
    plan = _checked_plan(laws, families, scope, examples, seed)
    coverage = Coverage()
    failures = []
    for law in plan.laws:
        if progress is not None:
            progress(law)
        if (violation := _smallest_violation(law, call, plan, coverage)) is not None:
            failure = Failure(law, *violation)
            failures.append(failure if save_to is None else _saved(failure, name, Path(save_to)))
    return Report(name, tuple(plan.laws), tuple(failures), coverage)


def assert_conforms(function: Algorithm | str, laws: Iterable[str] | str | None = None, **options: Any) -> None:  # noqa: ANN401 (they are those of check)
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


def replay(function: Algorithm | str, path: PathLike) -> Report:
    """Run a function on one saved counterexample.

    Args:
        function: It is called as `function(matrix, dims)`. It may be named as "module:function".
        path: A file that `check` saved.

    Returns:
        A `Report` on the law that had failed.

    >>> report = check(lambda matrix, dims: {"verdict": "unordered"}, "comb-verdict", examples=1, save_to="failures")
    >>> replay("qcd:discover", report.failures[0].file).passed
    True
    """
    with open_archive(existing_file(path)) as archive:
        if archive.format != "qcd-process" or "law" not in archive.headers:
            raise InputError(f"{archive.path.name} is not a counterexample that `qcd check` saved.")
        law, case = archive.text("law"), truth.from_archive(archive, Process(archive.array("matrix"), archive.dims()))
    check_choice("The file's law", law, LAWS)
    coverage, violation = Coverage(), LAWS[law].judge(load_algorithm(function), case)
    coverage.add(features(case))
    return Report(name_of(function), (law,), (Failure(law, *violation),) if violation else (), coverage)


def _checked_scope(tol: Tolerance, real: bool, max_side: int, max_parties: int, dimensions: Sequence[int]) -> Scope:
    claimed = check_tolerance(tol) or DEFAULT_TOL
    if claimed != AUTO and claimed > MIN_MARGIN / 10:
        raise InputError(f"The draws have arrows as weak as {MIN_MARGIN:g}, so tol can be at most {MIN_MARGIN / 10:g}.")
    return Scope(
        tol=claimed,
        real=real,
        max_side=check_count("max_side", max_side),
        dimensions=tuple(check_count("A dimension", size) for size in dimensions),
        max_parties=check_count("max_parties", max_parties),
    )


def _checked_plan(
    laws: Iterable[str] | str | None, families: Iterable[str] | None, scope: Scope, examples: int, seed: int
) -> _Plan:
    chosen_laws = _chosen("A law", laws, LAWS)
    chosen_families = _chosen("A family", families, strategies.FAMILIES)
    if families is None:  # leave out those that have no member within the limits
        fitting = [
            f for f in chosen_families if strategies.fits(f, scope.max_side, scope.max_parties, scope.dimensions)
        ]
        chosen_families = fitting or chosen_families
    applicable = [law for law in chosen_laws if set(LAWS[law].families) & set(chosen_families)]
    if not applicable:
        raise InputError("None of these laws applies to these families, so nothing would be checked.")
    return _Plan(applicable, chosen_families, scope, check_count("examples", examples), check_count("seed", seed, 0))


def _chosen(what: str, names: Iterable[str] | str | None, allowed: Collection[str]) -> list[str]:
    """One name, several, or by default all."""
    if names is None:
        return list(allowed)
    chosen = [names] if isinstance(names, str) else list(names)
    for name in chosen:
        check_choice(what, name, allowed)
    return chosen


def _smallest_violation(law: str, function: Algorithm, plan: _Plan, coverage: Coverage) -> Violation | None:
    """Random draws first. A law on Markovian processes then also gets the motifs that are smaller than what failed."""
    violation = _search(law, function, plan, coverage)
    if LAWS[law].families != ("markovian",):
        return violation
    scope = plan.scope if violation is None else plan.scope._replace(max_side=violation.case.dims.side - 1)
    return _try_motifs(law, function, scope, plan.seed, coverage) or violation


class _ViolatedError(Exception):
    pass


class _ShrunkEnough(BaseException):
    """Not an Exception, so that it passes through Hypothesis."""


def _search(law: str, function: Algorithm, plan: _Plan, coverage: Coverage) -> Violation | None:
    """Let Hypothesis find a violation and shrink it for a while. Gives the smallest that it came across."""
    found: list[Violation] = []
    deadline = 0.0

    @hypothesis.seed(f"{plan.seed}:{law}")
    @hypothesis.settings(
        max_examples=plan.examples,
        database=None,
        deadline=None,
        derandomize=False,
        phases=[Phase.generate, Phase.shrink],
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
        verbosity=hypothesis.Verbosity.quiet,
    )
    @hypothesis.given(plan.draws(law), strategies.seeds if LAWS[law].change else hypothesis.strategies.just(0))
    def run(case: Case, change_seed: int) -> None:
        nonlocal deadline
        if not found:
            coverage.add(features(case))
            deadline = time.monotonic() + _SHRINK_SECONDS
        elif time.monotonic() > deadline:
            raise _ShrunkEnough
        if violation := LAWS[law].violation(function, case, change_seed, plan.scope):
            found.append(violation)
            raise _ViolatedError

    with contextlib.suppress(_ViolatedError, _ShrunkEnough, hypothesis.errors.Flaky):
        run()
    return min(reversed(found), key=lambda violation: violation.case.dims.side, default=None)


def _try_motifs(law: str, function: Algorithm, scope: Scope, seed: int, coverage: Coverage) -> Violation | None:
    for case in motif_cases(seed, scope.real):
        if scope.admits(case.dims):
            coverage.add(features(case))
            if violation := LAWS[law].judge(function, case):
                return violation
    return None


def _saved(failure: Failure, function: str, folder: Path) -> Failure:
    """The file is an ordinary process file with the law and the truth added. Its name follows its content."""
    case = failure.case
    digest = hashlib.sha256(case.matrix.tobytes() + str(case.dims).encode()).hexdigest()[:8]
    path = folder / f"{failure.law}-{digest}.npz"
    with replacing(path) as file:
        write_archive(
            file, "qcd-process", case.dims, {"matrix": case.matrix, "law": failure.law, **truth.to_arrays(case)}
        )
    return replace(failure, file=path, command=shlex.join(["qcd", "check", function, "--replay", str(path)]))
