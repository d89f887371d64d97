"""NumPy's .npy. The file is memory-mapped, and carries no dimensions."""

from pathlib import Path
from typing import IO

import numpy as np

from qcd.core.errors import InputError
from qcd.core.process import Process
from qcd.formats.atomic import replacing
from qcd.formats.stored import Stored, reading, require_room


def read_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    old = np.lib.format.read_magic(file) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)
    return shape, dtype


def read(path: Path) -> Stored:
    with reading(path, "a .npy file"):
        with path.open("rb") as file:
            shape, dtype = read_header(file)
        if dtype.hasobject:
            raise InputError(f"{path.name} holds pickled Python objects, which qcd never loads. Save a numeric array.")
        require_room(path, shape, itemsize=0)
        return Stored(np.load(path, mmap_mode="r", allow_pickle=False))


def write(process: Process, path: Path) -> None:
    with replacing(path) as file:
        np.save(file, process.matrix, allow_pickle=False)
