"""A table of counts, as text or as a sheet: one row for each setting and outcome, and perhaps several runs."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qcd.algebra.dims import Dims
from qcd.formats.stored import reading
from qcd.formats.text.cells import Row
from qcd.formats.text.decoding import read_text
from qcd.support.arrays import Array
from qcd.support.errors import InputError
from qcd.tomography.counts.bits import LEFT_TO_RIGHT, QISKIT, is_from_qiskit, outcomes_of, with_bits_reversed
from qcd.tomography.counts.table import Counts, Setting, in_one_spelling

_BIT_COLUMNS = ("outcome", "outcomes", "bits", "bitstring")
_MOST_RUNS = 1000


class Run(NamedTuple):
    table: dict[Setting, Array]
    repeats: int = 0  # the rows that were added to an earlier one with the same setting and outcomes


class _Record(NamedTuple):
    setting: Setting
    outcomes: tuple[int, ...]
    clicks: int
    others: dict[str, str]  # the cells of the other columns


def columns_of(dims: Dims) -> list[str]:
    return [f"{kind}_{party}" for kind in ("setting", "outcome") for party in dims.numbers] + ["count"]


def text_rows(path: Path) -> Iterator[Row]:
    """Each line is split at the mark that the header uses."""
    delimiter = None
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if line.strip(' \t,;|"\xa0') and not line.lstrip(' "').startswith(("#", "%")):
            mark = delimiter or (max(",;\t|", key=line.count) if re.search(r"[,;\t|]", line) else " ")
            with reading(path, "a table"):
                cells = [cell.strip() for cell in next(csv.reader([line], delimiter=mark, skipinitialspace=True))]
            if _is_header(_column_names(cells)):
                delimiter = mark
            yield f"line {number}", cells


def runs_of(name: str, rows: Iterable[Row], empty: Counts, bit_order: str | None) -> dict[str, Run]:
    """The runs by their labels. A table that does not tell runs apart is one run, with the label ""."""
    records = list(_records(name, rows, empty, bit_order))
    if not records:
        raise InputError(f"{name} has a header, and no counts below it.")
    column = _run_column(records)
    tables: dict[str, dict[Setting, Array]] = defaultdict(dict)
    seen: dict[str, list[object]] = defaultdict(list)
    for setting, outcomes, clicks, others in records:
        label = "" if column is None else others.get(column, "")
        tables[label].setdefault(setting, np.zeros(empty.shape(setting), dtype=np.int64))[outcomes] += clicks
        seen[label].append((setting, outcomes))
    return {label: Run(table, len(seen[label]) - len(set(seen[label]))) for label, table in tables.items()}


def _run_column(records: list[_Record]) -> str | None:
    """The column whose few values tell apart the rows that have the same setting and outcomes, if there is one."""
    distinct = len({(record.setting, record.outcomes) for record in records})
    settings = len({record.setting for record in records})
    candidates = []
    for column in dict.fromkeys(key for record in records[:1] + records[-1:] for key in record.others):
        values = [record.others.get(column, "") for record in records]
        told_apart = len({(value, record.setting, record.outcomes) for value, record in zip(values, records)})
        per_setting = len({(value, record.setting) for value, record in zip(values, records)})
        is_named_so = column.startswith("run")
        is_like_runs = len(set(values)) <= _MOST_RUNS and per_setting >= len(set(values)) * min(settings, 2)
        if told_apart > distinct and (is_named_so or (is_like_runs and per_setting < told_apart)):
            candidates.append((not is_named_so, len(set(values)), column))
    return min(candidates)[2] if candidates else None


def _records(name: str, rows: Iterable[Row], empty: Counts, bit_order: str | None) -> Iterator[_Record]:
    """A header that comes again starts another table, whose number counts as one more column."""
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
                    raise InputError(f"it is ragged or truncated, with {len(cells)} cells and not {len(names)}.")
                yield _record(dict(zip(names, cells)) | {"(table)": str(tables)}, empty, bit_order)
        except InputError as error:
            raise InputError(f"{name}, {place}: {error}") from None
    if not names:
        raise InputError(f"{name} has no header line with the columns {', '.join(columns_of(empty.dims))}.")


def _record(cells: dict[str, str], empty: Counts, bit_order: str | None) -> _Record:
    """A party that has one instrument, or one outcome, needs no column for it."""
    setting = tuple(cells.pop(f"setting_{party}", "none") for party in empty.dims.numbers)
    shape = empty.shape(setting)
    column = next((column for column in _BIT_COLUMNS if column in cells), None)
    if column is not None and not any(f"outcome_{party}" in cells for party in empty.dims.numbers):
        key = cells.pop(column)
        if key.isdigit():
            key = key.zfill(int(np.prod(shape)).bit_length() - 1)  # a spreadsheet drops leading zeros
        outcomes = outcomes_of(key, shape, bit_order or (QISKIT if is_from_qiskit(key) else LEFT_TO_RIGHT))
    else:
        outcomes = tuple(_outcome(cells, party, most) for party, most in enumerate(shape, 1))
        if bit_order == QISKIT:
            outcomes = _reversed(outcomes, shape)
    return _Record(in_one_spelling(setting, empty), outcomes, _whole(cells.pop("count")), cells)


def _outcome(cells: dict[str, str], party: int, most: int) -> int:
    if f"outcome_{party}" not in cells and most > 1:
        raise InputError(f"party {party} has {most} outcomes, and there is no column outcome_{party}.")
    cell = cells.pop(f"outcome_{party}", "")
    outcome = 0 if most == 1 and cell in ("", "-") else _whole(cell)
    if outcome >= most:
        raise InputError(f"party {party} has the outcomes 0 to {most - 1}; got {outcome}.")
    return outcome


def _reversed(outcomes: tuple[int, ...], shape: tuple[int, ...]) -> tuple[int, ...]:
    numbers = with_bits_reversed(np.arange(np.prod(shape)).reshape(shape))
    if numbers is None:
        raise InputError(f"outcomes of shape {shape} are not bits, so their order cannot be reversed.")
    return tuple(map(int, np.unravel_index(numbers[outcomes], shape)))


def _column_names(cells: list[str]) -> list[str]:
    """Setting 1, setting1 and setting_1 are the same."""
    names = [re.sub(r"^(setting|outcome)[\W_]*+(?=\d+$)", r"\1_", cell.lower()) for cell in cells]
    return ["count" if name == "counts" and "count" not in names else name for name in names]


def _is_header(names: list[str]) -> bool:
    return "count" in names and any(name.startswith("setting_") for name in names)


def _check_header(names: list[str], dims: Dims) -> None:
    columns = columns_of(dims)
    extra = [name for name in names if re.fullmatch(r"(setting|outcome)_\d+", name) and name not in columns]
    missing = [n for n, party in enumerate(dims, 1) if party.input * party.output > 1 and f"setting_{n}" not in names]
    if extra or missing or any(names.count(column) > 1 for column in columns):
        raise InputError(f"the dimensions call for just {', '.join(columns)}.")


def _whole(cell: str) -> int:
    if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell):
        raise InputError(f"{cell!r} is ambiguous. Write counts without a decimal mark or thousands separators.")
    number = float(cell.replace(",", ".")) if re.fullmatch(r"\+?\d+([.,]\d*)?([eE][+-]?\d+)?", cell) else -1.0
    if not (0 <= number < 2**53 and number.is_integer()):
        raise InputError(f"{cell[:40]!r} is not a whole number from 0 up.")
    return int(number)
