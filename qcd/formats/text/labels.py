"""Removing the labels of a table's rows and columns, as pandas, R and spreadsheets add them.

A *header* is a row of column labels. Its *corner* is the cell above the row labels, which is often empty. Labels may be
numbers. If only the rows or only the columns are numbered, the numbers count as labels only if the table has one column
or row too many to be square.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from qcd.formats.text.cells import CellRow
from qcd.formats.text.entries import is_number
from qcd.support.arrays import Array

_OPENING_ROWS = 12  # so many rows are searched for labels, which leaves room for titles above the table


def without_text_labels(rows: Iterator[CellRow]) -> Iterator[CellRow]:
    """Yield the rows of a table, each without its first cell if that is a label.

    This table gives the two rows ["0.75", "0"] and ["0", "0.25"]:

        ,H,V
        H,0.75,0
        V,0,0.25

    If a header stands above labelled rows, as here, it is dropped with all that precedes it. Without a header, the rows
    count as labelled if at least two of the first 12 have numbers after their first cell, and those first cells are all
    different words.
    """
    opening = list(itertools.islice(rows, _OPENING_ROWS))
    neighbours = itertools.pairwise(cells for _, cells in opening)
    header = next((k for k, (cells, below) in enumerate(neighbours) if _is_header_row(cells, below)), None)
    if header is not None:
        del opening[: header + 1]
    first_cells = [cells[0] for _, cells in opening if len(cells) > 2 and all(map(is_number, cells[1:4]))]
    are_distinct = len(set(first_cells)) == len(first_cells)
    start_with_words = len(first_cells) > 1 and are_distinct and all(map(_is_word, first_cells))
    has_labels = header is not None or start_with_words
    for place, cells in itertools.chain(opening, rows):
        yield place, cells[1:] if has_labels and len(cells) > 1 else cells


def without_numbering(table: Array) -> Array:
    """The table without a first row or first column that only numbers the others, as in 0, 1, 2 or 00, 01, 10, 11.

    The row or column is dropped only if a square of at least 3×3 remains.
    """
    height, width = table.shape
    if min(height, width) < 3:  # two numbers, such as 0 and 1, are too easily a row of the matrix
        return table
    if height == width + 1 and _is_numbering(table[0]):
        return table[1:]
    if width == height + 1 and _is_numbering(table[:, 0]):
        return table[:, 1:]
    return table


def _is_header_row(cells: Sequence[str], below: Sequence[str]) -> bool:
    """Whether `cells` label the columns of a table whose rows have labels too. `below` is the next row.

    The next row must be a label followed by numbers, such as `0,0.75,0` with the label 0. Then these are headers:

    - `0,1`, which has no corner and starts with that label;
    - `,0,1`, whose corner is empty;
    - `state,0,1`, whose first column label equals that row label.

    If the row label is a word, as in `H,0.75,0`, any corner that is not a number will do, as in `state,a,b`.
    """
    if len(below) < 3 or not all(map(is_number, below[1:4])):
        return False
    if len(cells) == len(below) - 1:  # R leaves the corner out
        return cells[0] == below[0] and _are_labels(cells)
    if len(cells) != len(below) or is_number(cells[0]) or not _are_labels(cells[1:]):
        return False
    return not cells[0] or cells[1] == below[0] or not is_number(below[0])


def _are_labels(cells: Sequence[str]) -> bool:
    """Whether cells can label columns: they are all words, or whole numbers that count up (see `_is_numbering`)."""
    if all(cell.isdecimal() and len(cell) < 16 for cell in cells):
        return _is_numbering(np.array(list(map(float, cells))))
    return all(map(_is_word, cells))


def _is_word(cell: str) -> bool:
    """Whether a cell is text that can be a label: not empty, not a number, and not an error value such as #DIV/0!."""
    return bool(cell) and not cell.startswith("#") and not is_number(cell)  # a spreadsheet's errors start with #


def _is_numbering(values: Array) -> bool:
    """Whether values count 0, 1, 2, … or 1, 2, 3, …, or list the states of a product basis, as in 00, 01, 10, 11.

    The basis states arrive as numbers, so the last example is given as 0, 1, 10, 11.
    """
    if values[0] in (0, 1) and np.all(np.diff(values) == 1):
        return True
    if values.imag.any() or not np.all((values.real >= 0) & (values.real < 1e15) & (values.real % 1 == 0)):
        return False
    length = len(str(int(values.real[-1])))  # the last label has no leading zeros to lose
    digits = [tuple(map(int, str(int(value)).zfill(length))) for value in values.real]
    sizes = [digit + 1 for digit in digits[-1]]
    return int(np.prod(sizes)) == len(digits) and digits == list(np.ndindex(*sizes))
