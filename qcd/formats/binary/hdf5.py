"""HDF5, through h5py: plain files, MATLAB's version 7.3, Octave's -hdf5, and Julia's JLD2.

HDF5 stores rows first. MATLAB, Octave and Julia store columns first, so their arrays arrive transposed.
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
from qcd.formats.stored import Stored, reading, require_room
from qcd.support.arrays import Array
from qcd.support.errors import InputError
from qcd.support.limits import require_memory

_COMPLEX_FIELDS = {("real", "imag"), ("re", "im"), ("re_", "im_"), ("r", "i")}
_INTERNAL = ("#refs#", "#subsystem#", "_types", "_refs", "_creator")
_MOST_VISITS = 100_000
_WIDENING = 40  # bytes for each entry, while it is made a double or a complex number, and transposed
_BYTES_PER_OBJECT = 200


def read(path: Path, request: ArrayRequest, start: bytes) -> Stored:
    is_matlab = start.startswith(b"MATLAB")
    with (
        reading(path, "a version 7.3 .mat file" if is_matlab else "an HDF5 file"),
        h5py.File(path, "r", locking=False) as file,
    ):
        reader = _Reader(path, columns_first=is_matlab or b"Julia" in start)
        members = dict(_members(file))
        if oqupy.is_process_tensor(file):
            raise InputError(oqupy.advice(path, file))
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


class _Reader:
    def __init__(self, path: Path, columns_first: bool) -> None:
        self._path, self._columns_first = path, columns_first
        self._visits = 0
        self.is_ambiguous = False  # whether an array has been read whose orientation the file does not show

    def contents(self, name: str, item: h5py.HLObject, depth: int) -> Iterator[Content]:
        self._visits += 1
        if self._visits > _MOST_VISITS:  # links and references can lead in circles
            raise InputError(f"{self._path.name} holds more than {_MOST_VISITS} items. Save the matrix on its own.")
        if depth > MAX_DEPTH:
            yield Unreadable(name, "nested too deeply")
        elif "MATLAB_sparse" in item.attrs:
            shape = (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1)
            yield Variable(name, shape, functools.partial(self._sparse, item, ("data", "ir", "jc"), shape))
        elif "MATLAB_object_decode" in item.attrs and _class_of(item) != "function_handle":
            yield Unreadable(name, mat.OBJECT_DESCRIPTION)
        elif "OCTAVE_NEW_FORMAT" in item.attrs:
            yield from self._of_octave(name, item, depth)
        elif isinstance(item, h5py.Group):
            for field, member in _members(item):
                if _class_of(item) == "struct" and not _class_of(member) and _holds_references(member):
                    yield Container(name, member.shape[::-1])
                    for k, element in enumerate(self._referred(member), 1):  # a struct array
                        yield from self.contents(f"{name}({k}).{field}", element, depth + 1)
                else:
                    yield from self.contents(f"{name}.{field}", member, depth + 1)
        elif isinstance(item, h5py.Dataset) and "MATLAB_empty" not in item.attrs:
            yield from self._of_dataset(name, item, depth)

    def array(self, dataset: h5py.Dataset) -> Array:
        if _class_of(dataset) == "char":
            return np.array([self._values(dataset).astype("<u2").tobytes().decode("utf-16-le")])
        self.is_ambiguous |= not self._is_transposed(dataset)
        return self._values(dataset).T if self._is_transposed(dataset) else self._values(dataset)

    def _is_transposed(self, dataset: h5py.Dataset) -> bool:
        return self._columns_first or bool(_class_of(dataset))

    def _of_dataset(self, name: str, dataset: h5py.Dataset, depth: int) -> Iterator[Content]:
        if _holds_references(dataset):
            yield Container(name, dataset.shape[::-1])
            for k, element in enumerate(self._referred(dataset), 1):
                yield from self.contents(f"{name}{{{k}}}", element, depth + 1)
        elif dataset.dtype.kind in "biufc" or dataset.dtype.names in _COMPLEX_FIELDS:
            if _class_of(dataset) in ("", *mat.NUMERIC_CLASSES) and dataset.size:
                shape = dataset.shape[::-1] if self._is_transposed(dataset) else dataset.shape
                yield Variable(name, shape, functools.partial(self.array, dataset))
        elif dataset.dtype.names:
            yield Unreadable(name, "a composite value, such as Julia's sparse or Hermitian wrapper")

    def _of_octave(self, name: str, group: h5py.Group, depth: int) -> Iterator[Content]:
        """Each variable is a group with its `type` and its `value`."""
        self._columns_first = True
        members = dict(_members(group))
        kind, value = bytes(self._values(members["type"]).item()).decode(), members["value"]
        if kind.startswith("sparse"):
            shape = (int(self._values(value["nr"])), int(self._values(value["nc"])))
            yield Variable(name, shape, functools.partial(self._sparse, value, ("data", "ridx", "cidx"), shape))
        elif kind == "cell" and isinstance(value, h5py.Group):
            for field, member in _members(value):
                if field == "dims":
                    yield Container(name, tuple(self._values(member).ravel().tolist())[::-1])
                else:
                    yield from self.contents(f"{name}{{{int(field[1:]) + 1}}}", member, depth + 1)
        elif kind == "struct":  # an array of them, in which each field is a cell
            for field, member in _members(value):
                for each in self.contents("", member, depth + 1):
                    number, _, rest = each.name[1:].partition("}")
                    yield each._replace(name=f"{name}({number}).{field}{rest}" if number else name)
        elif "string" not in kind and "function" not in kind and "OCTAVE_EMPTY_MATRIX" not in value.attrs:
            yield from self.contents(name, value, depth + 1)

    def _values(self, dataset: h5py.Dataset) -> Array:
        if dataset.external or dataset.is_virtual:
            raise InputError(f"{self._path.name} keeps its data in other files, which qcd does not follow.")
        size = dataset.dtype.itemsize
        extra = (
            size if dataset.dtype in (float, complex) else _BYTES_PER_OBJECT if dataset.dtype.hasobject else _WIDENING
        )
        require_room(self._path, dataset.shape, size + extra)
        require_memory(3 * size * math.prod(dataset.chunks or ()), f"A chunk of {self._path.name}")
        data = np.asarray(dataset[()])
        return data[data.dtype.names[0]] + 1j * data[data.dtype.names[1]] if data.dtype.names else data

    def _referred(self, dataset: h5py.Dataset) -> Iterator[h5py.HLObject]:
        return (dataset.file[reference] for reference in self._values(dataset).ravel() if reference)

    def _sparse(self, group: h5py.Group, keys: tuple[str, str, str], shape: tuple[int, int]) -> Array:
        members = dict(_members(group))
        data, rows, starts = (self._values(members[key]).ravel() if key in members else np.zeros(0) for key in keys)
        return made_dense(scipy.sparse.csc_array((data, rows.astype(int), starts.astype(int)), shape))


def _members(group: h5py.Group) -> Iterator[tuple[str, h5py.HLObject]]:
    """Links to other files or other places are not followed."""
    for name in group:
        if name not in _INTERNAL and isinstance(group.get(name, getlink=True), h5py.HardLink):
            yield name, group[name]


def _holds_references(item: h5py.HLObject) -> bool:
    return isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype) is not None


def _class_of(item: h5py.HLObject) -> str:
    kind = item.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else str(kind)
