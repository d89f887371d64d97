"""MATLAB's .mat up to version 7, through SciPy. Variables may be sparse, and may lie in structs and cells."""

import functools
import io
import json
import struct
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, NamedTuple

import scipy.io
import scipy.sparse

from qcd.algebra.dims import Dims
from qcd.formats.arrays.variables import (
    MAX_DEPTH,
    Container,
    Content,
    Request,
    Unreadable,
    Variable,
    choose,
    in_memory,
    made_dense,
)
from qcd.formats.files.atomic import replacing
from qcd.formats.records import uncertainty
from qcd.formats.records.systems import systems_table
from qcd.formats.stored import Stored, check_version, reading, require_room
from qcd.processes.process import Process
from qcd.support.arrays import Array
from qcd.support.errors import TooLargeError
from qcd.support.limits import require_memory

VERSION = 2  # with a record of uncertainty, and otherwise 1
NUMERIC = {"double", "single", "sparse", "logical", *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64))}
OBJECT = "a MATLAB object"

_MAX_BYTES = 2**31  # of one variable, before version 7.3
_OWN_VARIABLES = ("qcd_version", "qcd_estimate", "qcd_covariance", "systems")
_HEADER, _PEEK, _COMPRESSED = 128, 4096, 15


class _Listed(NamedTuple):
    name: str
    shape: tuple[int, ...]
    kind: str
    size: int  # in bytes, once it is unpacked


def read(path: Path, request: Request) -> Stored:
    def load(name: str) -> Array:
        return scipy.io.loadmat(path, appendmat=False, variable_names=[name])[name]

    def fetch(name: str) -> Array:
        return made_dense(load(name))

    def contents() -> Iterator[Content]:
        for name, shape, kind, size in listing:
            if kind in NUMERIC:
                yield Variable(name, shape, functools.partial(fetch, name))
            elif kind in ("struct", "cell") and request.may_lie_in(name):
                require_memory(4 * size, f"{name} in {path.name}")
                yield from _nested(name, load(name), 0)
            elif kind not in ("char", "function"):
                yield Unreadable(name, OBJECT if kind not in ("struct", "cell") else f"a {kind}")

    with reading(path, "a .mat file"), path.open("rb") as file:
        listing = [each for each in _listing(file) if not each.name.startswith("__")]
        return with_our_variables(path, list(contents()), {each.name for each in listing}, fetch, request)


def with_our_variables(
    path: Path, contents: list[Content], names: set[str], fetch: Callable[[str], Array], request: Request
) -> Stored:
    """Choose the matrix. A file that qcd wrote also has its dimensions and its uncertainty."""
    if "qcd_version" not in names:
        return choose(path, contents, request)
    check_version(path, int(fetch("qcd_version").item()), VERSION)
    dims = Dims.of(fetch("dims").item(), json.loads(fetch("names").item()) if "names" in names else None)
    stored = choose(path, [each for each in contents if each.name not in _OWN_VARIABLES], request)

    def fetch_array(name: str) -> Array:
        (variable,) = (each for each in contents if isinstance(each, Variable) and each.name == f"qcd_{name}")
        require_room(path, variable.shape, itemsize=16)
        return variable.fetch()

    noise = None
    if stored.variable == "W" and "qcd_uncertainty" in names:
        noise = uncertainty.from_line(path, fetch("qcd_uncertainty").item(), fetch_array)
    return replace(stored, dims=dims, uncertainty=noise)


def write(process: Process, path: Path) -> None:
    if process.matrix.nbytes >= _MAX_BYTES:
        raise TooLargeError("A .mat file is written for matrices under 2 GiB. Use .npz or .npy.")
    record = uncertainty.to_entries(process)
    variables = {"W": process.matrix, "dims": str(process.dims), "qcd_version": VERSION if record else 1}
    variables["systems"] = systems_table(process.dims).astype(float)
    if process.dims.names:
        variables["names"] = json.dumps(process.dims.names)
    variables |= {f"qcd_{name}": value for name, value in record.items()}
    with replacing(path) as file:
        scipy.io.savemat(file, variables)


def _listing(file: BinaryIO) -> Iterator[_Listed]:
    """SciPy's own listing fails on a file with an object, so it is shown the start of one variable at a time."""
    if scipy.io.matlab.matfile_version(file)[0] == 0:  # version 4 has matrices only
        yield from (_Listed(name, shape, kind, 0) for name, shape, kind in scipy.io.whosmat(file))
        return
    end = file.seek(0, io.SEEK_END)
    file.seek(0)
    header = file.read(_HEADER)
    tag = struct.Struct("<II" if header.endswith(b"IM") else ">II")
    while (start := file.tell()) < end:
        opening = file.read(_PEEK)
        kind, length = tag.unpack_from(opening)
        if start + tag.size + length > end:
            raise ValueError("a variable reaches past the end of the file")
        file.seek(start + tag.size + length)
        opening = opening[: tag.size + length]
        if kind == _COMPRESSED:
            opening = zlib.decompressobj().decompress(opening[tag.size :], _PEEK)
        try:
            ((name, shape, matlab_class),) = scipy.io.whosmat(io.BytesIO(header + opening))
        except TypeError:  # an object has no shape
            name, shape, matlab_class = _object_name(opening, tag), (), "opaque"
        yield _Listed(name, shape, matlab_class, tag.unpack_from(opening)[1])


def _object_name(opening: bytes, tag: struct.Struct) -> str:
    """It follows the variable's tag and its flags. A name of up to four letters shares its own tag's eight bytes."""
    kind, length = tag.unpack_from(opening, 24)
    name = opening[28 : 28 + (kind >> 16)] if kind >> 16 else opening[32 : 32 + length]
    return name.decode(errors="replace")[:63] or "an unnamed variable"


def _nested(name: str, value: Array, depth: int) -> Iterator[Content]:
    """Cells and the elements of a struct array are numbered as MATLAB does: from 1, down the columns."""
    if scipy.sparse.issparse(value) or value.dtype.kind in "biufc":
        if 0 not in value.shape:
            yield in_memory(name, value)
    elif isinstance(value, scipy.io.matlab.MatlabOpaque):
        yield Unreadable(name, OBJECT)
    elif isinstance(value, scipy.io.matlab.MatlabFunction):
        return
    elif depth == MAX_DEPTH:
        yield Unreadable(name, "nested too deeply")
    elif value.dtype.names:
        yield Container(name, value.shape)
        for k, element in enumerate(value.ravel(order="F"), 1):
            for field in value.dtype.names:
                holder = name if value.size == 1 else f"{name}({k})"
                yield from _nested(f"{holder}.{field}", element[field], depth + 1)
    elif value.dtype.kind == "O":
        yield Container(name, value.shape)
        for k, element in enumerate(value.ravel(order="F"), 1):
            if element is not None:
                yield from _nested(f"{name}{{{k}}}", element, depth + 1)
