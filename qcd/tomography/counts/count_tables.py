"""A table of counts, as text or as a sheet: one row for each setting and outcome, and perhaps several runs.

A *setting* names one instrument for each party. A *run* is one whole set of counts, such as one day's data. The readers
take a `Counts` called `empty`, which has no counts yet and supplies the dimensions and the instruments.

The `shape` of a setting says how many outcomes each party has. `bit_order` is "left-to-right" if party 1's outcome
comes first, "qiskit" if all the bits are in the opposite order, or None if the user did not say.
"""

import csv
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qcd.algebra.dims import Dims
from qcd.formats.stored import reporting_damage
from qcd.formats.text.cells import CellRow
from qcd.formats.text.decoding import read_text
from qcd.support.arrays import Array
from qcd.support.errors import InputError
from qcd.support.summary import counted
from qcd.tomography.counts.bits import LEFT_TO_RIGHT, QISKIT, is_from_qiskit, outcomes_of, with_bits_reversed
from qcd.tomography.counts.table import Counts, Setting, in_one_spelling

_BIT_COLUMNS = ("outcome", "outcomes", "bits", "bitstring")  # names for one column with all the parties' outcomes
_MAX_RUNS = 1000  # a column with more values, such as a time, is not taken to label runs unless its name says so


class Run(NamedTuple):
    """The counts of one run, as they were read from a file."""

    table: dict[Setting, Array]  # each setting's counts, with an axis for each party
    repeats: int = 0  # how many rows were added to an earlier row with the same setting and outcomes


class _CountRow(NamedTuple):
    """One row of a table of counts, once its cells are parsed."""

    setting: Setting
    outcomes: tuple[int, ...]
    clicks: int  # the count
    others: dict[str, str]  # the cells of the other columns, by the names of those columns


def columns_of(dims: Dims) -> list[str]:
    """The names of a table's columns: setting_1, …, setting_n, outcome_1, …, outcome_n and count."""
    return [f"{kind}_{party}" for kind in ("setting", "outcome") for party in dims.numbers] + ["count"]


def text_rows(path: Path) -> Iterator[CellRow]:
    """The rows of a text file, each as its place ("line 7") and its cells. Blank lines and comments are left out.

    The delimiter is the commonest of comma, semicolon, tab and bar in a line, or else the space. From the header on,
    every line is split at the header's delimiter.
    """
    delimiter = None
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if line.strip(' \t,;|"\xa0') and not line.lstrip(' "').startswith(("#", "%")):
            mark = delimiter or (max(",;\t|", key=line.count) if re.search(r"[,;\t|]", line) else " ")
            with reporting_damage(path, "a table"):
                cells = [cell.strip() for cell in next(csv.reader([line], delimiter=mark, skipinitialspace=True))]
            if _is_header(_column_names(cells)):
                delimiter = mark
            yield f"line {number}", cells


def runs_of(name: str, rows: Iterable[CellRow], empty: Counts, bit_order: str | None) -> dict[str, Run]:
    """The runs in the rows of a table, by their labels. Messages call the table `name`.

    A table that does not tell runs apart is one run, with the label "". Within a run, rows with the same setting and
    outcomes are added up.
    """
    records = list(_count_rows(name, rows, empty, bit_order))
    if not records:
        raise InputError(f"{name} has a header, and no counts below it.")
    column = _run_column(records)
    tables: dict[str, dict[Setting, Array]] = defaultdict(dict)
    rows_read: dict[str, list[object]] = defaultdict(list)
    for setting, outcomes, clicks, others in records:
        label = "" if column is None else others.get(column, "")
        tables[label].setdefault(setting, np.zeros(empty.shape(setting), dtype=np.int64))[outcomes] += clicks
        rows_read[label].append((setting, outcomes))
    return {label: Run(table, len(rows_read[label]) - len(set(rows_read[label]))) for label, table in tables.items()}


def _run_column(records: list[_CountRow]) -> str | None:
    """The name of the extra column that labels the runs, or None if no column does.

    For example, a column "day" labels the runs if the whole table is repeated for each day. A column with a different
    time in every row does not.

    The column must tell apart some rows that have the same setting and outcomes. Its name must also start with "run",
    or else it must pass three tests. It has at most 1000 distinct values. On average, a value occurs with two or more
    different settings, unless the table has only one setting. And some value occurs with several outcomes of the same
    setting. If several columns qualify, one whose name starts with "run" is preferred, and then the one with the fewest
    values.
    """
    distinct = len({(record.setting, record.outcomes) for record in records})
    settings = len({record.setting for record in records})
    candidates = []
    for column in dict.fromkeys(key for record in records[:1] + records[-1:] for key in record.others):
        values = [record.others.get(column, "") for record in records]
        told_apart = len({(value, record.setting, record.outcomes) for value, record in zip(values, records)})
        per_setting = len({(value, record.setting) for value, record in zip(values, records)})
        is_named_so = column.startswith("run")
        is_like_runs = len(set(values)) <= _MAX_RUNS and per_setting >= len(set(values)) * min(settings, 2)
        if told_apart > distinct and (is_named_so or (is_like_runs and per_setting < told_apart)):
            candidates.append((not is_named_so, len(set(values)), column))
    return min(candidates)[2] if candidates else None


def _count_rows(name: str, rows: Iterable[CellRow], empty: Counts, bit_order: str | None) -> Iterator[_CountRow]:
    """The parsed rows below the table's header. Anything above the header is ignored.

    A header that comes again starts another table. Each row gets its table's number as the extra column "(table)", so
    that the tables can be told apart as runs.
    """
    names: list[str] = []
    tables = 0
    for place, cells in rows:
        try:
            if _is_header(header := _column_names(cells)):
                _check_header(header, empty.dims)
                names, tables = header, tables + 1
            elif names:
                needed = [k for k, column in enumerate(names) if column in (*columns_of(empty.dims), *_BIT_COLUMNS)]
                if len(cells) <= max(needed) or any(cells[len(names) :]):
                    raise InputError(
                        f"it is ragged or truncated, with {counted(len(cells), 'cell', 'cells')} and not {len(names)}."
                    )
                yield _count_row(dict(zip(names, cells)) | {"(table)": str(tables)}, empty, bit_order)
        except InputError as error:
            raise InputError(f"{name}, {place}: {error}") from None
    if not names:
        raise InputError(f"{name} has no header line with the columns {', '.join(columns_of(empty.dims))}.")


def _count_row(cells: dict[str, str], empty: Counts, bit_order: str | None) -> _CountRow:
    """Parse one row, given as its `cells` by the names of their columns. The cells that are used are removed.

    The outcomes stand in a column for each party, or in one column of bits. A party with no system above dimension 1
    needs no column for its setting, and a party with one outcome needs no column for that.
    """
    setting = tuple(cells.pop(f"setting_{party}", "none") for party in empty.dims.numbers)
    shape = empty.shape(setting)
    column = next((column for column in _BIT_COLUMNS if column in cells), None)
    if column is not None and not any(f"outcome_{party}" in cells for party in empty.dims.numbers):
        key = cells.pop(column)
        if key.isdigit():
            key = key.zfill(int(np.prod(shape)).bit_length() - 1)  # a spreadsheet drops leading zeros
        outcomes = outcomes_of(key, shape, bit_order or (QISKIT if is_from_qiskit(key) else LEFT_TO_RIGHT))
    else:
        outcomes = tuple(_outcome(cells, party, outcome_count) for party, outcome_count in enumerate(shape, 1))
        if bit_order == QISKIT:
            outcomes = _with_reversed_bits(outcomes, shape)
    return _CountRow(in_one_spelling(setting, empty), outcomes, _whole_number(cells.pop("count")), cells)


def _outcome(cells: dict[str, str], party: int, outcome_count: int) -> int:
    """Take a party's outcome out of `cells`, and check that it is below `outcome_count`.

    If the party has only one outcome, the cell may be missing, empty or "-".
    """
    if f"outcome_{party}" not in cells and outcome_count > 1:
        raise InputError(f"party {party} has {outcome_count} outcomes, and there is no column outcome_{party}.")
    cell = cells.pop(f"outcome_{party}", "")
    outcome = 0 if outcome_count == 1 and cell in ("", "-") else _whole_number(cell)
    if outcome >= outcome_count:
        raise InputError(f"party {party} has the outcomes 0 to {outcome_count - 1}; got {outcome}.")
    return outcome


def _with_reversed_bits(outcomes: tuple[int, ...], shape: tuple[int, ...]) -> tuple[int, ...]:
    """The parties' outcomes if all their bits together are read in the opposite order: (0, 1) becomes (1, 0)."""
    numbers = with_bits_reversed(np.arange(np.prod(shape)).reshape(shape))
    if numbers is None:
        raise InputError(f"outcomes of shape {shape} are not bits, so their order cannot be reversed.")
    return tuple(map(int, np.unravel_index(numbers[outcomes], shape)))


def _column_names(cells: list[str]) -> list[str]:
    """A line's cells as names of columns, in one spelling: "Setting 1" and "setting1" become "setting_1".

    The name "counts" becomes "count", unless another column has that name.
    """
    names = [re.sub(r"^(setting|outcome)[\W_]*+(?=\d+$)", r"\1_", cell.lower()) for cell in cells]
    return ["count" if name == "counts" and "count" not in names else name for name in names]


def _is_header(names: list[str]) -> bool:
    """Whether a line with these names is a header: it has "count", and the setting of some party."""
    return "count" in names and any(name.startswith("setting_") for name in names)


def _check_header(names: list[str], dims: Dims) -> None:
    """Raise an `InputError` if the header lacks a party's setting, names a party too many, or has a column twice."""
    columns = columns_of(dims)
    extra = [name for name in names if re.fullmatch(r"(setting|outcome)_\d+", name) and name not in columns]
    missing = [n for n, party in enumerate(dims, 1) if party.input * party.output > 1 and f"setting_{n}" not in names]
    if extra or missing or any(names.count(column) > 1 for column in columns):
        raise InputError(f"the dimensions call for just {', '.join(columns)}.")


def _whole_number(cell: str) -> int:
    """The whole number from 0 up that a cell holds, such as "12", "12.0" or "1e3".

    Anything else raises an `InputError`. So does "1,000" or "1.000", which could mean one or a thousand.
    """
    if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell):
        raise InputError(f"{cell!r} is ambiguous. Write counts without a decimal mark or thousands separators.")
    number = float(cell.replace(",", ".")) if re.fullmatch(r"\+?\d+([.,]\d*)?([eE][+-]?\d+)?", cell) else -1.0
    if not (0 <= number < 2**53 and number.is_integer()):
        raise InputError(f"{cell[:40]!r} is not a whole number from 0 up.")
    return int(number)
