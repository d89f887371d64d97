"""Excel's .xlsx, through openpyxl. A formula counts as the value that Excel last saved for it."""

import contextlib
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path

import openpyxl

from qcd.formats.arrays.variables import ArrayRequest, Content, Unreadable, choose, loaded_variable
from qcd.formats.stored import Stored, reading
from qcd.formats.text import table as text_table
from qcd.formats.text.cells import Row
from qcd.support.errors import InputError, TooLargeError
from qcd.support.limits import require_memory

_BYTES_PER_BYTE = 5  # of XML, once it is cells
_MOST_EMPTY_CELLS = 2 * 10**7
_MOST_ROWS = 2**20


def read(path: Path, request: ArrayRequest) -> Stored:
    """Each sheet is a variable."""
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


def read_sheets(path: Path) -> dict[str, list[Row]]:
    """The rows of each sheet that has any, as text, without the empty columns around them."""
    with reading(path, "an Excel workbook"), warnings.catch_warnings(action="ignore"), path.open("rb") as file:
        with zipfile.ZipFile(file) as archive:
            require_memory(_BYTES_PER_BYTE * sum(each.file_size for each in archive.infolist()), path.name)
        with contextlib.closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
            sheets = {sheet.title: list(_rows(path, sheet)) for sheet in book.worksheets}
    for rows in sheets.values():
        margin = min((next(k for k, cell in enumerate(cells) if cell) for _, cells in rows), default=0)
        rows[:] = [(place, cells[margin:]) for place, cells in rows]
    return {name: rows for name, rows in sheets.items() if rows}


def _rows(path: Path, sheet: "openpyxl.worksheet.worksheet.Worksheet") -> Iterator[Row]:
    sheet.reset_dimensions()  # the size that a sheet states for itself is often wrong
    empty = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if number > _MOST_ROWS:
            raise TooLargeError(f"{path.name}, sheet {sheet.title}: it claims more rows than Excel's {_MOST_ROWS}.")
        if not values:
            continue
        cells = ["" if value is None else str(value).strip() for value in values]
        if (empty := empty + 1 + cells.count("")) > _MOST_EMPTY_CELLS:
            raise TooLargeError(f"{path.name}, sheet {sheet.title}: its cells lie too far apart to be one table.")
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield f"row {number}", cells
