"""Matrices in JSON: lists of rows, perhaps under keys.

An entry is a number, a text such as "1+2j", a pair [re, im], or an object with the keys re and im, or real and imag.
"""

import functools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from qcd.formats.arrays.variables import MAX_DEPTH, Content, Request, Variable, choose
from qcd.formats.records.tables import Json, read_json
from qcd.formats.stored import Stored
from qcd.formats.text.entries import parse_number
from qcd.support.arrays import Array
from qcd.support.errors import InputError

_PARTS = (("re", "im"), ("real", "imag"), ("Re", "Im"))


def read(path: Path, request: Request) -> Stored:
    return choose(path, _contents(path, "", read_json(path), 0), request)


def _contents(path: Path, name: str, value: Json, depth: int) -> Iterator[Content]:
    if depth > MAX_DEPTH:
        return
    if isinstance(value, dict):
        for key, member in value.items():
            yield from _contents(path, f"{name}.{key}" if name else key, member, depth + 1)
    elif isinstance(value, list) and value:
        if isinstance(value[0], list) and any(isinstance(row, list) and any(map(_is_entry, row)) for row in value):
            yield Variable(name, (len(value), len(value[0])), functools.partial(_matrix, path, value))
        elif isinstance(value[0], (list, dict)):
            for k, member in enumerate(value, 1):
                yield from _contents(path, f"{name}{{{k}}}", member, depth + 1)


def _is_entry(value: Json) -> bool:
    try:
        _entry(value)
    except (ValueError, OverflowError):
        return False
    return True


def _matrix(path: Path, rows: list[Json]) -> Array:
    matrix = np.empty((len(rows), len(rows[0])), complex)
    for i, row in enumerate(rows):
        if not isinstance(row, list) or len(row) != len(rows[0]):
            raise InputError(f"{path.name} is ragged: row {i + 1} is not a list of {len(rows[0])} entries.")
        for j, value in enumerate(row):
            try:
                matrix[i, j] = _entry(value)
            except (ValueError, OverflowError):
                raise InputError(f"{path.name}, row {i + 1}, column {j + 1}: {value!s:.40} is not a number.") from None
    return matrix if matrix.imag.any() else matrix.real


def _entry(value: Json) -> complex:
    if type(value) in (int, float):
        return complex(value)
    if isinstance(value, str):
        return parse_number(value)
    if isinstance(value, dict):
        value = next(([value[real], value[imag]] for real, imag in _PARTS if {real, imag} <= value.keys()), None)
    if isinstance(value, list) and len(value) == 2 and all(type(part) in (int, float) for part in value):
        return complex(*value)
    raise ValueError(value)
