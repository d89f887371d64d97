"""Run the laws on a discovery function, shrink what fails, and save it for replay."""

import contextlib
import hashlib
import shlex
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import hypothesis
from hypothesis import HealthCheck, Phase

from qcd.formats import truth
from qcd.formats.archive import open_archive, write_archive
from qcd.formats.atomic import PathLike, replacing
from qcd.formats.dispatch import existing_file
from qcd.generators.case import MIN_MARGIN, Case
from qcd.processes.process import Process
from qcd.processes.uncertainty import AUTO, DEFAULT_TOL, Tolerance, check_tolerance
from qcd.support.errors import InputError, check_choice, check_count
from qcd.support.summary import Rows, Summarised
from qcd.testing import strategies
from qcd.testing.algorithms import Algorithm, load_algorithm, name_of
from qcd.testing.answers import Answer
from qcd.testing.coverage import Coverage, features
from qcd.testing.laws import LAWS, Scope, Violation
from qcd.testing.motifs import motif_cases

DEFAULT_EXAMPLES = 150
_SHRINK_SECONDS = 5.0  # for each law; then the smallest counterexample so far is reported


@dataclass(frozen=True, eq=False)
class Failure:
    law: str
    case: Case  # the shrunk counterexample
    actual: Answer | str
    file: Path | None = None
    command: str | None = None  # replays the file

    @property
    def expected(self) -> Answer:
        return Answer.of(self.case.truth)

    def to_dict(self) -> dict[str, Any]:
        return {
            "law": self.law,
            "statement": LAWS[self.law].statement,
            "family": self.case.family,
            "dims": str(self.case.dims),
            "side": self.case.dims.side,
            "expected": self.expected.to_dict(),
            "actual": self.actual if isinstance(self.actual, str) else self.actual.to_dict(),
            "file": self.file and str(self.file),
            "replay": self.command,
        }

    def lines(self) -> list[str]:
        tags = f" ({', '.join(self.case.tags)})" if self.case.tags else ""
        return [
            f"FAILED: {LAWS[self.law].statement}",
            f"  input:    {self.case.family} process on {self.case.dims}{tags}",
            f"  expected: {self.expected}",
            f"  actual:   {self.actual}",
            *([f"  replay:   {self.command}"] if self.command else []),
        ]


@dataclass(frozen=True, eq=False, repr=False)
class Report(Summarised):
    function: str
    laws: tuple[str, ...]  # those that were run
    failures: tuple[Failure, ...]
    coverage: Coverage

    @property
    def passed(self) -> bool:
        return not self.failures

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return f"Report({self.function!r}, failed={[failure.law for failure in self.failures]})"

    def to_dict(self) -> dict[str, Any]:
        return {
            "function": self.function,
            "passed": self.passed,
            "laws": list(self.laws),
            "failures": [failure.to_dict() for failure in self.failures],
            "draws": self.coverage.draws,
            "coverage": self.coverage.to_dict(),
        }

    def summary(self) -> tuple[str, Rows]:
        failed = {failure.law: failure.lines() for failure in self.failures}
        outcome = f"breaks {len(failed)} of" if failed else "passes all"
        headline = f"{self.function} {outcome} {len(self.laws)} laws ({self.coverage.draws} draws)"
        return headline, [(law, failed.get(law, ["ok"])) for law in self.laws] + self.coverage.rows()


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
    """Try `function(matrix, dims)` on `examples` draws for each law, and on a fixed list of small hard cases.

    `families`, `real`, `max_side`, `max_parties` and `dimensions` limit the draws to what the function claims to
    handle, and `tol` is the relative noise that it claims to bear, or "auto" if it measures the noise itself.
    Counterexamples are saved in the folder `save_to`.
    """
    name, call = name_of(function), load_algorithm(function)
    names = list(LAWS) if laws is None else [laws] if isinstance(laws, str) else list(laws)
    wanted = (
        list(strategies.FAMILIES) if families is None else [families] if isinstance(families, str) else list(families)
    )
    for values, what, allowed in ((names, "A law", LAWS), (wanted, "A family", strategies.FAMILIES)):
        for value in values:
            check_choice(what, value, allowed)
    check_count("examples", examples), check_count("seed", seed, 0), check_count("max_parties", max_parties)
    claimed = check_tolerance(tol) or DEFAULT_TOL
    if claimed != AUTO and claimed > MIN_MARGIN / 10:
        raise InputError(f"The draws have arrows as weak as {MIN_MARGIN:g}, so tol can be at most {MIN_MARGIN / 10:g}.")
    sizes = tuple(check_count("A dimension", size) for size in dimensions)
    scope = Scope(claimed, real, check_count("max_side", max_side), sizes, max_parties)
    options: dict[str, Any] = {"max_side": max_side, "max_parties": max_parties, "dimensions": scope.dimensions}
    options |= {"real": True} if real else {}
    if families is None:  # leave out the families that do not fit
        wanted = [family for family in wanted if strategies.fits(family, max_side, max_parties, dimensions)] or wanted
    if not (names := [law for law in names if set(LAWS[law].families) & set(wanted)]):
        raise InputError("None of these laws applies to these families, so nothing would be checked.")
    coverage, failures = Coverage(), []
    for law in names:
        if progress is not None:
            progress(law)
        draws = strategies.cases([family for family in LAWS[law].families if family in wanted], **options)
        violation = _search(law, call, draws, scope, examples, seed, coverage)
        if LAWS[law].families == ("markovian",):
            smaller = scope if violation is None else scope._replace(max_side=violation.case.dims.side - 1)
            violation = _try_motifs(law, call, smaller, seed, coverage) or violation
        if violation is not None:
            failure = Failure(law, *violation)
            failures.append(failure if save_to is None else _saved(failure, name, Path(save_to)))
    return Report(name, tuple(names), tuple(failures), coverage)


def assert_conforms(function: Algorithm | str, laws: Iterable[str] | str | None = None, **options: Any) -> None:
    """`check` for a test suite: raises AssertionError, and saves counterexamples in qcd-failures/ by default."""
    __tracebackhide__ = True
    report = check(function, laws, **{"save_to": "qcd-failures", **options})
    if not report.passed:
        raise AssertionError("\n".join(f"{failure.law} " + "\n".join(failure.lines()) for failure in report.failures))


def replay(function: Algorithm | str, path: PathLike) -> Report:
    """Run a function on one saved counterexample."""
    with open_archive(existing_file(path)) as archive:
        if archive.format != "qcd-process" or "law" not in archive.headers:
            raise InputError(f"{archive.path.name} is not a counterexample that `qcd check` saved.")
        law, case = archive.text("law"), truth.from_archive(archive, Process(archive.array("matrix"), archive.dims()))
    check_choice("The file's law", law, LAWS)
    coverage, violation = Coverage(), LAWS[law].judge(load_algorithm(function), case)
    coverage.add(features(case))
    return Report(name_of(function), (law,), (Failure(law, *violation),) if violation else (), coverage)


class _ViolatedError(Exception):
    pass


class _ShrunkEnough(BaseException):
    """Not an Exception, so that it passes through Hypothesis."""


def _search(
    law: str, function: Algorithm, draws: Any, scope: Scope, examples: int, seed: int, coverage: Coverage
) -> Violation | None:
    found: list[Violation] = []
    deadline = [0.0]

    @hypothesis.seed(f"{seed}:{law}")
    @hypothesis.settings(
        max_examples=examples,
        database=None,
        deadline=None,
        derandomize=False,
        phases=[Phase.generate, Phase.shrink],
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
        verbosity=hypothesis.Verbosity.quiet,
    )
    @hypothesis.given(draws, strategies.seeds if LAWS[law].change else hypothesis.strategies.just(0))
    def run(case: Case, change_seed: int) -> None:
        if not found:
            coverage.add(features(case))
            deadline[0] = time.monotonic() + _SHRINK_SECONDS
        elif time.monotonic() > deadline[0]:
            raise _ShrunkEnough
        if violation := LAWS[law].violation(function, case, change_seed, scope):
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
