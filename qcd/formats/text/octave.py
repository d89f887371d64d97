"""Reading the text format that Octave's `save` writes by default.

Each variable starts with a line `# name:`. More header lines give its type and its size. Then come its entries or, for
a struct or a cell array, its members, each written as a variable of its own.

A *request* holds what the user has said of the array to be read, such as its name and its number of rows.
"""

import functools
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qcd.formats.arrays.variables import MAX_DEPTH, ArrayRequest, Container, Content, Unreadable, Variable, choose
from qcd.formats.stored import StoredArray, reporting_damage
from qcd.formats.text.decoding import read_text
from qcd.support.arrays import Array

_HEADER_LINE = re.compile(r"^[#%] (\w+): ?(.*)$", re.MULTILINE)  # a line such as "# rows: 2", with its key and value
_PUNCTUATION = str.maketrans("(),", "   ")  # turns the complex entry "(1,2)" into two numbers between spaces


class _SavedVariable(NamedTuple):
    """The text of one variable: its header lines as `keys`, such as {"rows": "2"}, and its other lines as `body`."""

    keys: dict[str, str]
    body: str

    @property
    def kind(self) -> str:
        """Octave's name for the type, such as "complex matrix" or "cell", without a leading "global"."""
        return self.keys["type"].removeprefix("global ").strip()

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape that the header states, or (1, 1) if it states none."""
        if "ndims" in self.keys:  # the sizes are then the first line
            return tuple(map(int, self.body.split(None, int(self.keys["ndims"]))[: int(self.keys["ndims"])]))
        return (int(self.keys.get("rows", 1)), int(self.keys.get("columns", 1)))


def is_octave(start: bytes) -> bool:
    """Whether the first bytes of a file have a line `# name: …` followed by `# type: …`, as Octave writes them."""
    return re.search(rb"(?m)^[#%] name: .*\n[#%] type: ", start) is not None


def read(path: Path, request: ArrayRequest) -> StoredArray:
    """The array that `request` selects among the variables in a text file that Octave saved.

    A complex entry is written (real,imaginary). This file holds one 2×2 matrix, W:

        # name: W
        # type: complex matrix
        # rows: 2
        # columns: 2
         (0.75,0) (0,-0.25)
         (0,0.25) (0.25,0)
    """
    with reporting_damage(path, "a text file of Octave's"):
        texts = re.split(r"(?m)^(?=[#%] name: )", read_text(path))[1:]
        remaining = (
            _SavedVariable(dict(_HEADER_LINE.findall(text)), re.sub(r"(?m)^[#%].*$", "", text)) for text in texts
        )
        contents: list[Content] = []
        for saved in remaining:  # a struct or a cell takes its own members from the same iterator
            contents += _contents_of(saved.keys["name"].strip(), saved, remaining, 0)
        return choose(path, contents, request)


def _contents_of(name: str, saved: _SavedVariable, later: Iterator[_SavedVariable], depth: int) -> Iterator[Content]:
    """List what one saved variable contains, so that the user's matrix can be chosen from the list.

    This yields a `Variable` for each numeric array, a `Container` with the name and shape of each cell array or struct
    array, and an `Unreadable` for a permutation matrix, which qcd does not read. Other values, such as text, are left
    out.

    The members of a struct or a cell follow it in the file, so they are consumed from the iterator `later`. They are
    named as in Octave: `res.W`, `C{2}` or `runs(2).W`. `depth` counts the structs and cells around this variable.
    """
    if depth > MAX_DEPTH:
        raise ValueError("its structs and cells are nested too deeply")
    kind = saved.kind
    if kind == "cell":
        yield Container(name, saved.shape)
        for k in range(math.prod(saved.shape)):
            yield from _contents_of(f"{name}{{{k + 1}}}", _next_variable(later), later, depth + 1)
    elif kind in ("scalar struct", "struct", "class", "function handle"):
        inner: list[Content] = []
        for _ in range(int(saved.keys.get("length", 0))):
            field = _next_variable(later)
            label = field.keys["name"].strip()
            if kind != "struct":
                inner += _contents_of(f"{name}.{label}", field, later, depth + 1)
                continue
            inner.append(Container(name, field.shape))
            for k in range(count := math.prod(field.shape)):  # each field of a struct array is a cell
                holder = name if count == 1 else f"{name}({k + 1})"
                inner += _contents_of(f"{holder}.{label}", _next_variable(later), later, depth + 1)
        if kind != "function handle":  # a function handle's members are only the values that it has captured
            yield from inner
    elif kind == "permutation matrix":
        yield Unreadable(name, "a permutation matrix")
    elif re.search(r"matrix|scalar|bool", kind) and not kind.startswith("null") and 0 not in saved.shape:
        yield Variable(name, saved.shape, functools.partial(_parse_array, saved))


def _next_variable(remaining: Iterator[_SavedVariable]) -> _SavedVariable:
    """The next member of a struct or a cell. Raises ValueError if the file ends before that member."""
    if (saved := next(remaining, None)) is None:
        raise ValueError("it ends inside a struct or a cell")
    return saved


def _parse_array(saved: _SavedVariable) -> Array:
    """The dense array in the body of a numeric variable.

    A matrix is written row by row. An array with an `ndims` header is written with its first index running fastest. A
    diagonal matrix lists only its diagonal, and a sparse matrix has lines `row column value`, counted from 1.
    """
    shape, is_complex = saved.shape, "complex" in saved.kind
    words = saved.body.translate(_PUNCTUATION).replace("NA", "nan").split()
    numbers = np.array(words[int(saved.keys.get("ndims", 0)) :], float)
    if saved.kind.startswith("sparse"):
        table = numbers.reshape(int(saved.keys["nnz"]), 4 if is_complex else 3)
        if table[:, :2].min(initial=1) < 1:
            raise ValueError("a sparse matrix has an index below 1")
        matrix = np.zeros(shape, complex if is_complex else float)
        rows, columns = table[:, :2].astype(int).T - 1
        matrix[rows, columns] = table[:, 2] + 1j * table[:, 3] if is_complex else table[:, 2]
        return matrix
    values = numbers.view(complex) if is_complex else numbers
    if "diagonal" in saved.kind:
        return np.eye(shape[0], shape[1]) * values.reshape(shape[1])
    return values.reshape(shape, order="F" if "ndims" in saved.keys else "C")
