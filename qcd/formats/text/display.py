"""Reading a matrix that was copied from the screen of MATLAB or Octave.

These programs print a wide matrix in blocks of columns, a matrix of small or large numbers under a common factor, and a
sparse matrix entry by entry.
"""

import contextlib
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from qcd.formats.text.cells import CellRow, read_cells
from qcd.formats.text.decoding import read_lines, read_text
from qcd.formats.text.entries import is_number, parse_number
from qcd.support.advice import option
from qcd.support.arrays import Array
from qcd.support.errors import InputError
from qcd.support.limits import require_matrix, require_memory
from qcd.support.summary import counted

# The heading of a block: "Columns 1 through 4", "Columns 5 and 6:" or "Column 7", with the first and last column.
_COLUMNS_HEADING = re.compile(r"\s*Columns? (\d{1,9})(?: (?:through|and) (\d{1,9}))?:?\s*")
_COMMON_FACTOR = re.compile(r"\s*(1(?:\.0*)?e[+-]\d{1,3})\s*\*\s*")  # a line such as "1.0e-03 *"
# The start of a line such as "(2,1)  0.25" or Octave's "(2, 1) -> 0.25", with the row and the column.
_SPARSE_ENTRY = re.compile(r"\s*+\((\d{1,9}), ?(\d{1,9})\)\s++(?:->\s++)?(?=[-+.\d])")
_OPENING_LINES = 12  # so many non-empty lines are searched for these patterns, which leaves room for a title


def common_factor(path: Path) -> float:
    """The number by which all printed entries are to be multiplied, from a line such as `1.0e-03 *`; otherwise 1."""
    matches = (_COMMON_FACTOR.fullmatch(line) for line in _opening_lines(path))
    return next((float(match[1]) for match in matches if match), 1.0)


def read_joined_cells(path: Path) -> Iterator[CellRow]:
    """The rows of `read_cells`, without the line of the common factor and with blocks of columns joined.

    The factor is not applied here. This text gives the two rows 1 2 3 and 4 5 6:

        Columns 1 through 2
           1   2
           4   5
        Column 3
           3
           6

    Raises InputError if a block is missing, or if the rows do not fit their headings.
    """
    rows = ((place, cells) for place, cells in read_cells(path) if not _is_common_factor(cells))
    if not any(_COLUMNS_HEADING.fullmatch(line) for line in _opening_lines(path)):
        return rows
    require_memory(16 * path.stat().st_size, path.name)
    blocks: list[list[CellRow]] = []
    columns = width = 0
    for place, cells in rows:
        if heading := _COLUMNS_HEADING.fullmatch(" ".join(cells)):
            if int(heading[1]) != columns + 1:
                raise InputError(f"{path.name}, {place}: expected the block that starts with column {columns + 1}.")
            width = int(heading[2] or heading[1]) - columns
            columns += width
            blocks.append([])
        elif blocks and re.match(r"[-+−]?(\d|NaN|Inf)", cells[0]):
            if len(cells) != width:
                raise InputError(
                    f"{path.name}, {place}: its block has {counted(width, 'column', 'columns')}, "
                    f"but the row has {len(cells)}."
                )
            blocks[-1].append((place, cells))
    if len({len(block) for block in blocks}) > 1:
        raise InputError(f"{path.name} is ragged or truncated: its blocks of columns differ in their number of rows.")
    return ((parts[0][0], [cell for _, cells in parts for cell in cells]) for parts in zip(*blocks))


def read_sparse(path: Path, dimension: int | None) -> Array | None:
    """The dense form of a sparse matrix that was printed entry by entry; None if the file is not of that kind.

    Rows and columns count from 1. With `dimension` = 2, this text gives diag(0.75, 0.25):

        (1,1)   0.75
        (2,2)   0.25

    A size that the text states, as in "rows = 2" or "2×2 sparse", takes the place of `dimension`. One of the two is
    needed, since the last rows may be all zero.
    """
    if not any(_SPARSE_ENTRY.match(line) for line in _opening_lines(path)):
        return None
    text = read_text(path)
    stated = re.search(r"rows = (\d{1,9})|(\d{1,9})[×x]\d+ sparse", text[:1000])
    if stated:
        dimension = int(stated[1] or stated[2])
    if dimension is None:
        raise InputError(f"{path.name} lists the entries of a sparse matrix, and not its size. Give {option('dims')}.")
    require_matrix(dimension)
    matrix = np.zeros((dimension, dimension), complex)
    for number, line in enumerate(text.split("\n"), 1):
        if entry := _SPARSE_ENTRY.match(line):
            row, column = int(entry[1]), int(entry[2])
            value = line[entry.end() :]
            is_inside = 1 <= row <= dimension and 1 <= column <= dimension
            if not (is_inside and is_number(value)):
                raise InputError(
                    f"{path.name}, line {number}: this is no entry of a {dimension}×{dimension} matrix, counted from 1."
                )
            matrix[row - 1, column - 1] = parse_number(value.replace(",", "."))
    matrix *= common_factor(path)
    return matrix if matrix.imag.any() else matrix.real


def _is_common_factor(cells: list[str]) -> bool:
    """Whether the cells of a row spell a common factor, such as `1.0e-03 *`."""
    return len(cells) <= 2 and _COMMON_FACTOR.fullmatch(" ".join(cells)) is not None


def _opening_lines(path: Path) -> list[str]:
    """The first 12 non-empty lines of a file, each cut to 100 characters."""
    with contextlib.closing(read_lines(path)) as lines:
        return [line[:100] for line in itertools.islice(filter(str.strip, lines), _OPENING_LINES)]
