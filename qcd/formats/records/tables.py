"""Reading JSON and writing lines of CSV, for results and metadata."""

import csv
import io
import json
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeAlias

from qcd.formats.text.decoding import read_text
from qcd.support.errors import InputError
from qcd.support.limits import require_memory

Json: TypeAlias = Any  # any value that a JSON file can hold; the caller checks its structure

# For each punctuation mark of JSON, roughly the bytes of the Python objects that parsing creates for it.
_BYTES_PER_MARK = {",": 60, "[": 100, "{": 250, ":": 120, '"': 30}


def read_json(path: Path) -> Json:
    """The value in a JSON file, such as `{"version": 1, "cases": []}`, with the checks of `parse_json`."""
    return parse_json(read_text(path), path.name)


def parse_json(text: str, place: str) -> Json:
    """The value of a JSON text. `place` names the text in error messages.

    Raises InputError if the text is not valid JSON, would not fit in memory once parsed, or repeats a key in one
    object, as `{"a": 1, "a": 2}` does.
    """

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        """The dictionary of an object's keys and values. Raises InputError if a key is repeated."""
        if len(result := dict(pairs)) < len(pairs):
            raise InputError(f"{place} gives the key {Counter(key for key, _ in pairs).most_common(1)[0][0]!r} twice.")
        return result

    require_memory(4 * len(text) + sum(size * text.count(mark) for mark, size in _BYTES_PER_MARK.items()), place)
    try:
        return json.loads(text, object_pairs_hook=unique)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{place} is truncated or not valid JSON: {error}.") from None


def csv_line(cells: Iterable[object]) -> str:
    """One line of CSV, ending in a newline. Text that a spreadsheet would run as a formula gets a leading apostrophe.

    >>> print(csv_line(["a,b", -1, "=1+1"]), end="")
    "a,b",-1,'=1+1
    """

    def as_text(cell: object) -> object:
        """The cell, with an apostrophe before it if it is text that starts like a formula."""
        is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
        return f"'{cell}" if is_formula else cell

    buffer = io.StringIO()
    csv.writer(buffer).writerow(map(as_text, cells))
    return buffer.getvalue().removesuffix("\r\n") + "\n"
