"""Text tables, as people and their programs save them."""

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
from qcd.formats.stored import Stored, check_version
from qcd.formats.text.cells import Row
from qcd.formats.text.decoding import read_lines
from qcd.formats.text.display import common_factor, read_joined_cells, read_sparse
from qcd.formats.text.entries import is_number, parse_number
from qcd.formats.text.labels import without_numbering, without_text_labels
from qcd.processes.process import Process
from qcd.support.arrays import Array
from qcd.support.errors import InputError
from qcd.support.limits import require_matrix, require_memory

VERSION = 2  # with a record of uncertainty, and otherwise 1
SEPARATORS = {".csv": ",", ".tsv": "\t", ".dat": "\t", ".txt": " "}


def read(path: Path, side: int | None = None) -> Stored:
    """Read a table. The `side` of the matrix, if it is known, serves for one that lists only its non-zero entries."""
    dims, noise = read_header(path, "qcd-process", VERSION), uncertainty.from_comment(path)
    if (matrix := read_sparse(path, side)) is None:
        matrix = table_of(path.name, read_joined_cells(path))
        if (factor := common_factor(path)) != 1:
            matrix *= factor
    return Stored(matrix, dims, noise)


def table_of(name: str, cells: Iterator[Row]) -> Array:
    """The numbers in these rows, without labels. `name` is that of the file, for errors."""
    rows = _numeric_rows(name, without_text_labels(cells))
    first = next(rows)
    width = len(first)
    require_matrix(width, first.itemsize, f"The matrix in {name}")
    table, height = np.empty((width + 1, width), first.dtype), 0
    for height, row in enumerate(itertools.chain([first], rows), 1):
        if height > len(table) or (row.dtype.kind == "c" and table.dtype.kind != "c"):
            shape = (len(table) if height <= len(table) else 2 * len(table), width)
            dtype = np.result_type(table, row)
            require_memory(math.prod(shape) * dtype.itemsize, f"The table in {name}")
            table, before = np.empty(shape, dtype), table[: height - 1]
            table[: len(before)] = before
        table[height - 1] = row
    return without_numbering(table[:height])


def read_header(path: Path, kind: str, newest: int) -> Dims | None:
    """The dimensions in a comment such as `# qcd-process 1 dims 2:2 2:1`, if the file starts with one."""
    with contextlib.closing(read_lines(path)) as lines:
        return header_in(path, itertools.islice(lines, 10), kind, newest)


def header_in(path: Path, lines: Iterable[str], kind: str, newest: int) -> Dims | None:
    for line in lines:
        if match := re.search(rf"{kind}\W+(\d{{1,9}})(?:\W+dims((?:[^\w:]+\d+:[\dx]+)+))?", line[:100_000]):
            check_version(path, int(match[1]), newest)
            return Dims.of(",".join(re.findall(r"\d+:[\dx]+", match[2]))) if match[2] else None
    return None


def format_header(kind: str, version: int, dims: Dims) -> str:
    return f"# {kind} {version} dims {str(dims).replace(',', ' ')}\n"


def read_rows(path: Path) -> Iterator[Array]:
    return _numeric_rows(path.name, without_text_labels(read_joined_cells(path)))


def _numeric_rows(name: str, rows: Iterator[Row]) -> Iterator[Array]:
    """The rows of numbers, all of one length. Titles before them and notes after them are passed over."""
    first_place, width, count = "", 0, 0
    note_below: InputError | None = None  # a line of text after the numbers, which is an error if more numbers follow
    marks: dict[str, str] = {}  # where a decimal point and a decimal comma were first seen
    for place, cells in rows:
        try:
            row = _parse_row(cells, f"{name}, {place}")
        except InputError as error:
            if not _is_prose(cells) or 0 < count < width:
                raise
            if count and note_below is None:
                note_below = error
            continue
        if note_below is not None:
            raise note_below
        _check_decimal_marks(name, place, cells, marks)
        if not count:
            first_place, width = place, len(row)
        if len(row) != width:
            raise InputError(
                f"{name} is ragged or truncated: {place} has {len(row)} entries, but {first_place} has {width}."
            )
        count += 1
        yield row
    if not count:
        raise InputError(f"{name} holds no rows of numbers.")


def write(process: Process, path: Path) -> None:
    record = uncertainty.to_comment(process, "#")
    with replacing(path) as file:
        file.write((format_header("qcd-process", VERSION if record else 1, process.dims) + record).encode())
        write_rows(file, process.matrix, SEPARATORS[path.suffix.lower()], unit="j")


def write_rows(file: BinaryIO, matrix: Array, separator: str, unit: str) -> None:
    """With all the digits that reading back exactly needs."""
    template = separator.join([f"%.17g%+.17g{unit}" if np.iscomplexobj(matrix) else "%.17g"] * len(matrix)) + "\n"
    for row in matrix:
        file.write((template % tuple(np.ascontiguousarray(row).view(float).tolist())).encode())


def _is_prose(cells: list[str]) -> bool:
    """Whether a line is a title, a note or a rule, and not a row of numbers with a fault in it."""
    mostly_numbers = 2 * sum(map(is_number, cells)) > len(cells)
    return not mostly_numbers and re.search(r"[^\W\d]|[-=*_`]{3}", " ".join(cells)) is not None


def _check_decimal_marks(name: str, place: str, cells: list[str], marks: dict[str, str]) -> None:
    """Add this row's decimal marks to `marks`, and refuse a file that has both."""
    joined = "".join(cells)
    for mark in ".,":
        if mark in joined:
            marks.setdefault(mark, place)
    if len(marks) == 2:
        raise InputError(
            f"{name} has a point in a number on {marks['.']} and a comma in one on {marks[',']}, so it is "
            "ambiguous which is the decimal mark. Save it with one mark and no thousands separators."
        )


def _parse_row(cells: list[str], place: str) -> Array:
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
