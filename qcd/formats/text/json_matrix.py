"""Reading a matrix from JSON, where it is a list of rows, perhaps inside objects and other lists.

An *entry* is a number, a text such as "1+2j", a pair [re, im], or an object with the keys re and im, Re and Im, or real
and imag.

A *request* holds what the user has said of the array to be read, such as its name and its number of rows.
"""

import functools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from qcd.formats.arrays.variables import MAX_DEPTH, ArrayRequest, Content, Variable, choose
from qcd.formats.records.tables import Json, read_json
from qcd.formats.stored import StoredArray
from qcd.formats.text.entries import parse_number
from qcd.support.arrays import Array
from qcd.support.errors import InputError
from qcd.support.summary import counted

_REAL_AND_IMAGINARY_KEYS = (("re", "im"), ("real", "imag"), ("Re", "Im"))  # the keys of a complex entry


def read(path: Path, request: ArrayRequest) -> StoredArray:
    """The matrix that `request` selects in a JSON file.

    This file holds one 2×2 matrix, named `run.W`, with each entry spelt in another way:

        {"shots": 500, "run": {"W": [[0.75, "-0.25j"], [[0, 0.25], {"re": 0.25, "im": 0}]]}}
    """
    return choose(path, _matrices_in(path, "", read_json(path), 0), request)


def _matrices_in(path: Path, name: str, value: Json, depth: int) -> Iterator[Content]:
    """Yield a `Variable` for each matrix inside a JSON value, down to MAX_DEPTH levels of nesting.

    A `Variable` holds the matrix's name, its shape, and a function that parses its entries when they are needed.

    A matrix is a list of lists with at least one entry. Its name is its path, such as `runs{2}.W` for the key W in the
    second element of the list `runs`. `name` and `depth` are the path and the level of `value` itself.
    """
    if depth > MAX_DEPTH:
        return
    if isinstance(value, dict):
        for key, member in value.items():
            yield from _matrices_in(path, f"{name}.{key}" if name else key, member, depth + 1)
    elif isinstance(value, list) and value:
        if isinstance(value[0], list) and any(isinstance(row, list) and any(map(_is_entry, row)) for row in value):
            yield Variable(name, (len(value), len(value[0])), functools.partial(_parse_matrix, path, value))
        elif isinstance(value[0], (list, dict)):
            for k, member in enumerate(value, 1):
                yield from _matrices_in(path, f"{name}{{{k}}}", member, depth + 1)


def _is_entry(value: Json) -> bool:
    """Whether a JSON value is one real or complex number, in a spelling that `_parse_entry` accepts."""
    try:
        _parse_entry(value)
    except (ValueError, OverflowError):
        return False
    return True


def _parse_matrix(path: Path, rows: list[Json]) -> Array:
    """The matrix in a list of rows, real if no entry has an imaginary part.

    Raises InputError for rows of unequal length, and for an entry that is not a number.
    """
    matrix = np.empty((len(rows), len(rows[0])), complex)
    for i, row in enumerate(rows):
        if not isinstance(row, list) or len(row) != len(rows[0]):
            entries = counted(len(rows[0]), "entry", "entries")
            raise InputError(f"{path.name} is ragged: row {i + 1} is not a list of {entries}.")
        for j, value in enumerate(row):
            try:
                matrix[i, j] = _parse_entry(value)
            except (ValueError, OverflowError):
                raise InputError(f"{path.name}, row {i + 1}, column {j + 1}: {value!s:.40} is not a number.") from None
    return matrix if matrix.imag.any() else matrix.real


def _parse_entry(value: Json) -> complex:
    """The number written as 0.5, "1+2j", [1, 2] or {"re": 1, "im": 2}. Raises ValueError for any other value."""
    if type(value) in (int, float):
        return complex(value)
    if isinstance(value, str):
        return parse_number(value)
    if isinstance(value, dict):
        keys = next((pair for pair in _REAL_AND_IMAGINARY_KEYS if set(pair) <= value.keys()), ())
        value = [value[key] for key in keys]
    if isinstance(value, list) and len(value) == 2 and all(type(part) in (int, float) for part in value):
        return complex(*value)
    raise ValueError(value)
