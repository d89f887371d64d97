"""JSON and CSV, for results and metadata."""

import csv
import io
import json
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from qcd.formats.decoding import read_text
from qcd.support.errors import InputError


def read_json(path: Path) -> Any:
    return parse_json(read_text(path), path.name)


def parse_json(text: str, place: str) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(result := dict(pairs)) < len(pairs):
            raise InputError(f"{place} gives the key {Counter(key for key, _ in pairs).most_common(1)[0][0]!r} twice.")
        return result

    try:
        return json.loads(text, object_pairs_hook=unique)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{place} is truncated or not valid JSON: {error}.") from None


def csv_line(cells: Iterable[Any]) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    buffer = io.StringIO()
    risky = ("=", "+", "-", "@", "\t", "\r")
    csv.writer(buffer).writerow(f"'{c}" if isinstance(c, str) and c.lstrip(" ").startswith(risky) else c for c in cells)
    return buffer.getvalue()[:-2] + "\n"
