"""What a run of the laws returns."""

import html
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from qcd.generators.case import Case
from qcd.support.summary import Pictured, Rows, Summarised, counted
from qcd.testing.drawing.coverage import Coverage
from qcd.testing.drawing.layouts import PLAIN
from qcd.testing.judging.answers import Answer
from qcd.testing.judging.laws import LAWS
from qcd.testing.judging.mixture_laws import known_robustness
from qcd.testing.runners.running import AlgorithmCall
from qcd.testing.snippets import rebuilding

_OF_MIXTURES = ("mixture", "robustness", "lower", "upper")


@dataclass(frozen=True, eq=False)
class Failure(Pictured):
    """A `law` that was broken: the smallest `case` that breaks it, and the `actual` answer or error."""

    law: str
    case: Case  # the shrunk counterexample
    actual: Answer | str
    file: Path | None = None
    command: str | None = None  # replays the file
    layout: str = PLAIN  # how the matrix was held in memory
    earlier: tuple[AlgorithmCall, ...] = ()  # the calls that must come first for it to fail
    cause: str = ""  # what went wrong. A law has one failure for each distinct cause

    @property
    def expected(self) -> Answer:
        """The right answer."""
        return Answer.of(self.case.truth)

    @property
    def python(self) -> str:
        """A few lines that rebuild the arguments `matrix` and `dims` of the call that failed."""
        return rebuilding(self.case, self.layout, self.file)

    def to_dict(self) -> dict[str, Any]:
        """Its entry in the JSON of `qcd check --json`."""
        return {
            "law": self.law,
            "statement": LAWS[self.law].statement,
            "cause": self.cause,
            "family": self.case.family,
            "dims": str(self.case.dims),
            "side": self.case.dims.side,
            "expected": self._as_dict(self.expected),
            "actual": self.actual if isinstance(self.actual, str) else self._as_dict(self.actual),
            "layout": self.layout,
            "earlier_calls": [str(question.dims) for question in self.earlier],
            "file": self.file and str(self.file),
            "replay": self.command,
            "python": self.python,
        }

    def _repr_html_(self) -> str:
        text = html.escape("\n".join(self.lines()))
        return f"<pre>{text}</pre>{self._picture_html()}"

    def lines(self) -> list[str]:
        """Its description, as `qcd check` prints it."""
        tags = f" ({', '.join(self.case.tags)})" if self.case.tags else ""
        lines = [
            f"FAILED: {LAWS[self.law].statement}",
            f"  input:    {self.case.family} process on {self.case.dims}{tags}",
        ]
        if isinstance(self.actual, Answer) and self.cause:
            lines.append(f"  cause:    {self.cause}")
        if self.layout != PLAIN:
            lines.append(f"  held as:  {self.layout}")
        if self.earlier:
            calls = f"a call on {self.earlier[0].dims}" if len(self.earlier) == 1 else f"{len(self.earlier)} calls"
            lines.append(f"  after:    {calls}. As the first call of a process, the answer is right")
        if self.law != "arguments-unchanged":
            lines.append(f"  expected: {self._as_text(self.expected)}")
        lines.append(f"  actual:   {self._as_text(self.actual)}")
        if (
            {"weak-term", "weak-arrow"} & set(self.case.tags)
            and isinstance(self.actual, Answer)
            and LAWS[self.law].change is None
        ):
            size = self.case.truth.margin
            lines.append(
                f"  note:     its weakest effect has the size {size:.2g}. Declare a larger tolerance with --tol"
            )
        if self.command:
            lines.append(f"  replay:   {self.command}")
        return lines

    def _as_text(self, answer: Answer | str) -> str:
        """With the part that this law is about."""
        if isinstance(answer, Answer) and self.law == "open-outputs":
            return f"open {', '.join(map(str, answer.open or ())) or 'none'}"
        if isinstance(answer, Answer) and self.law == "mechanisms":
            return f"{answer}, with {'other' if answer is self.actual else 'the true'} channels"
        if isinstance(answer, Answer) and self.law in ("mixture-claim", "robustness"):
            true = known_robustness(self.case.truth)
            if answer is not self.actual:
                return f"{'no' if true else 'a'} mixture, with the robustness {true:.5g}"
            return ", ".join(f"{key} {value}" for key, value in answer.to_dict().items() if key in _OF_MIXTURES)
        if isinstance(answer, Answer) and self.law == "terms":
            weights = ", ".join(f"{term.weight:.4g}" for term in answer.terms or () if term.weight is not None)
            return f"terms with the weights {weights}" if answer is self.actual else "combs that add up to the process"
        return str(answer)

    def _as_dict(self, answer: Answer) -> dict[str, Any]:
        if self.law == "open-outputs":
            return answer.to_dict() | {"open": [wire._asdict() for wire in answer.open or ()]}
        return answer.to_dict()


@dataclass(frozen=True, eq=False, repr=False)
class Report(Summarised):
    """The outcome of `check`: the `laws` that judged some case, their `failures`, and the `coverage` of the draws."""

    function: str
    laws: tuple[str, ...]
    failures: tuple[Failure, ...]
    coverage: Coverage
    skipped: Mapping[str, str] = field(default_factory=dict)  # the other laws that were asked for, each with the reason
    judged: Mapping[str, int] = field(default_factory=dict)  # how many answers each of the `laws` judged
    unjudged: tuple[str, ...] = ()  # the `skipped` laws that were asked for by name; or all, if no law judged anything
    notes: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        """Whether no law failed, and none that was asked for by name went without a case to judge."""
        return not self.failures and not self.unjudged

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return f"Report({self.function!r}, failed={[failure.law for failure in self.failures]})"

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `qcd check --json`."""
        return {
            "function": self.function,
            "passed": self.passed,
            "laws": list(self.laws),
            "failures": [failure.to_dict() for failure in self.failures],
            "skipped": dict(self.skipped),
            "judged": dict(self.judged),
            "unjudged": list(self.unjudged),
            "notes": list(self.notes),
            "draws": self.coverage.draws,
            "coverage": self.coverage.to_dict(),
        }

    def summary(self) -> tuple[str, Rows]:
        failed = {failure.law for failure in self.failures}
        outcome = f"breaks {len(failed)} of {len(self.laws)} laws" if failed else f"passes all {len(self.laws)} laws"
        if self.unjudged and not failed:
            outcome = f"does not pass, as nothing was judged by {', '.join(self.unjudged)}"
        rows: Rows = []
        for law in self.laws:
            judged = counted(self.judged.get(law, 1), "case", "cases")
            lines = [line for failure in self.failures if failure.law == law for line in failure.lines()]
            rows.append((law, [*lines, f"  judged:   {judged}"] if lines else [f"ok on {judged}"]))
        for reason in dict.fromkeys(self.skipped.values()):
            law, *others = (law for law, own in self.skipped.items() if own == reason)
            rows.append((f"{len(others) + 1} laws" if others else law, [f"not judged: {reason}"]))
        return f"{self.function} {outcome} ({self.coverage.draws} draws)", [*rows, ("Note", list(self.notes))]
