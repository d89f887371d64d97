"""One description of a result, shown as text in a terminal and as a table in a notebook."""

import abc
import html
import importlib
from collections.abc import Collection
from typing import TypeAlias

from qcd.support.console import for_console

Rows: TypeAlias = list[tuple[str, list[str]]]

_MOST_LISTED = 40


class Summarised(abc.ABC):
    @abc.abstractmethod
    def summary(self) -> tuple[str, Rows]:
        """A headline, and labelled groups of lines. Empty groups are not shown."""

    def __str__(self) -> str:
        return self.text()

    def text(self, without: Collection[str] = ()) -> str:
        """The summary for a terminal, without the groups that have these labels."""
        headline, rows = self.summary()
        rows = [(label, lines) for label, lines in rows if lines and label not in without]
        width = max((len(label) for label, _ in rows), default=0)
        output = [headline]
        for label, lines in rows:
            first, *rest = shortened(lines)
            output.append(f"  {label:{width}}  {first}")
            output += [f"  {'':{width}}  {line}" for line in rest]
        return for_console("\n".join(output))

    def _repr_html_(self) -> str:
        return self._html_table() + (notebook_image(self) if self._has_figure() else "")

    def _has_figure(self) -> bool:
        return False

    def _html_table(self) -> str:
        headline, rows = self.summary()
        cell = 'style="text-align:left;vertical-align:top"'
        body = "".join(
            f"<tr><th {cell}>{html.escape(label)}</th>"
            f"<td {cell}>{'<br>'.join(map(html.escape, shortened(lines)))}</td></tr>"
            for label, lines in rows
            if lines
        )
        return f"<p><strong>{html.escape(headline)}</strong></p><table>{body}</table>"


def notebook_image(result: object) -> str:
    """A notebook asks the result itself for its figure, so this is the one place that calls down into `render`."""
    return str(importlib.import_module("qcd.render.dag").notebook_image(result))


def shortened(lines: list[str]) -> list[str]:
    return lines if len(lines) <= _MOST_LISTED else [*lines[:_MOST_LISTED], f"… and {len(lines) - _MOST_LISTED} more"]


def counted(count: int, one: str, several: str) -> str:
    return f"{count} {one if count == 1 else several}"


def format_p(p: float) -> str:
    """The tails that give a p-value are not accurate below 1e-12."""
    return f"p = {p:.2g}" if p > 1e-12 else "p < 1e-12"
