"""Reading Excel's .xlsx workbooks, through openpyxl. A formula counts as the value that Excel last saved for it.

A `request` is what the user has said about the array to be read, such as the name given with --var.
"""

import contextlib
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path

import openpyxl

from qcd.formats.arrays.variables import ArrayRequest, Content, Unreadable, choose, loaded_variable
from qcd.formats.stored import StoredArray, reporting_damage
from qcd.formats.text import table as text_table
from qcd.formats.text.cells import CellRow
from qcd.support.errors import InputError, TooLargeError
from qcd.support.limits import require_memory

_MEMORY_PER_XML_BYTE = 5  # the bytes of memory allowed for the cells that one byte of a workbook's XML describes
# A sheet with more empty cells is refused: a tiny file with cells far apart would otherwise fill the memory.
_MAX_EMPTY_CELLS = 2 * 10**7
_MAX_ROWS = 2**20  # Excel's own limit on the rows of a sheet


def read(path: Path, request: ArrayRequest) -> StoredArray:
    """The matrix on the sheet that `request` selects. Each sheet counts as a variable with the sheet's name.

    A sheet is read like a text table, so it may have a title, labels and empty margins. Complex entries are text:

        |   | A | B     | C      |
        | 1 |   | Run 3 |        |
        | 2 |   | 0.75  | -0.25i |
        | 3 |   | 0.25i | 0.25   |

    A sheet that is no table of numbers is an error only if it is the only sheet or the requested sheet.
    """
    sheets = read_sheets(path)
    contents: list[Content] = []
    for name, rows in sheets.items():
        try:
            contents.append(loaded_variable(name, text_table.parse_table(f"{path.name}, sheet {name}", iter(rows))))
        except InputError as error:
            if len(sheets) == 1 or name == request.var or isinstance(error, TooLargeError):
                raise
            if len(rows) > 1:
                contents.append(Unreadable(name, "no table of numbers"))
    return choose(path, contents, request)


def read_sheets(path: Path) -> dict[str, list[CellRow]]:
    """The rows of each non-empty sheet, by the sheet's name, as text and without the empty columns around them.

    A row is a pair such as ("row 2", ["0.75", "-0.25i"]).
    """
    with reporting_damage(path, "an Excel workbook"), warnings.catch_warnings(action="ignore"), path.open("rb") as file:
        with zipfile.ZipFile(file) as archive:
            require_memory(_MEMORY_PER_XML_BYTE * sum(each.file_size for each in archive.infolist()), path.name)
        with contextlib.closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
            sheets = {sheet.title: list(_rows_of_sheet(path, sheet)) for sheet in book.worksheets}
    for rows in sheets.values():
        margin = min((next(k for k, cell in enumerate(cells) if cell) for _, cells in rows), default=0)
        rows[:] = [(place, cells[margin:]) for place, cells in rows]
    return {name: rows for name, rows in sheets.items() if rows}


def _rows_of_sheet(path: Path, sheet: "openpyxl.worksheet.worksheet.Worksheet") -> Iterator[CellRow]:
    """Yield each non-empty row of a sheet as its place, such as "row 2", and its cells as text.

    Empty cells at the end of a row are dropped.
    """
    sheet.reset_dimensions()  # the size that a sheet states for itself is often wrong
    empty = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if number > _MAX_ROWS:
            raise TooLargeError(f"{path.name}, sheet {sheet.title}: it claims more rows than Excel's {_MAX_ROWS}.")
        if not values:
            continue
        cells = ["" if value is None else str(value).strip() for value in values]
        empty += 1 + cells.count("")  # the row itself counts too
        if empty > _MAX_EMPTY_CELLS:
            raise TooLargeError(f"{path.name}, sheet {sheet.title}: its cells lie too far apart to be one table.")
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield f"row {number}", cells
