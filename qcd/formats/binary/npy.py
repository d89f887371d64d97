"""Reading and writing NumPy's .npy files, which carry no dimensions of parties.

NumPy lets further arrays follow the first in one file, and `np.load` passes over them. qcd keeps the uncertainty of the
matrix there.
"""

import math
from pathlib import Path
from typing import IO

import numpy as np

from qcd.formats.files.atomic import replacing
from qcd.formats.records import uncertainty
from qcd.formats.stored import StoredArray, reporting_damage, require_room
from qcd.processes.noise.uncertainty import Uncertainty
from qcd.processes.process import Process
from qcd.support.arrays import Array
from qcd.support.errors import InputError


def read_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    """The shape and the dtype of the array that starts at the file's position, which moves to the array's entries."""
    if np.lib.format.read_magic(file) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    return shape, dtype


def read(path: Path) -> StoredArray:
    """The first array of a .npy file, memory-mapped, with its uncertainty if qcd saved that behind it.

    A file from `np.save("W.npy", W)` has only the first of these arrays:

        the matrix
        the text 'qcd-uncertainty 1 {…, "arrays": ["estimate", "covariance"]}'
        the arrays that the text lists, in that order

    An array of Python objects is refused, since reading it would mean unpickling.
    """
    with reporting_damage(path, "a .npy file"):
        with path.open("rb") as file:
            shape, dtype = read_header(file)
            end = file.tell() + math.prod(shape) * dtype.itemsize
        if dtype.hasobject:
            raise InputError(f"{path.name} holds pickled Python objects, which qcd never loads. Save a numeric array.")
        require_room(path, shape, itemsize=0)
        return StoredArray(np.load(path, mmap_mode="r", allow_pickle=False), uncertainty=_read_uncertainty(path, end))


def write(process: Process, path: Path) -> None:
    """Write the process matrix as a .npy file, followed by a record of its uncertainty.

    The record is left out if loading the entries alone would give the same uncertainty.
    """
    with replacing(path) as file:
        for array in (process.matrix, *uncertainty.to_entries(process).values()):
            np.save(file, array, allow_pickle=False)


def _read_uncertainty(path: Path, start: int) -> Uncertainty | None:
    """The uncertainty that is recorded from byte `start` on, where the matrix ends; None if no record is there."""
    with path.open("rb") as file:

        def next_array(name: str) -> Array:
            """The next array in the file. The arrays are stored without names, so `name` is not used."""
            position = file.tell()
            shape, dtype = read_header(file)
            require_room(path, shape, dtype.itemsize)
            file.seek(position)
            return np.lib.format.read_array(file, allow_pickle=False)

        file.seek(start)
        if uncertainty.FORMAT.encode("utf-32-le") not in file.read(512):
            return None
        file.seek(start)
        return uncertainty.from_line(path, str(next_array("uncertainty")), next_array)
