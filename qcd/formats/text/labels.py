"""The labels of a table's rows and columns, as pandas, R and spreadsheets add them.

Labels may be numbers, so a row or column counts as labels only if the table has one too many to be square.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from qcd.formats.text.cells import Row
from qcd.formats.text.entries import is_number
from qcd.support.arrays import Array

_OPENING_ROWS = 12


def without_text_labels(rows: Iterator[Row]) -> Iterator[Row]:
    """Drop a header that has a corner, and the labels before the rows. The first few rows show if there are any."""
    opening = list(itertools.islice(rows, _OPENING_ROWS))
    header = next((k for k, (one, other) in enumerate(itertools.pairwise(opening)) if _heads(one[1], other[1])), None)
    if header is not None:
        del opening[: header + 1]
    firsts = [cells[0] for _, cells in opening if len(cells) > 2 and all(map(is_number, cells[1:4]))]
    has_labels = header is not None or (len(set(firsts)) == len(firsts) > 1 and all(map(_is_word, firsts)))
    for place, cells in itertools.chain(opening, rows):
        yield place, cells[1:] if has_labels and len(cells) > 1 else cells


def without_numbering(table: Array) -> Array:
    """Drop a first row or a first column that only numbers the others."""
    height, width = table.shape
    if height == width + 1 > 3 and _is_numbering(table[0]):
        return table[1:]
    if width == height + 1 > 3 and _is_numbering(table[:, 0]):
        return table[:, 1:]
    return table


def _heads(cells: Sequence[str], below: Sequence[str]) -> bool:
    """Whether these cells label the columns of a table whose rows have labels too."""
    if len(below) < 3 or not all(map(is_number, below[1:4])):
        return False
    if len(cells) == len(below) - 1:  # R leaves the corner out
        return cells[0] == below[0] and _are_labels(cells)
    if len(cells) != len(below) or is_number(cells[0]) or not _are_labels(cells[1:]):
        return False
    return not cells[0] or cells[1] == below[0] or not is_number(below[0])


def _are_labels(cells: Sequence[str]) -> bool:
    if all(cell.isdecimal() and len(cell) < 16 for cell in cells):
        return _is_numbering(np.array(list(map(float, cells))))
    return all(map(_is_word, cells))


def _is_word(cell: str) -> bool:
    return bool(cell) and not cell.startswith("#") and not is_number(cell)  # a spreadsheet's errors start with #


def _is_numbering(values: Array) -> bool:
    """0, 1, 2, … or 1, 2, 3, …; or the digits of a basis in turn, as in 00, 01, 10, 11."""
    if values[0] in (0, 1) and np.all(np.diff(values) == 1):
        return True
    if values.imag.any() or not np.all((values.real >= 0) & (values.real < 1e15) & (values.real % 1 == 0)):
        return False
    digits = [tuple(map(int, str(int(value)).zfill(len(str(int(values.real[-1])))))) for value in values.real]
    sizes = [digit + 1 for digit in digits[-1]]
    return int(np.prod(sizes)) == len(digits) and digits == list(np.ndindex(*sizes))
