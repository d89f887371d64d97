"""The Matrix Market format, through SciPy."""

from pathlib import Path

import scipy.io

from qcd.formats.arrays.variables import made_dense
from qcd.formats.stored import Stored, reading, require_room


def read(path: Path) -> Stored:
    with reading(path, "a Matrix Market file"):
        rows, columns, entries, *_ = scipy.io.mminfo(path)
        require_room(path, (rows, columns), itemsize=16)
        if entries > rows * columns:
            raise ValueError(f"it promises {entries} entries")
        return Stored(made_dense(scipy.io.mmread(path)))
