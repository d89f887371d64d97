"""One description of a result, shown as text in a terminal and as a table in a notebook."""

import abc
import html
import math
from collections.abc import Callable, Collection
from typing import ClassVar, TypeAlias

from qcd.support.console import for_console

Rows: TypeAlias = list[tuple[str, list[str]]]  # each a label with its lines, as in ("Arrows", ["1 → 2", "2 → 3"])

_MOST_LISTED = 40  # lines under one label; the rest are only counted


class Pictured:
    """A result that a notebook shows with its picture, if it has one."""

    _picture_html: ClassVar[Callable[["Pictured"], str]]  # set when the package `qcd.render` is imported


class Summarised(Pictured, abc.ABC):
    """A result that prints as a headline and labelled lines. A subclass only has to define `summary`."""

    @abc.abstractmethod
    def summary(self) -> tuple[str, Rows]:
        """A headline, and labelled groups of lines. Empty groups are not shown."""

    def __str__(self) -> str:
        return self.text()

    def text(self, without: Collection[str] = ()) -> str:
        """The summary as text for a terminal.

        Any group whose label is in `without` is left out, such as "Arrows". So is any single line that is in `without`.
        """
        headline, rows = self.summary()
        rows = [(label, [line for line in lines if line not in without]) for label, lines in rows]
        rows = [(label, lines) for label, lines in rows if lines and label not in without]
        width = max((len(label) for label, _ in rows), default=0)
        output = [headline]
        for label, lines in rows:
            first, *rest = shortened(lines)
            output.append(f"  {label:{width}}  {first}")
            output += [f"  {'':{width}}  {line}" for line in rest]
        return for_console("\n".join(output))

    def _repr_html_(self) -> str:
        """What a notebook shows: the summary as a table, and then the picture."""
        return self._html_table() + self._picture_html()

    def _html_table(self) -> str:
        """The summary as an HTML table with one row for each label. All text is escaped."""
        headline, rows = self.summary()
        cell = 'style="text-align:left;vertical-align:top"'
        body = "".join(
            f"<tr><th {cell}>{html.escape(label)}</th>"
            f"<td {cell}>{'<br>'.join(map(html.escape, shortened(lines)))}</td></tr>"
            for label, lines in rows
            if lines
        )
        return f"<p><strong>{html.escape(headline)}</strong></p><table>{body}</table>"


def shortened(lines: list[str]) -> list[str]:
    """The first 40 lines, followed by "… and N more" if there are more."""
    return lines if len(lines) <= _MOST_LISTED else [*lines[:_MOST_LISTED], f"… and {len(lines) - _MOST_LISTED} more"]


def counted(count: int, one: str, several: str) -> str:
    """A count with its noun in the singular or the plural: "1 party", "3 parties"."""
    return f"{count} {one if count == 1 else several}"


def format_p(p: float) -> str:
    """A p-value as text, such as "p = 0.03". Our p-values are not accurate below 1e-12, so those read "p < 1e-12"."""
    return f"p = {p:.2g}" if p > 1e-12 else "p < 1e-12"


def rounded_up(value: float) -> float:
    """The value rounded up to two significant digits, so that a printed upper bound is still a bound."""
    unit = 10.0 ** (math.floor(math.log10(value or 1)) - 1)
    return float(f"{math.ceil(value / unit) * unit:.2g}")
