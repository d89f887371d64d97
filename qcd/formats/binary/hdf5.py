"""Reading HDF5 through h5py: plain files, MATLAB's version 7.3, Octave's -hdf5, and Julia's JLD2.

An HDF5 file is a tree of *groups*, like folders, whose leaves are *datasets*, which are arrays. An *item* is either.
HDF5 stores an array row by row. MATLAB, Octave and Julia store it column by column, so their arrays arrive transposed
and are transposed back here.

A `request` is what the user has said about the array to be read, such as the name given with --var.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import scipy.sparse

from qcd.formats.arrays.variables import (
    MAX_DEPTH,
    ArrayRequest,
    Container,
    Content,
    Unreadable,
    Variable,
    choose,
    made_dense,
)
from qcd.formats.binary import mat, oqupy
from qcd.formats.stored import StoredArray, reporting_damage, require_room
from qcd.support.arrays import Array
from qcd.support.errors import InputError
from qcd.support.limits import require_memory

# HDF5 has no complex type of its own in these files. Programs store pairs, under these names for the two parts.
_COMPLEX_FIELDS = {("real", "imag"), ("re", "im"), ("re_", "im_"), ("r", "i")}
# Names under which MATLAB and Julia keep their own bookkeeping, and no variables of the user's.
_INTERNAL_GROUPS = ("#refs#", "#subsystem#", "_types", "_refs", "_creator")
_MAX_VISITS = 100_000  # the most items that are visited, since links and references can lead in circles
_BYTES_PER_CONVERTED_ENTRY = 40  # extra memory while an entry is made a double or complex number and transposed
_BYTES_PER_OBJECT = 200  # extra memory for an entry that becomes a Python object, such as a reference


def read(path: Path, request: ArrayRequest, start: bytes) -> StoredArray:
    """The array that `request` selects in an HDF5 file. `start` is the file's first bytes, which may name its writer.

    A file with this tree offers the arrays `run.W` (or `run/W`) and `run.times`:

        /run            group
        /run/W          dataset, 16×16, of numbers or of pairs (real, imag)
        /run/times      dataset, 100

    If the file does not show which program wrote it, it is read row by row. A note then says so, unless the array is a
    real matrix, for which a process and its transpose agree. A process tensor of OQuPy is refused with advice to use
    --steps.
    """
    is_matlab = start.startswith(b"MATLAB")
    with (
        reporting_damage(path, "a version 7.3 .mat file" if is_matlab else "an HDF5 file"),
        h5py.File(path, "r", locking=False) as file,
    ):
        reader = _Hdf5Reader(path, columns_first=is_matlab or b"Julia" in start)
        members = dict(_members(file))
        if oqupy.is_process_tensor(file):
            raise InputError(oqupy.advice_on_steps(path, file))
        contents = [each for name, item in members.items() for each in reader.contents(name, item, 0)]
        if is_matlab or "qcd_version" in members:
            return mat.choose_with_metadata(path, contents, set(members), lambda n: reader.array(members[n]), request)
        stored = choose(path, contents, request)
    if reader.is_ambiguous and (stored.array.ndim != 2 or stored.array.imag.any()):
        note = (
            f"{path.name} does not say which program wrote it, and was read rows first, as Python writes. From Julia "
            "or MATLAB that is the transpose, which has the same causal structure and the complex conjugate channels."
        )
        return replace(stored, notes=(*stored.notes, note))
    return stored


class _Hdf5Reader:
    """Lists and reads the arrays of one HDF5 file, and keeps track of whether they are stored transposed."""

    def __init__(self, path: Path, columns_first: bool) -> None:
        """`columns_first` says that the file's header names MATLAB or Julia, whose arrays are stored transposed."""
        self._path, self._columns_first = path, columns_first
        self._visits = 0
        self.is_ambiguous = False  # whether an array has been read whose orientation the file does not show

    def contents(self, name: str, item: h5py.HLObject, depth: int) -> Iterator[Content]:
        """Yield the numeric arrays in an item, with the cells, struct arrays and unreadable values among them.

        They are named as in MATLAB, starting from `name`: `res.W`, `C{2}` or `runs(2).W`. `depth` counts the items
        around this item.
        """
        self._visits += 1
        if self._visits > _MAX_VISITS:  # links and references can lead in circles
            raise InputError(f"{self._path.name} holds more than {_MAX_VISITS} items. Save the matrix on its own.")
        if depth > MAX_DEPTH:
            yield Unreadable(name, "nested too deeply")
        elif "MATLAB_sparse" in item.attrs:
            shape = (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1)
            yield Variable(name, shape, functools.partial(self._sparse_as_dense, item, ("data", "ir", "jc"), shape))
        elif "MATLAB_object_decode" in item.attrs and _matlab_class(item) != "function_handle":
            yield Unreadable(name, mat.OBJECT_DESCRIPTION)
        elif "OCTAVE_NEW_FORMAT" in item.attrs:
            yield from self._contents_of_octave_variable(name, item, depth)
        elif isinstance(item, h5py.Group):
            for field, member in _members(item):
                if _matlab_class(item) == "struct" and not _matlab_class(member) and _holds_references(member):
                    yield Container(name, member.shape[::-1])
                    for k, element in enumerate(self._referenced_items(member), 1):  # a struct array
                        yield from self.contents(f"{name}({k}).{field}", element, depth + 1)
                else:
                    yield from self.contents(f"{name}.{field}", member, depth + 1)
        elif isinstance(item, h5py.Dataset) and "MATLAB_empty" not in item.attrs:
            yield from self._contents_of_dataset(name, item, depth)

    def array(self, dataset: h5py.Dataset) -> Array:
        """The array in a dataset, oriented as its writer had it. MATLAB's text becomes an array of one string."""
        if _matlab_class(dataset) == "char":
            return np.array([self._raw_values(dataset).astype("<u2").tobytes().decode("utf-16-le")])
        if self._is_transposed(dataset):
            return self._raw_values(dataset).T
        self.is_ambiguous = True
        return self._raw_values(dataset)

    def _is_transposed(self, dataset: h5py.Dataset) -> bool:
        """Whether a dataset is known to come from MATLAB, Octave or Julia, and so is stored transposed."""
        return self._columns_first or bool(_matlab_class(dataset))

    def _contents_of_dataset(self, name: str, dataset: h5py.Dataset, depth: int) -> Iterator[Content]:
        """Yield what a dataset holds: a numeric array, the members of a cell array, or a value that cannot be read.

        Text and empty arrays yield nothing.
        """
        if _holds_references(dataset):
            yield Container(name, dataset.shape[::-1])
            for k, element in enumerate(self._referenced_items(dataset), 1):
                yield from self.contents(f"{name}{{{k}}}", element, depth + 1)
        elif dataset.dtype.kind in "biufc" or dataset.dtype.names in _COMPLEX_FIELDS:
            if _matlab_class(dataset) in ("", *mat.NUMERIC_CLASSES) and dataset.size:
                shape = dataset.shape[::-1] if self._is_transposed(dataset) else dataset.shape
                yield Variable(name, shape, functools.partial(self.array, dataset))
        elif dataset.dtype.names:
            yield Unreadable(name, "a composite value, such as Julia's sparse or Hermitian wrapper")

    def _contents_of_octave_variable(self, name: str, group: h5py.Group, depth: int) -> Iterator[Content]:
        """Yield the contents of a variable that Octave saved, which is a group with the members `type` and `value`."""
        self._columns_first = True
        members = dict(_members(group))
        kind, value = bytes(self._raw_values(members["type"]).item()).decode(), members["value"]
        if kind.startswith("sparse"):
            shape = (int(self._raw_values(value["nr"])), int(self._raw_values(value["nc"])))
            yield Variable(
                name, shape, functools.partial(self._sparse_as_dense, value, ("data", "ridx", "cidx"), shape)
            )
        elif kind == "cell" and isinstance(value, h5py.Group):
            for field, member in _members(value):
                if field == "dims":
                    yield Container(name, tuple(self._raw_values(member).ravel().tolist())[::-1])
                else:
                    yield from self.contents(f"{name}{{{int(field[1:]) + 1}}}", member, depth + 1)
        elif kind == "struct":  # a struct array, in which each field is stored as a cell array
            for field, member in _members(value):
                for each in self.contents("", member, depth + 1):
                    number, _, rest = each.name[1:].partition("}")
                    yield each._replace(name=f"{name}({number}).{field}{rest}" if number else name)
        elif "string" not in kind and "function" not in kind and "OCTAVE_EMPTY_MATRIX" not in value.attrs:
            yield from self.contents(name, value, depth + 1)

    def _raw_values(self, dataset: h5py.Dataset) -> Array:
        """The entries of a dataset as stored, with pairs (real, imag) made complex, after a check of the memory.

        Raises InputError if the entries are kept in other files.
        """
        if dataset.external or dataset.is_virtual:
            raise InputError(f"{self._path.name} keeps its data in other files, which qcd does not follow.")
        size = dataset.dtype.itemsize
        if dataset.dtype in (float, complex):
            extra = size  # one copy
        elif dataset.dtype.hasobject:
            extra = _BYTES_PER_OBJECT
        else:
            extra = _BYTES_PER_CONVERTED_ENTRY
        require_room(self._path, dataset.shape, size + extra)
        require_memory(3 * size * math.prod(dataset.chunks or ()), f"A chunk of {self._path.name}")
        data = np.asarray(dataset[()])
        return data[data.dtype.names[0]] + 1j * data[data.dtype.names[1]] if data.dtype.names else data

    def _referenced_items(self, dataset: h5py.Dataset) -> Iterator[h5py.HLObject]:
        """The items to which a dataset of references points, such as the elements of a MATLAB cell array."""
        return (dataset.file[reference] for reference in self._raw_values(dataset).ravel() if reference)

    def _sparse_as_dense(self, group: h5py.Group, keys: tuple[str, str, str], shape: tuple[int, int]) -> Array:
        """The dense form of a matrix that a group holds in compressed sparse columns.

        `keys` names three datasets: the non-zero entries, their rows, and the position at which each column starts.
        """
        members = dict(_members(group))
        data, rows, starts = (self._raw_values(members[key]).ravel() if key in members else np.zeros(0) for key in keys)
        return made_dense(scipy.sparse.csc_array((data, rows.astype(int), starts.astype(int)), shape))


def _members(group: h5py.Group) -> Iterator[tuple[str, h5py.HLObject]]:
    """Yield the name and the item of each member of a group, except bookkeeping and links to other places or files."""
    for name in group:
        if name not in _INTERNAL_GROUPS and isinstance(group.get(name, getlink=True), h5py.HardLink):
            yield name, group[name]


def _holds_references(item: h5py.HLObject) -> bool:
    """Whether an item is a dataset whose entries point to other items, as a MATLAB cell array does."""
    return isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype) is not None


def _matlab_class(item: h5py.HLObject) -> str:
    """The class that MATLAB recorded for an item, such as "double" or "struct"; "" if there is none."""
    kind = item.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else str(kind)
