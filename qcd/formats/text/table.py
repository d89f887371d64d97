"""Reading and writing a matrix as a text table: .csv, .tsv, .txt or .dat.

A *cell* is the text of one entry. A `CellRow` is a pair of a place in the file, such as "line 3", and a list of cells.
The *header* is the comment with which qcd starts its own files, such as `# qcd-process 1 dims 1:2 2:1`.
"""

import contextlib
import itertools
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from qcd.algebra.dims import Dims
from qcd.formats.files.atomic import replacing
from qcd.formats.records import uncertainty
from qcd.formats.stored import StoredArray, check_version
from qcd.formats.text.cells import CellRow
from qcd.formats.text.decoding import read_lines
from qcd.formats.text.display import common_factor, read_joined_cells, read_sparse
from qcd.formats.text.entries import is_number, parse_number
from qcd.formats.text.labels import without_numbering, without_text_labels
from qcd.processes.process import Process
from qcd.support.arrays import Array
from qcd.support.errors import InputError
from qcd.support.limits import require_matrix, require_memory
from qcd.support.summary import counted

# The newest version of the header. A file gets version 2 if it records an uncertainty, and otherwise version 1.
VERSION = 2
# What is written between entries, by extension. In reading, the separator is found from the text.
SEPARATORS = {".csv": ",", ".tsv": "\t", ".dat": "\t", ".txt": " "}


def read(path: Path, dimension: int | None = None) -> StoredArray:
    """The matrix in a text file, with its dimensions and its uncertainty if comments state them.

    qcd writes a table like this, in which the header is optional:

        # qcd-process 1 dims 2:1
        0.75+0j,0-0.25j
        0+0.25j,0.25+0j

    Other separators, titles, labels of rows and columns, bracketed lists and the screen output of MATLAB are read too.
    `dimension` is the n of the n×n matrix, if known. It is needed only for a file that lists the non-zero entries
    alone.
    """
    dims, noise = read_header(path, "qcd-process", VERSION), uncertainty.from_comment(path)
    if (matrix := read_sparse(path, dimension)) is None:
        matrix = parse_table(path.name, read_joined_cells(path))
        if (factor := common_factor(path)) != 1:
            matrix *= factor
    return StoredArray(matrix, dims, noise)


def parse_table(name: str, cells: Iterator[CellRow]) -> Array:
    """The array of the numbers in rows of cells, without titles and without labels of rows and columns.

    The array need not be square. `name` is the name of the file, for error messages.
    """
    rows = _numeric_rows(name, without_text_labels(cells))
    first = next(rows)
    width = len(first)
    require_matrix(width, first.itemsize, f"The matrix in {name}")
    table, height = np.empty((width + 1, width), first.dtype), 0
    for height, row in enumerate(itertools.chain([first], rows), 1):
        is_full = height > len(table)
        is_first_complex_row = row.dtype.kind == "c" and table.dtype.kind != "c"
        if is_full or is_first_complex_row:
            shape = (2 * len(table) if is_full else len(table), width)
            dtype = np.result_type(table, row)
            require_memory(math.prod(shape) * dtype.itemsize, f"The table in {name}")
            table, before = np.empty(shape, dtype), table[: height - 1]
            table[: len(before)] = before
        table[height - 1] = row
    return without_numbering(table[:height])


def read_header(path: Path, kind: str, newest: int) -> Dims | None:
    """The dimensions in a header such as `# qcd-process 1 dims 2:2 2:1` among a file's first 10 lines, or None.

    `kind` is the header's first word, and `newest` the highest version that may follow it.
    """
    with contextlib.closing(read_lines(path)) as lines:
        return header_in(path, itertools.islice(lines, 10), kind, newest)


def header_in(path: Path, lines: Iterable[str], kind: str, newest: int) -> Dims | None:
    """The dimensions in the first of these lines that has a header such as `qcd-counts 1 dims 2:2 2:1`.

    `kind` is the header's first word. Returns None if there is no header or it states no dimensions, and raises
    InputError if its version is above `newest`. `path` serves for the error message.
    """
    for line in lines:
        if match := re.search(rf"{kind}\W+(\d{{1,9}})(?:\W+dims((?:[^\w:]+\d+:[\dx]+)+))?", line[:100_000]):
            check_version(path, int(match[1]), newest)
            return Dims.of(",".join(re.findall(r"\d+:[\dx]+", match[2]))) if match[2] else None
    return None


def format_header(kind: str, version: int, dims: Dims) -> str:
    """The header line of a file, such as `# qcd-process 1 dims 2:2 2:1`. It has no commas, which a CSV would split."""
    return f"# {kind} {version} dims {str(dims).replace(',', ' ')}\n"


def read_rows(path: Path) -> Iterator[Array]:
    """The rows of numbers in a text file, one array each, without titles and text labels.

    The two lines `2 6` and `2 1` give the arrays [2, 6] and [2, 1]. Unlike `read`, this does not multiply the
    entries by a factor that MATLAB prints above them, such as `1.0e-03 *`. It also keeps a first row or column that
    counts 0, 1, 2, …, which `read` may take for labels.
    """
    return _numeric_rows(path.name, without_text_labels(read_joined_cells(path)))


def _numeric_rows(name: str, rows: Iterator[CellRow]) -> Iterator[Array]:
    """Yield each row of numbers as an array, passing over titles before the rows and notes after them.

    Raises InputError if the rows differ in length, if there are none, or if text stands between them or follows before
    there are as many rows as columns. `name` is the name of the file, for error messages.
    """
    first_place, width, count = "", 0, 0
    note_below: InputError | None = None  # a line of text after the numbers, which is an error if more numbers follow
    first_places: dict[str, str] = {}  # where the first decimal point and the first decimal comma stand
    for place, cells in rows:
        try:
            row = _parse_row(cells, f"{name}, {place}")
        except InputError as error:
            is_inside_matrix = 0 < count < width  # rows have begun, and are too few to make a square yet
            if not _is_title_or_note(cells) or is_inside_matrix:
                raise
            if count and note_below is None:
                note_below = error
            continue
        if note_below is not None:
            raise note_below
        _check_decimal_marks(name, place, cells, first_places)
        if not count:
            first_place, width = place, len(row)
        if len(row) != width:
            raise InputError(
                f"{name} is ragged or truncated: {place} has {counted(len(row), 'entry', 'entries')}, "
                f"but {first_place} has {width}."
            )
        count += 1
        yield row
    if not count:
        raise InputError(f"{name} holds no rows of numbers.")


def write(process: Process, path: Path) -> None:
    """Write a process as a text table: the header, a comment with the uncertainty if needed, and the matrix."""
    record = uncertainty.to_comment(process, "#")
    with replacing(path) as file:
        file.write((format_header("qcd-process", VERSION if record else 1, process.dims) + record).encode())
        write_rows(file, process.matrix, SEPARATORS[path.suffix.lower()], unit="j")


def write_rows(file: BinaryIO, matrix: Array, separator: str, unit: str) -> None:
    """Write a square matrix, one row a line, with the 17 significant digits that reading it back exactly needs.

    `unit` is the letter for √-1: "j" for Python, or "i" for MATLAB.
    """
    entry_format = f"%.17g%+.17g{unit}" if np.iscomplexobj(matrix) else "%.17g"
    template = separator.join([entry_format] * len(matrix)) + "\n"
    for row in matrix:
        file.write((template % tuple(np.ascontiguousarray(row).view(float).tolist())).encode())


def _is_title_or_note(cells: list[str]) -> bool:
    """Whether a line is a title, a note or a ruled line, and not a row of numbers with a mistake in it.

    That is so if at most half of its cells are numbers, and it has a letter or a run such as --- or ===.
    """
    mostly_numbers = 2 * sum(map(is_number, cells)) > len(cells)
    return not mostly_numbers and re.search(r"[^\W\d]|[-=*_`]{3}", " ".join(cells)) is not None


def _check_decimal_marks(name: str, place: str, cells: list[str], first_places: dict[str, str]) -> None:
    """Raise InputError once a file has had both a point and a comma inside numbers, as in 0.5 and 1,000.

    `first_places` maps each of the two marks to the place where it first stood, and is updated with this row.
    """
    joined = "".join(cells)
    for mark in ".,":
        if mark in joined:
            first_places.setdefault(mark, place)
    if len(first_places) == 2:
        raise InputError(
            f"{name} has a point in a number on {first_places['.']} and a comma in one on {first_places[',']}, so it "
            "is ambiguous which is the decimal mark. Save it with one mark and no thousands separators."
        )


def _parse_row(cells: list[str], place: str) -> Array:
    """The numbers in the cells of one row. Raises InputError, naming `place` and the column, for any other cell.

    Python's fast `float` and `complex` are tried first, and then `parse_number`. A cell such as (0.1) is refused, since
    spreadsheets write -0.1 in that way.
    """
    joined = " ".join(cells)
    if "(" in joined and (match := re.search(r"(?<!\S)\([\d.,]+\)(?!\S)", joined)):
        raise InputError(f"{place}: {match[0]} is ambiguous, as spreadsheets write negative numbers so. Use a sign.")
    if "_" not in joined:  # Python reads 1_0 as 10
        with contextlib.suppress(ValueError):
            return np.array(list(map(float, cells)))
        with contextlib.suppress(ValueError):
            return np.array([complex(cell.replace("i", "j")) for cell in cells])
    values = []
    for column, cell in enumerate(cells, 1):
        try:
            values.append(parse_number(cell.replace(",", ".")))
        except ValueError:
            problem = f"{cell[:40]!r} is not a number" if cell else "the cell is empty"
            raise InputError(f"{place}, column {column}: {problem}.") from None
    row = np.array(values)
    return row if row.imag.any() else row.real
