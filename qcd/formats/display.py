"""A wide matrix as MATLAB and Octave display it: in blocks of columns, perhaps under a common factor."""

import contextlib
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

from qcd.formats.cells import read_cells
from qcd.formats.decoding import read_lines
from qcd.support.errors import InputError
from qcd.support.limits import require_memory

_HEADING = re.compile(r"\s*Columns? (\d{1,9})(?: (?:through|and) (\d{1,9}))?:?\s*")
_FACTOR = re.compile(r"\s*(1(?:\.0*)?e[+-]\d{1,3})\s*\*\s*")
_OPENING_LINES = 12


def common_factor(path: Path) -> float:
    """The number in a line such as `1.0e-03 *` above the matrix, or 1."""
    matches = (_FACTOR.fullmatch(line) for line in _opening(path))
    return next((float(match[1]) for match in matches if match), 1.0)


def read_joined_cells(path: Path) -> Iterator[tuple[str, list[str]]]:
    """`read_cells` without the line of the common factor, and with blocks of columns put side by side."""
    rows = ((place, cells) for place, cells in read_cells(path) if not _is_factor(cells))
    if not any(_HEADING.fullmatch(line) for line in _opening(path)):
        return rows
    require_memory(16 * path.stat().st_size, path.name)
    blocks: list[list[tuple[str, list[str]]]] = []
    columns = width = 0
    for place, cells in rows:
        if heading := _HEADING.fullmatch(" ".join(cells)):
            if int(heading[1]) != columns + 1:
                raise InputError(f"{path.name}, {place}: expected the block that starts with column {columns + 1}.")
            width = int(heading[2] or heading[1]) - columns
            columns += width
            blocks.append([])
        elif blocks and re.match(r"[-+−]?(\d|NaN|Inf)", cells[0]):
            if len(cells) != width:
                raise InputError(f"{path.name}, {place}: its block has {width} columns, but the row has {len(cells)}.")
            blocks[-1].append((place, cells))
    if len({len(block) for block in blocks}) > 1:
        raise InputError(f"{path.name} is ragged or truncated: its blocks of columns differ in their number of rows.")
    return ((parts[0][0], [cell for _, cells in parts for cell in cells]) for parts in zip(*blocks))


def _is_factor(cells: list[str]) -> bool:
    return len(cells) <= 2 and _FACTOR.fullmatch(" ".join(cells)) is not None


def _opening(path: Path) -> list[str]:
    with contextlib.closing(read_lines(path)) as lines:
        return [line[:100] for line in itertools.islice(filter(str.strip, lines), _OPENING_LINES)]
