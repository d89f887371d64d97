"""What `check` returns: a `Report` on the run, with a `Failure` for each way in which a law was broken.

A *law* is one requirement on an algorithm's answers, and a *case* is a process together with its true causal structure.
How a failure words the expected and the actual answer is part of the law's entry in `LAWS`.
"""

import base64
import html
import textwrap
import zlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from qcd.generators.case import Case
from qcd.support.advice import either, option
from qcd.support.console import for_console
from qcd.support.summary import Detail, Pictured, Rows, Summarised, counted, detail_unless
from qcd.testing.drawing.coverage import Coverage
from qcd.testing.drawing.layouts import LAYOUTS, PLAIN
from qcd.testing.judging.answers import Answer
from qcd.testing.judging.laws import LAWS, family_of
from qcd.testing.judging.wording import message_lines
from qcd.testing.runners.running import AlgorithmCall

# The tags that mark cases with a weak signal or correlation. A failure on such a case may mean only that the
# algorithm's real tolerance is larger than the `tol` that was given to `check`.
_WEAK_EFFECT_TAGS = frozenset({"weak-term", "weak-arrow"})
# In the Python that rebuilds a case, a matrix with at most this many rows is short enough to be written as numbers.
_MAX_ROWS_WRITTEN_OUT = 8
# A larger matrix is packed into one line of text. If that needs more characters than this, its file is read instead.
_MAX_PACKED_CHARACTERS = 4000
# How a failure introduces a case of each family.
_FAMILY_WORDS = {
    "markovian": "a Markovian process",
    "comb": "a non-Markovian comb",
    "mixture": "a mixture of ordered processes",
    "unordered": "a process with no definite causal order",
}
_MOST_NAMED_LAWS = 3  # more laws that were skipped for one reason are counted, and named only in the details
_LIST_WIDTH = 84  # characters on one line of a long list


@dataclass(frozen=True, eq=False)
class Failure(Pictured):
    """A `law` that was broken: the smallest `case` that breaks it, and the `actual` answer or error."""

    law: str
    case: Case  # the smallest case that was found to break the law
    actual: Answer | str
    file: Path | None = None
    command: str | None = None  # the shell command that replays the file
    layout: str = PLAIN  # how the matrix was held in memory
    earlier: tuple[AlgorithmCall, ...] = ()  # the calls that must come first for it to fail
    cause: str = ""  # what went wrong. A law has one failure for each distinct cause

    @property
    def expected(self) -> Answer:
        """The right answer for the case: its true verdict, layers, arrows and open subsystems."""
        return Answer.of(self.case.truth)

    @property
    def python(self) -> str:
        """A few lines that rebuild the arguments `matrix` and `dims` of the call that failed."""
        return _python_that_rebuilds(self.case, self.layout, self.file)

    def to_dict(self) -> dict[str, Any]:
        """The failure as its entry in the JSON of `qcd check --json`."""
        law = LAWS[self.law]
        return {
            "law": self.law,
            "statement": law.statement,
            "cause": self.cause,
            "family": self.case.family,
            "dims": str(self.case.dims),
            "side": self.case.dims.side,
            "expected": law.answer_json(self.expected),
            "actual": self.actual if isinstance(self.actual, str) else law.answer_json(self.actual),
            "layout": self.layout,
            "earlier_calls": [str(call.dims) for call in self.earlier],
            "file": self.file and str(self.file),
            "replay": self.command,
            "python": self.python,
        }

    def __str__(self) -> str:
        return for_console(f"{self.law} " + "\n".join(self.lines()))

    def _repr_html_(self) -> str:
        """The failure as a notebook shows it: its description, and a picture of the expected and the actual graph."""
        return f'<pre style="white-space:pre-wrap">{html.escape(str(self))}</pre>{self._picture_html()}'

    def lines(self) -> list[str]:
        """The description that `qcd check` prints: the law, the case, both answers, and how to replay the failure."""
        law, case, answer = LAWS[self.law], self.case, self.actual
        parties, rows = counted(len(case.dims), "party", "parties"), case.dims.side
        parts: dict[str, list[str]] = {
            "input": [_FAMILY_WORDS[family_of(case)]],
            "matrix": [f"{rows}×{rows}, for {parties} with the input:output dimensions {case.dims}"],
            "tags": [Detail(", ".join(case.tags))] if case.tags else [],
            "array": [] if self.layout == PLAIN else [self.layout],
        }
        if self.earlier:
            calls = f"a call on {self.earlier[0].dims}" if len(self.earlier) == 1 else f"{len(self.earlier)} calls"
            parts["after"] = [f"{calls}. In a freshly started program, the answer is right"]
        if law.expected_text is not None:
            parts["expected"] = [law.expected_text(case)]
        parts["actual"] = message_lines(answer) if isinstance(answer, str) else [law.actual_text(answer, case)]
        if isinstance(answer, Answer):
            parts["mistake"] = [self.cause] if self.cause else []
            if not _WEAK_EFFECT_TAGS.isdisjoint(case.tags) and law.change is None:
                parts["note"] = [
                    f"the weakest signal or correlation here has a relative size of {case.truth.margin:.2g}.",
                    f"If the function need not see that, raise {option('tol', of='qcd.testing.check')}.",
                ]
        if self.command:
            parts["replay"] = [either(self.command, f"qcd.testing.replay(function, {str(self.file)!r})")]
        lines = [f"FAILED the requirement that {law.statement}"]
        for label, texts in parts.items():
            for k, text in enumerate(texts):
                lines.append(detail_unless(not isinstance(text, Detail), f"  {'' if k else label + ':':9} {text}"))
        return lines


@dataclass(frozen=True, eq=False, repr=False)
class Report(Summarised):
    """The outcome of `check`: which laws were tried, how they were broken, and on what cases.

    A law *judges* a case if it applies to the algorithm's answer. For example, the law on channels judges nothing if no
    answer has channels. `laws` names those that judged some case, and `failures` has the ways in which they were
    broken. `coverage` counts the cases by verdict, number of parties, size and so on.
    """

    function: str  # the algorithm's name
    laws: tuple[str, ...]
    failures: tuple[Failure, ...]
    coverage: Coverage
    skipped: Mapping[str, str] = field(default_factory=dict)  # the other laws that were asked for, each with the reason
    judged: Mapping[str, int] = field(default_factory=dict)  # how many answers each of the `laws` judged
    unjudged: tuple[str, ...] = ()  # the `skipped` laws that were asked for by name; or all, if no law judged anything
    notes: tuple[str, ...] = ()  # remarks on the run as a whole
    _missing_keys: Mapping[str, str] = field(default_factory=dict)  # for a law skipped as no answer had a key, that key

    @property
    def passed(self) -> bool:
        """Whether no law failed, and none that was asked for by name went without a case to judge."""
        return not self.failures and not self.unjudged

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return f"Report({self.function!r}, failed={[failure.law for failure in self.failures]})"

    def to_dict(self) -> dict[str, Any]:
        """The report as the JSON of `qcd check --json`."""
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
        """The headline and the rows of the printed report.

        Each failure has a row, and so has each law that held. The laws that were not tested and the notes follow. The
        details say what the cases covered.
        """
        rows: Rows = []
        for law in self.laws:
            judged = counted(self.judged.get(law, 1), "case", "cases")
            if failures := [(law, failure.lines()) for failure in self.failures if failure.law == law]:
                failures[-1][1].append(Detail(f"  tried on: {judged}"))
            rows += failures or [(law, [f"ok on {judged}: {LAWS[law].statement}"])]
        rows += [("Not tested", self._skipped_lines()), ("Note", list(self.notes))]
        rows.append(("Cases", [Detail("Each number in brackets below counts the test processes of that kind.")]))
        rows += [(topic, _wrapped_details(line)) for topic, (line,) in self.coverage.rows()]
        return self._headline(), rows

    def _html_table(self, without: Collection[str] = ()) -> str:
        """The summary as HTML in a typewriter's letters, since a failure's lines are aligned with spaces."""
        return f'<div style="font-family:monospace">{super()._html_table(without)}</div>'

    def _headline(self) -> str:
        """Whether the algorithm passes, with the numbers of laws and of test processes."""
        failed, count = len({failure.law for failure in self.failures}), len(self.laws)
        if self.unjudged and not failed:
            untested = counted(len(self.unjudged), "law", "laws")
            return f"{self.function} does not pass, since {untested} could not be tested"
        laws = f"the law {self.laws[0]}" if count == 1 else f"{failed or 'all'}{' of' if failed else ''} {count} laws"
        if self.skipped and count > 1:
            laws += " that apply"
        cases = counted(self.coverage.draws, "process", "processes")
        return f"{self.function} {'breaks' if failed else 'passes'} {laws}, tested on {cases} of known causal structure"

    def _skipped_lines(self) -> list[str]:
        """Which laws were not tested, and why. Laws with one reason share a line, as do those on optional keys."""
        optional = {law: key for law, key in self._missing_keys.items() if LAWS[law].needs and law not in self.unjudged}
        groups: dict[str, list[str]] = {}
        for law, reason in self.skipped.items():
            if law in optional and len(optional) > 1:
                reason = "they test optional results that it does not return"
            groups.setdefault(reason, []).append(law)
        lines = []
        for reason, laws in groups.items():
            if len(laws) <= _MOST_NAMED_LAWS:
                lines.append(f"{', '.join(laws)}, since {reason}")
            else:
                lines += [f"{len(laws)} laws, since {reason}", *_wrapped_details(f"They are {', '.join(laws)}.")]
        if len(optional) > 1:
            lines += _wrapped_details(f"The keys of those optional results are {', '.join(optional.values())}.")
        return lines


def _wrapped_details(text: str) -> list[str]:
    """A long list as `Detail` lines, which keep each count beside its name."""
    unbreakable = text.replace(" (", "\0(")
    return [Detail(line.replace("\0", " ")) for line in textwrap.wrap(unbreakable, _LIST_WIDTH, break_on_hyphens=False)]


def _python_that_rebuilds(case: Case, layout: str, file: Path | None) -> str:
    """Lines of Python that set `matrix` and `dims` to the arguments of a failed call, exact to the last bit.

    They need only NumPy, so the log of a CI job is enough to reproduce the failure. A matrix up to 8×8 is written as
    numbers, and a larger one is compressed into a string. If that string would pass 4000 characters and the case was
    saved in `file`, the lines read the file.
    """
    matrix = case.matrix
    packed = base64.b64encode(zlib.compress(matrix.tobytes())).decode()
    if case.dims.side <= _MAX_ROWS_WRITTEN_OUT:
        lines = ["import numpy as np", "matrix = np.array([", *(f"    {row}," for row in matrix.tolist()), "])"]
    elif len(packed) > _MAX_PACKED_CHARACTERS and file is not None:
        lines = ["import numpy as np", f"matrix = np.load({str(file)!r})['matrix']"]
    else:
        lines = [
            "import base64, zlib",
            "import numpy as np",
            f"entries = zlib.decompress(base64.b64decode({packed!r}))",
        ]
        lines.append(f"matrix = np.frombuffer(entries, {matrix.dtype.str!r}).reshape{matrix.shape}.copy()")
    if layout != PLAIN:
        lines.append(f"matrix = {LAYOUTS[layout]}")
    return "\n".join([*lines, f"dims = {case.dims.to_list()}"])
