"""The text that Octave's `save` writes by default.

Each variable starts with `# name:`. More such lines give its type and its size, and then come its entries, or the
variables that it holds. A complex entry is (real,imaginary).
"""

import functools
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qcd.formats.arrays.variables import MAX_DEPTH, Container, Content, Request, Unreadable, Variable, choose
from qcd.formats.stored import Stored, reading
from qcd.formats.text.decoding import read_text
from qcd.support.arrays import Array

_KEY = re.compile(r"^[#%] (\w+): ?(.*)$", re.MULTILINE)
_PUNCTUATION = str.maketrans("(),", "   ")


class _Record(NamedTuple):
    keys: dict[str, str]
    body: str

    @property
    def kind(self) -> str:
        return self.keys["type"].removeprefix("global ").strip()

    @property
    def shape(self) -> tuple[int, ...]:
        if "ndims" in self.keys:  # the sizes are then the first line
            return tuple(map(int, self.body.split(None, int(self.keys["ndims"]))[: int(self.keys["ndims"])]))
        return (int(self.keys.get("rows", 1)), int(self.keys.get("columns", 1)))


def is_octave(start: bytes) -> bool:
    return re.search(rb"(?m)^[#%] name: .*\n[#%] type: ", start) is not None


def read(path: Path, request: Request) -> Stored:
    with reading(path, "a text file of Octave's"):
        texts = re.split(r"(?m)^(?=[#%] name: )", read_text(path))[1:]
        records = (_Record(dict(_KEY.findall(text)), re.sub(r"(?m)^[#%].*$", "", text)) for text in texts)
        contents = [each for record in records for each in _contents(record.keys["name"].strip(), record, records, 0)]
        return choose(path, contents, request)


def _contents(name: str, record: _Record, later: Iterator[_Record], depth: int) -> Iterator[Content]:
    """What a variable holds. That is taken from the `later` records."""
    if depth > MAX_DEPTH:
        raise ValueError("its structs and cells are nested too deeply")
    kind = record.kind
    if kind == "cell":
        yield Container(name, record.shape)
        for k in range(math.prod(record.shape)):
            yield from _contents(f"{name}{{{k + 1}}}", _following(later), later, depth + 1)
    elif kind in ("scalar struct", "struct", "class", "function handle"):
        inner: list[Content] = []
        for _ in range(int(record.keys.get("length", 0))):
            field = _following(later)
            label = field.keys["name"].strip()
            if kind != "struct":
                inner += _contents(f"{name}.{label}", field, later, depth + 1)
                continue
            inner.append(Container(name, field.shape))
            for k in range(count := math.prod(field.shape)):  # each field of a struct array is a cell
                holder = name if count == 1 else f"{name}({k + 1})"
                inner += _contents(f"{holder}.{label}", _following(later), later, depth + 1)
        if kind != "function handle":  # whose variables are only those that it has captured
            yield from inner
    elif kind == "permutation matrix":
        yield Unreadable(name, "a permutation matrix")
    elif re.search(r"matrix|scalar|bool", kind) and not kind.startswith("null") and 0 not in record.shape:
        yield Variable(name, record.shape, functools.partial(_array, record))


def _following(records: Iterator[_Record]) -> _Record:
    if (record := next(records, None)) is None:
        raise ValueError("it ends inside a struct or a cell")
    return record


def _array(record: _Record) -> Array:
    shape, is_complex = record.shape, "complex" in record.kind
    words = record.body.translate(_PUNCTUATION).replace("NA", "nan").split()
    numbers = np.array(words[int(record.keys.get("ndims", 0)) :], float)
    if record.kind.startswith("sparse"):
        table = numbers.reshape(int(record.keys["nnz"]), 4 if is_complex else 3)
        if table[:, :2].min(initial=1) < 1:
            raise ValueError("a sparse matrix has an index below 1")
        matrix = np.zeros(shape, complex if is_complex else float)
        rows, columns = table[:, :2].astype(int).T - 1
        matrix[rows, columns] = table[:, 2] + 1j * table[:, 3] if is_complex else table[:, 2]
        return matrix
    values = numbers.view(complex) if is_complex else numbers
    if "diagonal" in record.kind:
        return np.eye(shape[0], shape[1]) * values.reshape(shape[1])
    return values.reshape(shape, order="F" if "ndims" in record.keys else "C")
