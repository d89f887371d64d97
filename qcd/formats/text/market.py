"""Reading a matrix in the Matrix Market format (.mtx), through SciPy."""

from pathlib import Path

import scipy.io

from qcd.formats.arrays.variables import made_dense
from qcd.formats.stored import StoredArray, reporting_damage, require_room


def read(path: Path) -> StoredArray:
    """The dense matrix in a Matrix Market file, which lists either all entries or only the non-zero entries.

    This file holds diag(0.75, 0.25). Its second line gives the numbers of rows, columns and listed entries, and each
    later line gives a row and a column, counted from 1, and a value:

        %%MatrixMarket matrix coordinate real general
        2 2 2
        1 1 0.75
        2 2 0.25
    """
    with reporting_damage(path, "a Matrix Market file"):
        rows, columns, entries, *_ = scipy.io.mminfo(path)
        require_room(path, (rows, columns), itemsize=16)
        if entries > rows * columns:
            raise ValueError(f"it promises {entries} entries")
        return StoredArray(made_dense(scipy.io.mmread(path)))
