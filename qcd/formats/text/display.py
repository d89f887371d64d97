"""A matrix as MATLAB and Octave display it: in blocks of columns, under a common factor, or entry by entry."""

import contextlib
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from qcd.formats.text.cells import Row, read_cells
from qcd.formats.text.decoding import read_lines, read_text
from qcd.formats.text.entries import is_number, parse_number
from qcd.support.arrays import Array
from qcd.support.errors import InputError
from qcd.support.limits import require_matrix, require_memory

_HEADING = re.compile(r"\s*Columns? (\d{1,9})(?: (?:through|and) (\d{1,9}))?:?\s*")
_FACTOR = re.compile(r"\s*(1(?:\.0*)?e[+-]\d{1,3})\s*\*\s*")
_ENTRY = re.compile(r"\s*+\((\d{1,9}), ?(\d{1,9})\)\s++(?:->\s++)?(?=[-+.\d])")
_OPENING_LINES = 12


def common_factor(path: Path) -> float:
    """The number in a line such as `1.0e-03 *` above the matrix, or 1."""
    matches = (_FACTOR.fullmatch(line) for line in _opening(path))
    return next((float(match[1]) for match in matches if match), 1.0)


def read_joined_cells(path: Path) -> Iterator[Row]:
    """`read_cells` without the line of the common factor, and with blocks of columns put side by side."""
    rows = ((place, cells) for place, cells in read_cells(path) if not _is_factor(cells))
    if not any(_HEADING.fullmatch(line) for line in _opening(path)):
        return rows
    require_memory(16 * path.stat().st_size, path.name)
    blocks: list[list[Row]] = []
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


def read_sparse(path: Path, side: int | None) -> Array | None:
    """A sparse matrix, from lines such as `(2,1)  0.25`; None if the file is not of that kind."""
    if not any(_ENTRY.match(line) for line in _opening(path)):
        return None
    text = read_text(path)
    stated = re.search(r"rows = (\d{1,9})|(\d{1,9})[×x]\d+ sparse", text[:1000])
    if (side := int(stated[1] or stated[2]) if stated else side) is None:
        raise InputError(f"{path.name} lists the entries of a sparse matrix, and not its size. Give --dims.")
    require_matrix(side)
    matrix = np.zeros((side, side), complex)
    for number, line in enumerate(text.split("\n"), 1):
        if entry := _ENTRY.match(line):
            row, column = int(entry[1]), int(entry[2])
            if not (1 <= row <= side and 1 <= column <= side and is_number(value := line[entry.end() :])):
                raise InputError(
                    f"{path.name}, line {number}: this is no entry of a {side}×{side} matrix, counted from 1."
                )
            matrix[row - 1, column - 1] = parse_number(value.replace(",", "."))
    matrix *= common_factor(path)
    return matrix if matrix.imag.any() else matrix.real


def _is_factor(cells: list[str]) -> bool:
    return len(cells) <= 2 and _FACTOR.fullmatch(" ".join(cells)) is not None


def _opening(path: Path) -> list[str]:
    with contextlib.closing(read_lines(path)) as lines:
        return [line[:100] for line in itertools.islice(filter(str.strip, lines), _OPENING_LINES)]
