"""NumPy's .npy. The file is memory-mapped, and carries no dimensions.

NumPy lets further arrays follow the first in one file, and `np.load` passes over them. They hold the uncertainty.
"""

import math
from pathlib import Path
from typing import IO

import numpy as np

from qcd.formats.files.atomic import replacing
from qcd.formats.records import uncertainty
from qcd.formats.stored import Stored, reading, require_room
from qcd.processes.noise.uncertainty import Uncertainty
from qcd.processes.process import Process
from qcd.support.arrays import Array
from qcd.support.errors import InputError


def read_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    old = np.lib.format.read_magic(file) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)
    return shape, dtype


def read(path: Path) -> Stored:
    with reading(path, "a .npy file"):
        with path.open("rb") as file:
            shape, dtype = read_header(file)
            end = file.tell() + math.prod(shape) * dtype.itemsize
        if dtype.hasobject:
            raise InputError(f"{path.name} holds pickled Python objects, which qcd never loads. Save a numeric array.")
        require_room(path, shape, itemsize=0)
        return Stored(np.load(path, mmap_mode="r", allow_pickle=False), uncertainty=_read_uncertainty(path, end))


def write(process: Process, path: Path) -> None:
    with replacing(path) as file:
        for array in (process.matrix, *uncertainty.to_entries(process).values()):
            np.save(file, array, allow_pickle=False)


def _read_uncertainty(path: Path, start: int) -> Uncertainty | None:
    with path.open("rb") as file:

        def next_array(name: str) -> Array:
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
