"""JSON and CSV, for results and metadata."""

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

Json: TypeAlias = Any  # whatever a file holds; its reader checks the shape

_BYTES_PER_MARK = {",": 60, "[": 100, "{": 250, ":": 120, '"': 30}  # of the objects that each stands for


def read_json(path: Path) -> Json:
    return parse_json(read_text(path), path.name)


def parse_json(text: str, place: str) -> Json:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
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
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def as_text(cell: object) -> object:
        is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
        return f"'{cell}" if is_formula else cell

    buffer = io.StringIO()
    csv.writer(buffer).writerow(map(as_text, cells))
    return buffer.getvalue().removesuffix("\r\n") + "\n"
