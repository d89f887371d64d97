"""Reading and writing MATLAB's .mat files up to version 7, through SciPy. Version 7.3 is read by `hdf5`.

Variables may be sparse, and may lie in structs and cells. In the file each variable starts with a *tag*: eight bytes
that give its type and its length.

A `request` is what the user has said about the array to be read, such as the name given with --var.
"""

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
    ArrayRequest,
    Container,
    Content,
    Unreadable,
    Variable,
    choose,
    loaded_variable,
    made_dense,
)
from qcd.formats.files.atomic import replacing
from qcd.formats.records import uncertainty
from qcd.formats.records.systems import systems_table
from qcd.formats.stored import StoredArray, check_version, reporting_damage, require_room
from qcd.processes.process import Process
from qcd.support.arrays import Array
from qcd.support.errors import TooLargeError
from qcd.support.limits import require_memory

# The newest version of qcd's own variables. A file gets version 2 if it records an uncertainty, and otherwise 1.
VERSION = 2
# The MATLAB classes that hold numbers.
NUMERIC_CLASSES = {"double", "single", "sparse", "logical", *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64))}
OBJECT_DESCRIPTION = "a MATLAB object"  # what messages call an instance of a class, which qcd cannot read

_MAX_BYTES = 2**31  # the format's limit on the size of one variable, before version 7.3
# Numeric variables that qcd writes beside W, which must not be offered as the matrix.
_OWN_VARIABLES = ("qcd_version", "qcd_estimate", "qcd_covariance", "systems")
_FILE_HEADER_BYTES = 128  # the length of the text and version with which the file starts
_VARIABLE_HEADER_BYTES = 4096  # so much of a variable is enough to hold its name, class and shape
_COMPRESSED = 15  # the type code of a variable that is compressed with zlib


class _VariableHeader(NamedTuple):
    """What the first bytes of a top-level variable say about it."""

    name: str
    shape: tuple[int, ...]
    kind: str  # the MATLAB class, such as "double" or "struct"
    size: int  # in bytes, once the variable is decompressed


def read(path: Path, request: ArrayRequest) -> StoredArray:
    """The array that `request` selects in a .mat file, with the dimensions and the uncertainty if qcd wrote the file.

    The file that MATLAB writes for these commands offers the arrays `W`, `res.W`, `C{1}` and `C{2}`:

        W = eye(4) / 2;  res.W = sparse(W);  C = {W, W};
        save run.mat W res C
    """

    def load(name: str) -> Array:
        """One top-level variable, as SciPy reads it."""
        return scipy.io.loadmat(path, appendmat=False, variable_names=[name])[name]

    def fetch(name: str) -> Array:
        """One top-level variable as a dense array."""
        return made_dense(load(name))

    def contents() -> Iterator[Content]:
        """Yield the file's contents. A struct or a cell is loaded only if the requested array may lie inside it."""
        for name, shape, kind, size in listing:
            if kind in NUMERIC_CLASSES:
                yield Variable(name, shape, functools.partial(fetch, name))
            elif kind in ("struct", "cell") and request.may_refer_to(name):
                require_memory(4 * size, f"{name} in {path.name}")
                yield from _contents_of(name, load(name), 0)
            elif kind not in ("char", "function"):
                yield Unreadable(name, OBJECT_DESCRIPTION if kind not in ("struct", "cell") else f"a {kind}")

    with reporting_damage(path, "a .mat file"), path.open("rb") as file:
        listing = [each for each in _variable_headers(file) if not each.name.startswith("__")]
        return choose_with_metadata(path, list(contents()), {each.name for each in listing}, fetch, request)


def choose_with_metadata(
    path: Path, contents: list[Content], names: set[str], fetch: Callable[[str], Array], request: ArrayRequest
) -> StoredArray:
    """Choose the matrix among a file's contents, and attach the dimensions and the uncertainty if qcd wrote the file.

    `names` are the names of the top-level variables, and `fetch` reads such a variable by name. qcd's own files are
    recognised by the variable `qcd_version`, and `write` lists their other variables.
    """
    if "qcd_version" not in names:
        return choose(path, contents, request)
    check_version(path, int(fetch("qcd_version").item()), VERSION)
    dims = Dims.of(fetch("dims").item(), json.loads(fetch("names").item()) if "names" in names else None)
    stored = choose(path, [each for each in contents if each.name not in _OWN_VARIABLES], request)

    def fetch_array(name: str) -> Array:
        """The uncertainty's array `name`, "estimate" or "covariance", from the variable qcd_<name>."""
        (variable,) = (each for each in contents if isinstance(each, Variable) and each.name == f"qcd_{name}")
        require_room(path, variable.shape, itemsize=16)
        return variable.fetch()

    noise = None
    if stored.variable == "W" and "qcd_uncertainty" in names:
        noise = uncertainty.from_line(path, fetch("qcd_uncertainty").item(), fetch_array)
    return replace(stored, dims=dims, uncertainty=noise)


def write(process: Process, path: Path) -> None:
    """Write a process as a .mat file, with its dimensions and its uncertainty.

    The file has these variables:

        W                the process matrix
        dims             the dimensions as text, such as '1:2,2:1'
        systems          a row (party, subsystem, dimension) for each system
        names            the parties' names as JSON, if they have names
        qcd_version      1, or 2 if an uncertainty is recorded
        qcd_uncertainty  the uncertainty as a line of text, if it is recorded
        qcd_estimate     the uncertainty's array `estimate`, if it has one
        qcd_covariance   the uncertainty's array `covariance`, if it has one
    """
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


def _variable_headers(file: BinaryIO) -> Iterator[_VariableHeader]:
    """Yield the name, shape, class and size of each top-level variable, without reading its entries.

    SciPy's own listing fails on a file with a MATLAB object, so SciPy is given the start of one variable at a time.
    """
    if scipy.io.matlab.matfile_version(file)[0] == 0:  # version 4 has matrices only
        yield from (_VariableHeader(name, shape, kind, 0) for name, shape, kind in scipy.io.whosmat(file))
        return
    end = file.seek(0, io.SEEK_END)
    file.seek(0)
    header = file.read(_FILE_HEADER_BYTES)
    tag = struct.Struct("<II" if header.endswith(b"IM") else ">II")
    while (start := file.tell()) < end:
        opening = file.read(_VARIABLE_HEADER_BYTES)
        kind, length = tag.unpack_from(opening)
        if start + tag.size + length > end:
            raise ValueError("a variable reaches past the end of the file")
        file.seek(start + tag.size + length)
        opening = opening[: tag.size + length]
        if kind == _COMPRESSED:
            opening = zlib.decompressobj().decompress(opening[tag.size :], _VARIABLE_HEADER_BYTES)
        try:
            ((name, shape, matlab_class),) = scipy.io.whosmat(io.BytesIO(header + opening))
        except TypeError:  # an object has no shape
            name, shape, matlab_class = _object_name(opening, tag), (), "opaque"
        yield _VariableHeader(name, shape, matlab_class, tag.unpack_from(opening)[1])


def _object_name(opening: bytes, tag: struct.Struct) -> str:
    """The name of a variable that holds a MATLAB object, from `opening`, the variable's first bytes.

    The name follows the variable's tag and flags, which take 24 bytes. It has a tag of its own, and a name of up to
    four letters is packed inside that tag's eight bytes.
    """
    kind, length = tag.unpack_from(opening, 24)
    short_length = kind >> 16  # the short form keeps the length in the upper half of the tag's first word
    name = opening[28 : 28 + short_length] if short_length else opening[32 : 32 + length]
    return name.decode(errors="replace")[:63] or "an unnamed variable"


def _contents_of(name: str, value: Array, depth: int) -> Iterator[Content]:
    """Yield the numeric arrays inside a loaded value, with the cells, structs and unreadable values among them.

    The elements of a cell array or a struct array are numbered as in MATLAB: from 1, down the columns. `depth` counts
    the structs and cells around this value.
    """
    if scipy.sparse.issparse(value) or value.dtype.kind in "biufc":
        if 0 not in value.shape:
            yield loaded_variable(name, value)
    elif isinstance(value, scipy.io.matlab.MatlabOpaque):
        yield Unreadable(name, OBJECT_DESCRIPTION)
    elif isinstance(value, scipy.io.matlab.MatlabFunction):
        return
    elif depth == MAX_DEPTH:
        yield Unreadable(name, "nested too deeply")
    elif value.dtype.names:
        yield Container(name, value.shape)
        for k, element in enumerate(value.ravel(order="F"), 1):
            for field in value.dtype.names:
                holder = name if value.size == 1 else f"{name}({k})"
                yield from _contents_of(f"{holder}.{field}", element[field], depth + 1)
    elif value.dtype.kind == "O":
        yield Container(name, value.shape)
        for k, element in enumerate(value.ravel(order="F"), 1):
            if element is not None:
                yield from _contents_of(f"{name}{{{k}}}", element, depth + 1)
