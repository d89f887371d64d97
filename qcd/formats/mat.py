"""MATLAB's .mat: versions 4 to 7 through SciPy, and 7.3 through h5py. Variables may be sparse."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import scipy.io
import scipy.sparse

from qcd.algebra.dims import Dims
from qcd.formats import uncertainty
from qcd.formats.atomic import replacing
from qcd.formats.stored import Stored, check_version, choose_variable, reading, require_room
from qcd.formats.systems import systems_table
from qcd.processes.process import Process
from qcd.support.arrays import Array
from qcd.support.errors import InputError, TooLargeError

if TYPE_CHECKING:
    import h5py

VERSION = 1
_MAX_BYTES = 2**31  # of one variable, before version 7.3
_OWN_VARIABLES = ("qcd_version", "qcd_estimate", "qcd_covariance", "systems")
_NUMERIC = {"double", "single", "sparse", "logical", *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64))}


def is_hdf5(start: bytes) -> bool:
    """By the version field of the header, since the text before it says 7.0 in some version 7.3 files."""
    return start[124:128] in (b"\x00\x02IM", b"\x02\x00MI") or start.startswith((b"MATLAB 7.3", b"\x89HDF"))


def read(path: Path, var: str | None) -> Stored:
    with reading(path, "a .mat file"):
        listing = {name: (shape, kind) for name, shape, kind in scipy.io.whosmat(path, appendmat=False)}

        def fetch(name: str) -> Array:
            value = scipy.io.loadmat(path, appendmat=False, variable_names=[name])[name]
            if scipy.sparse.issparse(value):
                value = value.tocsc()
                value.check_format()
                return np.asarray(value.toarray())
            return np.asarray(value)

        shapes = {name: shape for name, (shape, kind) in listing.items() if kind in _NUMERIC}
        return _stored(path, var, shapes, set(listing), fetch)


def read_hdf5(path: Path, var: str | None) -> Stored:
    import h5py

    with reading(path, "a version 7.3 .mat file"), h5py.File(path, "r") as file:
        items = {name: file[name] for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink)}
        shapes: dict[str, tuple[int, ...]] = {}
        for name, item in items.items():
            if "MATLAB_sparse" in item.attrs:
                shapes[name] = (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1)
            elif isinstance(item, h5py.Dataset) and _class_of(item) in _NUMERIC and "MATLAB_empty" not in item.attrs:
                shapes[name] = item.shape[::-1]

        def values(dataset: h5py.Dataset) -> Array:
            if dataset.external or dataset.is_virtual:
                raise InputError(f"{path.name} keeps its data in other files, which qcd does not follow.")
            require_room(path, dataset.shape, 2 * dataset.dtype.itemsize)
            data = dataset[()]
            return np.asarray(data["real"] + 1j * data["imag"] if data.dtype.names else data)

        def fetch(name: str) -> Array:
            item = items[name]
            if "MATLAB_sparse" in item.attrs:
                data, rows = (values(item[key]) if key in item else np.zeros(0) for key in ("data", "ir"))
                matrix = scipy.sparse.csc_array((data, rows.astype(int), values(item["jc"]).astype(int)), shapes[name])
                matrix.check_format()
                return np.asarray(matrix.toarray())
            if _class_of(item) == "char":
                return np.array([values(item).astype("<u2").tobytes().decode("utf-16-le")])
            return values(item).T  # MATLAB stores columns first

        return _stored(path, var, shapes, set(items), fetch)


def write(process: Process, path: Path) -> None:
    if process.matrix.nbytes >= _MAX_BYTES:
        raise TooLargeError("A .mat file is written for matrices under 2 GiB. Use .npz or .npy.")
    variables = {"W": process.matrix, "dims": str(process.dims), "qcd_version": VERSION}
    variables["systems"] = systems_table(process.dims).astype(float)
    if process.dims.names:
        variables["names"] = json.dumps(process.dims.names)
    variables |= {f"qcd_{name}": value for name, value in uncertainty.to_entries(process).items()}
    with replacing(path) as file:
        scipy.io.savemat(file, variables)


def _stored(
    path: Path, var: str | None, shapes: dict[str, tuple[int, ...]], names: set[str], fetch: Callable[[str], Array]
) -> Stored:
    dims = None
    if "qcd_version" in names:
        check_version(path, int(fetch("qcd_version").item()), VERSION)
        dims = Dims.of(fetch("dims").item(), json.loads(fetch("names").item()) if "names" in names else None)
    ours = _OWN_VARIABLES if "qcd_version" in names else ()
    name = choose_variable(path, {name: shape for name, shape in shapes.items() if name not in ours}, var)

    def fetch_array(variable: str) -> Array:
        require_room(path, shapes[variable], itemsize=16)
        return fetch(variable)

    noise = None
    if name == "W" and "qcd_uncertainty" in names:
        noise = uncertainty.from_line(path, fetch("qcd_uncertainty").item(), lambda each: fetch_array(f"qcd_{each}"))
    return Stored(fetch_array(name), dims, noise)


def _class_of(item: "h5py.HLObject") -> str:
    kind = item.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else str(kind)
