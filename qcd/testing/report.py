"""What a run of the laws returns."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qcd.generators.case import Case
from qcd.support.summary import Rows, Summarised
from qcd.testing.answers import Answer
from qcd.testing.coverage import Coverage
from qcd.testing.laws import LAWS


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
