"""The dimensions of a process as an array of numbers, which other programs can read without parsing text."""

import numpy as np

from qcd.algebra.dims import Dims
from qcd.support.arrays import Array


def systems_table(dims: Dims) -> Array:
    """An integer array with a row (party, subsystem, dimension) for each system. A party's input is its subsystem 0.

    >>> systems_table(Dims.of("2:2x3")).tolist()
    [[1, 0, 2], [1, 1, 2], [1, 2, 3]]
    """
    return np.array([(*wire, size) for wire, size in dims.all_sizes.items()], dtype=np.int64)
